"""A model's free parameters as one vector, and the way from an estimate of it to a fit."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.estimators.cumulative.paths import Paths, draw_paths
from migrato.inference.estimators.cumulative.reduced_form import ContingencyTable, ReducedForm
from migrato.inference.sampling_law import Variables, as_estimate, normal_draws
from migrato.inference.settings import Estimate, Settings
from migrato.models.numerics import cosine_basis, jacobian

_DERIVED = ("total_volatility", "loading")
_FEW_PERIODS = 30
_EDGE = 0.995
_FARTHEST = 5.0
"""Of a transition's coordinates: a persistence of 0.9999."""


def transition_at(free: Floats) -> Floats:
    """Any square matrices onto the transitions of stationary unit factors; tanh for one factor."""
    memory = np.sinh(np.clip(free, -_FARTHEST, _FARTHEST))
    return np.linalg.solve(np.linalg.cholesky(np.eye(free.shape[-1]) + memory @ memory.mT), memory)


def empty_rows(counts: Counts) -> str | None:
    """The refusal that every estimator without a prior shares."""
    obligors = counts.cohorts.sum(axis=(0, 1))
    if empty := [rating for rating, n in zip(counts.ratings, obligors, strict=True) if n == 0]:
        return f"nobody starts a period in {listing(empty)}, so only a prior can fill that row"
    return None


def few_periods(counts: Counts) -> list[str]:
    """The remark on a sample that is too short for a large-sample law."""
    if (periods := counts.cohorts.any(axis=(1, 2)).sum()) >= _FEW_PERIODS:
        return []
    return [
        f"With only {periods} periods, the intervals of whatever depends on the cycle are likely "
        "to be too narrow."
    ]


def _foretold(fitted: ReducedForm, periods: int) -> str:
    return (
        f"The {fitted.factors**2} entries of the vector autoregression are too many for {periods} "
        "periods: the likelihood is highest where one combination of the factors has no innovation "
        "at all, on the edge of stationarity. Give --option dynamics=independent, or use the "
        "method nuts, whose prior keeps it inside."
    )


class ParameterSpace(ABC):
    """Points are [batch, coordinate], with coordinates free of units and of bounds."""

    counts: Counts
    table: ContingencyTable
    names: list[str]
    """The parameter that each coordinate belongs to."""
    coords: Mapping[str, Sequence[Any]]
    hides_factor = False
    """The model has a factor, though the form has none."""

    @abstractmethod
    def reduced_form(self, points: Floats) -> ReducedForm: ...

    @abstractmethod
    def variables(self, points: Floats, paths: Floats | None = None) -> Variables:
        """The model's variables as its graph reports them, latent ones too if `paths` are given."""

    @abstractmethod
    def starts(self) -> list[Floats]:
        """Where to search from."""

    def patterns(self, cuts: Floats, factors: int) -> list[Floats]:
        """Guesses at the slopes [from, factor]: the principal components of the rows' shifts, and
        one cycle that moves all ratings alike, unless the first guess is that already.
        """
        terms = self.table.terms(cuts, np.zeros((1, *self.table.moves.shape[:2])))
        shifts = (terms.slope / (terms.curvature + 4 / self.table.link.sd**2))[0]
        values, vectors = np.linalg.eigh(shifts.T @ shifts / len(shifts))
        sizes = np.sqrt(np.maximum(values[::-1][:factors], 0.05**2))
        principal = vectors[:, ::-1][:, :factors] * sizes
        ratings = len(principal)
        if factors == 1 and abs(vectors[:, -1].sum()) > 0.95 * np.sqrt(ratings):
            return [principal]
        peaks = np.where(np.arange(factors), np.sqrt(0.5), 1)
        return [principal, cosine_basis(ratings)[:, :factors] * peaks * sizes]

    def chain(self, points: Floats, gradient: ReducedForm) -> Floats:
        """From gradients by the form to gradients by `points`: one point, or a batch of them."""

        def moved(steps: Floats) -> Floats:
            form = self.reduced_form((steps[:, None] + points).reshape(-1, steps.shape[-1]))
            return form.flat().reshape(len(steps), len(gradient), -1)

        slopes = jacobian(moved, np.zeros(points.shape[-1]))
        return np.vecdot(slopes, gradient.flat()).T.reshape(points.shape)

    def completed(self, draws: Variables, estimate: Floats, rng: np.random.Generator) -> Variables:
        """The draws, with whatever the normal law cannot give."""
        return draws

    def remarks(self) -> list[str]:
        return []

    def _reported(self, points: Floats) -> Floats:
        found = self.variables(points)
        derived = _DERIVED if found.keys() & {"volatility", "innovation_sd"} else ()
        kept = [values for name, (_, values) in found.items() if name not in derived]
        return np.concatenate([values.reshape(len(points), -1) for values in kept], axis=-1)

    def estimate(
        self,
        estimator: str,
        point: Floats,
        covariance: Floats,
        settings: Settings,
        started: float,
        remarks: Iterable[str] = (),
        filtered: Floats | None = None,
        **findings: Any,
    ) -> Estimate:
        """Draw parameters and then a path for each. `findings` go to `as_estimate`.

        `filtered` is a path whose every value rests on the periods up to its own.
        """
        rng, fitted, counts = (
            np.random.default_rng(settings.seed),
            self.reduced_form(point[None]),
            self.counts,
        )
        with np.errstate(all="ignore"):
            points = normal_draws(point, covariance, settings, rng, self._reported)
            paths = draw_paths(self.table, fitted, self.reduced_form(points), rng)
            best = Paths(self.table, fitted).mode().path if fitted.factors else paths[:1]
            draws = self.completed(self.variables(points, paths), point, rng)
        remarks = [*remarks, *self.remarks()]
        if fitted.factors or self.hides_factor:
            remarks += few_periods(counts)
        if fitted.factors > 1 and np.linalg.norm(fitted.transition[0], 2) > _EDGE:
            findings["problems"] = [
                _foretold(fitted, len(counts.periods)),
                *findings.get("problems", ()),
            ]
        estimate = dict(self.variables(point[None], best))
        if filtered is not None:
            estimate["filtered_factor"] = self.variables(point[None], filtered)["factor"]
        labels = {
            "period": counts.periods,
            "from": counts.ratings,
            "series": counts.covariate_names,
        }
        return as_estimate(
            estimator,
            draws,
            labels | dict(self.coords),
            settings,
            seconds=time.perf_counter() - started,
            point=estimate,
            remarks=remarks,
            **findings,
        )
