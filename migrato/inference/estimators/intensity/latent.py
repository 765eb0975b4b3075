"""The Kalman approximation for latent intensities: Cousin and Kheliouen's section 3.4."""

import time

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.estimators.intensity.log_intensities import LogIntensities
from migrato.inference.kalman import draw_states, kalman_smoother
from migrato.inference.sampling_law import as_estimate, inverse_information, normal_draws
from migrato.inference.settings import Estimate, Settings
from migrato.models.families.intensity.moves import JumpCounts
from migrato.models.families.intensity.specification import Intensity

_PATHS_AT_ONCE = 100


def run(model: Intensity, counts: Counts, settings: Settings) -> Estimate:
    """Iterate eq. 27 for the effects and dynamics. Baselines then come from eq. 22."""
    started, rng = time.perf_counter(), np.random.default_rng(settings.seed)
    moves, regressors = model.moves(counts), model.regressors(counts)
    observed, design = JumpCounts.observed(counts, moves), regressors.independent_values(counts)
    linear, best = LogIntensities.of(model, counts).iterated()
    totals = observed.events.sum(axis=0)
    names = [f"the effects on {moves.labels[m]}" for m in linear.moves[np.nonzero(linear.free)[0]]]
    covariance, problems = inverse_information(
        best.information, names + ["persistence"] * model.factors
    )
    sign = np.where(
        moves.benefit(totals)[linear.moves] @ linear.parameters(best.point)[1] < 0, -1, 1
    )

    def by_factor(dims: tuple[str, ...], values: Floats) -> tuple[tuple[str, ...], Floats]:
        return ((*dims, "latent"), values) if model.factors > 1 else (dims, values[..., 0])

    def variables(
        points: Floats, paths: Floats, jumps: Floats
    ) -> dict[str, tuple[tuple[str, ...], Floats]]:
        slopes, loading, persistence = linear.parameters(points)
        effects = np.zeros((len(points), len(moves), design.shape[1] + model.factors))
        effects[:, linear.moves] = np.concatenate([slopes[..., 1:], loading], axis=-1)
        exposure = np.array(
            [
                (observed.years * np.exp(np.c_[design, path] @ effect.T)).sum(axis=0)
                for path, effect in zip(paths, effects, strict=True)
            ]
        )
        return {
            "baseline": (("move",), jumps / np.where(exposure > 0, exposure, 1)),
            **regressors.coefficients(effects[..., : design.shape[1]]),
            "loading": by_factor(("move",), sign * effects[..., design.shape[1] :]),
            "persistence": by_factor((), persistence),
            "factor": by_factor(("period",), sign * paths),
        }

    points, filtered = (
        normal_draws(best.point, covariance, settings, rng),
        linear.filter(best.point),
    )
    parts = np.array_split(points, -(-len(points) // _PATHS_AT_ONCE))
    paths = np.concatenate([draw_states(linear.filter(part), rng) for part in parts])
    point = variables(best.point[None], kalman_smoother(filtered).mean[None], totals[None])
    point["filtered_factor"] = by_factor(("period",), sign * filtered.mean[None])
    return as_estimate(
        "approximate Kalman",
        variables(points, paths, rng.gamma(totals, size=(len(points), len(moves)))),
        {
            "move": moves.labels,
            "series": counts.covariate_names,
            "component": regressors.names,
            "period": counts.periods,
            "latent": [str(number + 1) for number in range(model.factors)],
        },
        settings,
        seconds=time.perf_counter() - started,
        point=point,
        problems=[*best.problems, *problems],
        remarks=_remarks(np.array(moves.labels), observed, linear.moves),
        details={"approximate_log_likelihood": best.value},
        held=("baseline", "coefficient", "component_coefficient", "loading"),
    )


def _remarks(labels: np.ndarray, observed: JumpCounts, filtered: np.ndarray) -> list[str]:
    totals, included = observed.events.sum(axis=0), np.isin(np.arange(len(labels)), filtered)
    texts = {
        "Too rare to filter, so held constant over the cycle, which understates correlations: "
        "{}.": ~included & (totals > 0),
        "Never observed, so estimated as exactly zero with no interval, which understates them: "
        "{}.": totals == 0,
    }
    return [text.format(listing(labels[which], 30)) for text, which in texts.items() if which.any()]
