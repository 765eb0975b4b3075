"""Time `compare`, `backtest` and `update` as multiples of the fits, or check them by cold refits.

    python -m benchmarks.refits [DATA ...] [--cold [MODEL ...]]

The targets are 2 for the comparison of four models, 4 for a backtest of the last 13 periods, and
0.5 for an update by one period. Fits are timed before and after each, since a machine's speed
drifts. The exit status is 1 if a target is missed.

`--cold` instead sets five periods' terms beside those of long fits from nothing. A plain average
over such a fit fails in a crisis year, so each reference is a bridge that shares no draw and no
tempering with the engine: see `by_evidence` and `by_integrated_likelihood`.
"""

import argparse
import time
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import migrato as mg
from migrato.diagnostics import predictive_density
from migrato.diagnostics.leave_one_out import comparable_sample, integrated_terms
from migrato.inference import nuts
from migrato.inference.density import Density
from migrato.inference.settings import Settings

MODELS = ("directional", "k2", "p3", "static")
PERIODS = ("2003", "2008", "2009", "2016", "2021")
LONG, CHAINS = 2500, 4
TARGETS = {"compare": 2, "backtest": 4, "update": 0.5}

fit = partial(mg.fit, seed=1, progress=False)


def timed(task):
    started = time.perf_counter()
    return task(), time.perf_counter() - started


def ratios(counts):
    earlier = fit(MODELS[0], counts.select(last=counts.periods[-2]))
    fits, seconds = zip(*(timed(partial(fit, name, counts)) for name in MODELS), strict=True)
    table, comparing = timed(lambda: mg.compare(fits, progress=False))
    updated, updating = timed(lambda: mg.update(earlier, counts))
    again = [timed(partial(fit, name, counts))[1] for name in MODELS]
    result, testing = timed(
        lambda: mg.backtest(MODELS[0], counts, counts.periods[-13], progress=False)
    )
    one = np.mean([seconds[0], again[0], timed(partial(fit, MODELS[0], counts))[1]])
    shifts = mg.risk.changes(fits[0], updated)["shift"].abs()
    print(table.to_string(index=False), result.models.to_string(index=False), sep="\n")
    print(f"One fit takes {one:.1f} s. The update is within {shifts.max():.2f} sds of a cold fit.")
    return {
        "compare": (comparing / np.mean([sum(seconds), sum(again)]), not table["unreliable"].any()),
        "backtest": (testing / one, result.periods["converged"].all()),
        "update": (updating / one, updated.verdict.converged),
    }


def bridge(first, second):
    """Bennett's log ratio, from log ratios at equally many draws [chain, draw] of each side.

    Its error is the spread over 20 stretches of the chains.
    """

    def solve(a, b):
        def gap(value):
            return special.expit(a - value).sum() - special.expit(value - b).sum()

        return optimize.brentq(gap, b.min() - 500, b.max() + 500)

    parts = [
        solve(*pair) for pair in zip(first.reshape(20, -1), second.reshape(20, -1), strict=True)
    ]
    return solve(first.ravel(), second.ravel()), np.std(parts, ddof=1) / np.sqrt(20)


@cache
def log_evidence(name, counts, without=None):
    """Between a long fit and a normal law with the moments of another.

    A ratio of two such needs one prior. That of the thresholds is stated at the sample's mean
    predictor, so a period is left out of the likelihood, and not of the counts.
    """
    model = mg.preset(name)
    density = Density(target := model.log_density(counts), adjustable=True)
    if without:
        rest = partial(model.coordinates, target.graph, counts.without(without))
        density = density.adjusted(target.leaving_out(counts.position(without), rest))
    draws = nuts.sample(density, Settings(2, CHAINS, 2 * LONG, 400, 0.9, progress=False))[0]
    fitted, held = (half.reshape(-1, draws.shape[-1]) for half in np.split(draws, 2, axis=1))
    normal = stats.multivariate_normal(fitted.mean(axis=0), np.cov(fitted.T), seed=0)
    logs = [density.program.flat(x)[:, 0] - normal.logpdf(x) for x in (normal.rvs(len(held)), held)]
    return bridge(*(np.nan_to_num(values, nan=-np.inf) for values in logs))


def by_evidence(name, counts, period):
    whole, rest = log_evidence(name, counts), log_evidence(name, counts, period)
    return whole[0] - rest[0], np.hypot(whole[1], rest[1])


def between_fits(whole, rest, period):
    """For a posterior too far from normal: between the fits with and without the period."""
    counts, (seen, unseen) = (
        whole.data,
        (comparable_sample(f, CHAINS * LONG) for f in (whole, rest)),
    )
    at = counts.position(period)
    without = unseen.map(
        lambda process, rng: predictive_density.given_other_periods(process, counts, at, rng), 64
    )
    return bridge(without, integrated_terms(seen, np.array([at]))[0, 0])


long_fit = cache(partial(fit, seed=2, draws=LONG))


def by_integrated_likelihood(name, counts, period):
    return between_fits(long_fit(name, counts), long_fit(name, counts.without(period)), period)


def agreement(counts, models):
    rows = []
    for name in models:
        terms = mg.diagnostics.loo(fit(name, counts), refit=PERIODS, progress=False).elpd_i
        reference = by_integrated_likelihood if name == MODELS[0] else by_evidence
        for period in PERIODS:
            term, (cold, error) = terms.sel(period=period), reference(name, counts, period)
            gap = (term - cold) / np.hypot(term["mcse"], error)
            rows.append((name, period, *map(float, (term, term["mcse"], cold, error, gap))))
    columns = ["model", "period", "term", "mcse", "cold", "cold_mcse", "gap_in_errors"]
    table = pd.DataFrame(rows, columns=columns)
    print(table.round(2).to_string(index=False))
    return table["gap_in_errors"].abs().max() < 3.5


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="*", default=["sp-annual"])
    parser.add_argument("--cold", nargs="*", metavar="MODEL")
    arguments, met = parser.parse_args(), []
    warnings.simplefilter("ignore", mg.MigratoWarning)
    for source in arguments.data:
        counts = mg.read(source).to_counts()
        print(f"\n{counts.source}", flush=True)
        if arguments.cold is not None:
            met.append(agreement(counts, arguments.cold or MODELS))
            continue
        for name in MODELS:  # So that no time holds an import or a compilation.
            mg.diagnostics.loo(fit(name, counts, draws=50), progress=False)
        for task, (ratio, is_sound) in ratios(counts).items():
            print(f"{task}: {ratio:.2f} times its fits; reliable or converged: {is_sound}")
            met.append(is_sound and ratio <= TARGETS[task])
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
