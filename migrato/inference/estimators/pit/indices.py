"""Stage 1: the dynamics of the credit-cycle indices."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from migrato.arguments import check_count
from migrato.arrays import Floats, Integers
from migrato.errors import InputError, listing
from migrato.inference.estimators.pit.correlation import thresholded
from migrato.inference.estimators.pit.stage import Stage, in_every_draw
from migrato.inference.estimators.pit.windows import Windows
from migrato.inference.verdict import judge_particles
from migrato.models.families.pit.cycle import Cycle, Regressions, candidate_windows, largest_radius
from migrato.models.families.pit.indices import Roles, standardised

_FEWEST_PARTICLES = 500
_MOST_POPULATIONS = 20
_SHARE_WORTH_A_REMARK = 0.05
_MOST_DISAGREEMENT = 0.25
"""Between two runs, in the probability of any one window."""
_COEFFICIENTS = ("persistence", "spillover", "momentum")


def _window_chances(terms: Regressions, chains: int, rng: np.random.Generator) -> Floats:
    """[chain, index, window]"""
    allowed = np.tile([[0], [len(terms.windows) - 1]], terms.series.shape[1])
    runs = [Windows(terms, allowed, 2 * _FEWEST_PARTICLES, rng).run() for _ in range(chains)]
    places = np.array([run["place"] for run in runs])
    return (places[..., None] == np.arange(len(terms.windows))).mean(axis=1)


def _stationary_draws(
    terms: Regressions, places: Integers, draws: int, names: Sequence[str], rng: np.random.Generator
) -> tuple[dict[str, Floats], float]:
    """One chain given the windows, and the share of the posterior that is stationary."""
    count, particles = len(places), max(draws + draws // 10, _FEWEST_PARTICLES)
    parts: list[dict[str, Floats]] = []
    while (kept := sum(len(part["momentum"]) for part in parts)) < draws:
        if len(parts) == _MOST_POPULATIONS or (parts and kept < len(parts) * particles / 50):
            raise InputError(
                f"the index {listing(names)} is not stationary: only "
                f"{kept / len(parts) / particles:.1%} of its draws return to their mean; "
                "give its changes or growth rates instead of its level"
            )
        run = Windows(terms, np.tile(places, (2, 1)), particles, rng).run()
        found = {
            "persistence": run["persistence"],
            "spillover": run["spillover"],
            "momentum": run["pull"] / terms.gap_sd[places, np.arange(count)],
            "innovation_sd": np.exp(run["log_sd"]),
        }
        cycle = Cycle(np.arange(count)[::-1], terms.windows[places], *found.values(), np.eye(count))  # type: ignore[call-arg]
        stationary = cycle.radius() <= largest_radius(len(terms.series))
        found["pair_correlation"] = np.tanh(run["tie"]).repeat(count, axis=1)
        parts.append({name: values[stationary] for name, values in found.items()})
    picks = np.arange(draws) * kept // draws
    chain = {name: np.concatenate([part[name] for part in parts])[picks] for name in parts[0]}
    return chain, kept / len(parts) / particles


def _fit_pair(
    terms: Regressions, names: list[str], chains: int, draws: int, rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    """The draws at the likeliest windows, and what else is known of each index."""
    chances = _window_chances(terms, chains, rng)
    places = chances.mean(axis=0).argmax(axis=-1)
    runs = [_stationary_draws(terms, places, draws, names, rng) for _ in range(chains)]
    values = {name: np.array([chain[name] for chain, _ in runs]) for name in runs[0][0]}
    own, other, momentum = (values[name].mean(axis=(0, 1)) for name in _COEFFICIENTS)
    gaps = terms.gaps[places, :, np.arange(len(names))].T
    residuals = terms.now - own * terms.last - other * terms.other - momentum * gaps
    facts = {
        "window": ("index", terms.windows[places]),
        "window_probability": (("index", "length"), chances.mean(axis=0)),
        "disagreement": ("index", np.ptp(chances, axis=0).max(axis=-1)),
        "stationary_share": ("index", [np.mean([share for _, share in runs])] * len(names)),
        "residual": (("index", "time"), residuals.T),
    }
    dims = ("chain", "draw", "index")
    return (
        xr.Dataset({name: (dims, value) for name, value in values.items()}, {"index": names}),
        xr.Dataset(facts, {"index": names, "length": terms.windows}),
    )


def _table(posterior: xr.Dataset, facts: xr.Dataset, roles: Roles) -> pd.DataFrame:
    columns = {
        "window": facts["window"],
        "window_probability": facts["window_probability"].max("length"),
    }
    for name in ("momentum", "persistence", "spillover"):
        columns[name] = posterior[name].mean(["chain", "draw"])
        columns[f"{name}_se"] = posterior[name].std(["chain", "draw"])
    columns["innovation_sd"] = posterior["innovation_sd"].mean(["chain", "draw"])
    paired = np.not_equal(roles.partner, np.arange(len(roles.names)))
    columns["pair_correlation"] = (
        posterior["pair_correlation"].mean(["chain", "draw"]).where(paired)
    )
    columns["stationary_share"] = facts["stationary_share"]
    return xr.Dataset(columns).to_pandas().reset_index()


def fit_indices(
    table: pd.DataFrame,
    *,
    default_indices: Sequence[str] = (),
    exit_indices: Sequence[str] = (),
    longest_window: int = 24,
    chains: int = 4,
    draws: int = 1000,
    seed: int = 0,
) -> Stage:
    """Fit eq. 1 to evenly spaced series, one a column: the paper's Table 1.

    `default_indices` and `exit_indices` name the columns that are probabilities, the global one
    first. They pair up by position, and the other columns in order. Each pair's windows are
    inferred by tempered SMC; the draws are then the stationary ones at the likeliest windows.

    `extras` holds every window's probability, and the threshold of `index_correlation`.
    """
    for name, value, least in [("longest_window", longest_window, 2), ("chains", chains, 1)]:
        check_count(name, value, least)
    check_count("draws", draws, 4)
    check_count("seed", seed, 0)
    table = table.rename(columns=str)
    named = (*default_indices, *exit_indices)
    roles = Roles(
        tuple(default_indices), tuple(exit_indices), tuple(n for n in table if n not in named)
    )
    if not roles.names or len(set(roles.names)) < len(roles.names):
        raise InputError("the indices need at least one column, and each column one role")
    series, rng = standardised(table, roles)[0], np.random.default_rng(seed)
    windows = candidate_windows(len(series), longest_window)
    pairs = [sorted({at, other}) for at, other in enumerate(roles.partner) if at <= other]
    fits = [
        _fit_pair(
            Regressions(series[:, at], windows), [roles.names[i] for i in at], chains, draws, rng
        )
        for at in pairs
    ]
    posterior, facts = (
        xr.concat(parts, "index").sel(index=list(roles.names)) for parts in zip(*fits, strict=True)
    )
    correlation, threshold = thresholded(facts["residual"].to_numpy().T, rng)
    constants = xr.Dataset(
        {
            "window": facts["window"].astype(float),
            "index_correlation": (("index", "other_index"), correlation),
        },
        {"other_index": list(roles.names)},
    )

    verdict = judge_particles(posterior)
    problems = list(verdict.problems)
    if unsure := facts["index"][facts["disagreement"] > _MOST_DISAGREEMENT].to_numpy().tolist():
        problems.append(
            f"The runs disagree about the window of {listing(unsure)}: lower longest_window."
        )
    remarks = []
    doubtful = facts["stationary_share"] < 1 - _SHARE_WORTH_A_REMARK
    if names := facts["index"][doubtful].to_numpy().tolist():
        remarks.append(
            f"The data leaves it open whether {listing(names)} returns to a mean (down to "
            f"{facts['stationary_share'].min():.0%} of the draws do). Only draws that do are "
            "kept, so long horizons rest on that assumption."
        )
    return Stage(
        posterior.merge(in_every_draw(constants, chains, draws)),
        _table(posterior, facts, roles),
        replace(verdict, problems=tuple(problems), remarks=tuple(remarks)),
        facts[["window_probability"]].assign(threshold=threshold),
    )
