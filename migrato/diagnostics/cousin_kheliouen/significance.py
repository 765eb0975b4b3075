"""Likelihood-ratio tests of whether the cycle drives a move, or a rating."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.diagnostics.cousin_kheliouen.loading_tests import ONLY_LOADING, loading_tests
from migrato.diagnostics.cousin_kheliouen.structural_likelihood import StructuralLikelihood
from migrato.errors import InputError
from migrato.inference.estimators.intensity import poisson
from migrato.inference.estimators.intensity.log_intensities import LogIntensities
from migrato.inference.optimise import Maximum, Objective, ascend, maximise
from migrato.inference.sampling_law import WIDEST
from migrato.models import Model, preset
from migrato.models.families.intensity.components import regressors
from migrato.models.families.intensity.moves import JumpCounts
from migrato.models.families.intensity.specification import Intensity
from migrato.models.families.probit.specification import Probit

type _Rows = Iterator[dict[str, Any]]

_JUMPS_PER_PARAMETER = 5
_INDEPENDENCE = (
    "The tests take obligors to be independent given the covariates. Where a latent cycle remains, "
    "their p-values are too small."
)
_APPROXIMATE = "The tests use the Kalman approximation, and take it that a latent cycle exists."
_BOUNDARY = (
    f"Where the flag is '{ONLY_LOADING}', no other loading shows a factor. The test is then of a "
    "factor that is independent over time against none, and its p-value is half that of χ²(1)."
)
_FEW_PERIODS = "The p-values are for long samples, and too small where the periods are few."


def likelihood_ratio_tests(
    model: str | Model, counts: Counts, *, components: int | None = None
) -> pd.DataFrame:
    """Test for no effect of the cycle, as in Cousin and Kheliouen's Tables 9, 12, 16 and 18.

    `intensity` tests the covariates on each move, and `intensity-latent` the latent factors.
    `probit` tests each rating's loading on its latent factor, beside any covariates. With the
    option `factors=0`, it tests the covariates on each rating, together and one by one.
    `components` first reduces the covariates to so many principal components.
    """
    model = preset(model)
    if not isinstance(model, Intensity | Probit):
        raise InputError(
            f"{model.name} has no likelihood-ratio tests; use intensity, intensity-latent or probit"
        )
    if isinstance(model, Intensity) and components is not None:
        model = model.with_options(components=components)
    model.check(counts)
    latent = model.factors > 0
    if isinstance(model, Probit) and latent:
        return _of_loadings(model, counts, components)
    if not (latent or (model.uses_covariates and counts.covariate_names)):
        raise InputError(
            f"{counts.source}: there are no covariates to test; give them with --covariates or "
            "counts.with_covariates(...)"
        )
    if isinstance(model, Probit):
        rows = _by_rating(model, counts, components)
    elif model.reads_histories(counts):
        rows = _by_move(model, counts)
    else:
        raise InputError(
            f"{counts.source}: tests on intensities need rating histories with changes inside the "
            "periods; for cohort counts, use probit"
        )
    table = pd.DataFrame(rows)
    table["statistic"] = table["statistic"].clip(lower=0)
    table.insert(table.shape[1] - 1, "p_value", special.chdtrc(table["df"], table["statistic"]))
    note = _APPROXIMATE if latent else _INDEPENDENCE
    table.attrs = {"notes": [note], "cautions": list(counts.cautions)}
    return table


def _of_loadings(model: Probit, counts: Counts, components: int | None) -> pd.DataFrame:
    if components is not None and not model.uses_covariates:
        raise InputError(f"{model.name} has no covariates to reduce to principal components")
    notes = [_FEW_PERIODS]
    if model.uses_covariates and (series := regressors(counts, components)).names:
        series.independent_values(counts)
        counts = series.replacing_covariates(counts)
        notes.append(
            "The covariates stay in the model, so these test the cycle that they leave. To test "
            "the covariates themselves, give the option factors=0."
        )
    table = pd.DataFrame(loading_tests(model, counts))
    notes += [_BOUNDARY] * bool(table["flag"].str.contains(ONLY_LOADING).any())
    table.attrs = {"notes": notes, "cautions": list(counts.cautions)}
    return table


def _statistic(objective: Objective, best: Maximum, zeroed: np.ndarray) -> float:
    """Twice the log-likelihood that is lost by holding some coordinates at zero."""
    kept = ~zeroed

    def whole(part: Floats) -> Floats:
        point = np.zeros(len(kept))
        point[kept] = part
        return point

    def restricted(part: Floats) -> tuple[float, Floats]:
        value, gradient = objective(whole(part))
        return value, gradient[kept]

    part = ascend(restricted, best.point[kept], best.information[np.ix_(kept, kept)])
    # Where the likelihood has a ridge with no end, the restricted fit may get further along it.
    freed = ascend(objective, whole(part.point), best.information)
    return 2 * (max(best.value, freed.value) - part.value)


def _by_move(model: Intensity, counts: Counts) -> _Rows:
    moves, design = model.moves(counts), model.regressors(counts).independent_values(counts)
    evidence, size = JumpCounts.observed(counts, moves), model.factors or design.shape[1]
    latent = dict(_latent_tests(model, counts)) if model.factors else {}
    for move, (events, years) in enumerate(zip(evidence.events.T, evidence.years.T, strict=True)):
        constant = poisson.constant_intensity(events, years)
        if model.factors:
            statistic, df, flag = latent.get(move, (np.nan, size, constant.flag or "too rare"))
        else:
            full = poisson.log_linear_intensity(events, years, design)
            testable = full.flag in ("", poisson.SEPARATED)
            statistic = 2 * (full.log_likelihood - constant.log_likelihood) if testable else np.nan
            few = events.sum() < _JUMPS_PER_PARAMETER * (size + 1)
            df, flag = size, full.flag or "few jumps" * bool(few)
        yield {
            "from": counts.ratings[moves.origin[move]],
            "to": counts.states[moves.target[move]],
            "jumps": int(events.sum()),
            "statistic": statistic,
            "df": df,
            "flag": flag,
        }


def _latent_tests(model: Intensity, counts: Counts) -> Iterator[tuple[int, tuple[float, int, str]]]:
    linear = LogIntensities.of(model, counts)
    best, (series, column) = linear.maximum(), np.nonzero(linear.free)
    flag = "not converged" * bool(best.problems)
    for number, move in enumerate(linear.moves):
        zeroed = np.pad((series == number) & (column >= linear.known.shape[1]), (0, model.factors))
        yield int(move), (_statistic(linear.log_likelihood, best, zeroed), int(zeroed.sum()), flag)


def _by_rating(model: Probit, counts: Counts, components: int | None) -> _Rows:
    if (model.link, model.volatilities, model.covariates) != ("probit", "rating", "rating"):
        raise InputError(
            "these tests are for the probit link, with volatilities and covariates by rating"
        )
    series = regressors(counts, components)
    likelihood = StructuralLikelihood.of(counts, series.independent_values(counts))
    best = maximise(likelihood, likelihood.start)
    obligors, names = counts.cohorts.sum(axis=(0, 1)), series.names
    hypotheses = [("all", slice(None))] * (len(names) > 1) + [(n, [i]) for i, n in enumerate(names)]
    for rating, label in enumerate(counts.ratings):
        own = likelihood.coefficients(rating)
        flag = "" if len(own) else "one outcome only" if obligors[rating] else "no data"
        if len(own) and np.linalg.eigvalsh(best.information[np.ix_(own, own)])[0] < WIDEST**-2:
            flag = poisson.SEPARATED
        for name, which in hypotheses:
            zeroed = np.isin(np.arange(len(best.point)), own[which] if len(own) else [])
            yield {
                "rating": label,
                "series": name,
                "obligors": int(obligors[rating]),
                "statistic": _statistic(likelihood, best, zeroed) if len(own) else np.nan,
                "df": len(names) if isinstance(which, slice) else 1,
                "flag": "not converged" if best.distance > 0.1 else flag,
            }
