"""Maximum likelihood for a constant generator or observed factors, one move at a time."""

import time

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.estimators.intensity import poisson
from migrato.inference.sampling_law import as_estimate, normal_draws
from migrato.inference.settings import Estimate, Settings
from migrato.models.families.intensity.moves import JumpCounts
from migrato.models.families.intensity.specification import Intensity

_IMPRECISE = "imprecise"
_REMARKS = {
    poisson.NO_RISK: "Nobody was at risk of {}: these have no estimate, and are set to zero.",
    poisson.NEVER_SEEN: (
        "Never observed, so estimated as exactly zero with no interval, which understates them: {}."
    ),
    poisson.SEPARATED: (
        "Separation: the jumps of {} fall in so few periods that their coefficients have no usable "
        "maximum. They are held at zero; the method nuts estimates them by pooling."
    ),
    poisson.TOO_FEW_PERIODS: (
        "Too few periods have anyone at risk of {} to tell the covariates apart. Their "
        "coefficients are held at zero."
    ),
    _IMPRECISE: (
        "The coefficients of {} have standard errors above 1 for each sd of a covariate: results "
        "that depend on these moves are unreliable."
    ),
}


def _natural(points: Floats) -> Floats:
    return np.concatenate([np.exp(points[..., :1]), points[..., 1:]], axis=-1)


def run(model: Intensity, counts: Counts, settings: Settings) -> Estimate:
    started, rng = time.perf_counter(), np.random.default_rng(settings.seed)
    moves, regressors = model.moves(counts), model.regressors(counts)
    observed, design = JumpCounts.observed(counts, moves), regressors.independent_values(counts)
    flags, points, draws, total = [], [], [], 0.0
    for events, years in zip(observed.events.T, observed.years.T, strict=True):
        found = poisson.log_linear_intensity(events, years, design)
        wide = (np.diag(found.covariance)[1:] > 1).any()
        flags.append(found.flag or _IMPRECISE * bool(wide))
        if found.flag:
            found = poisson.constant_intensity(events, years)
        held = design.shape[1] + 1 - len(found.estimate)
        drawn = normal_draws(
            found.estimate, found.covariance, settings, rng, None if found.flag else _natural
        )
        points.append(np.pad(found.estimate, (0, held)))
        draws.append(np.pad(drawn, [(0, 0), (0, held)]))
        total += found.log_likelihood

    def variables(values: Floats) -> dict[str, tuple[tuple[str, ...], Floats]]:
        baseline = {"baseline": (("move",), np.exp(values[..., 0]))}
        return baseline | regressors.coefficients(values[..., 1:])

    named = {flag: np.array(moves.labels)[np.array(flags) == flag].tolist() for flag in _REMARKS}
    named = {flag: labels for flag, labels in named.items() if labels}
    return as_estimate(
        "maximum likelihood",
        variables(np.stack(draws, axis=1)),
        {"move": moves.labels, "series": counts.covariate_names, "component": regressors.names},
        settings,
        seconds=time.perf_counter() - started,
        point=variables(np.array(points)[None]),
        remarks=[_REMARKS[flag].format(listing(labels, 30)) for flag, labels in named.items()],
        details={"log_likelihood": float(total), "flagged_moves": named},
        held=("baseline", "coefficient", "component_coefficient"),
    )
