"""Maximum likelihood for the ordered models with one factor or none."""

import numpy as np
from scipy import special

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import listing
from migrato.inference.estimators.cumulative.maximum import maximum_likelihood
from migrato.inference.estimators.cumulative.paths import Paths
from migrato.inference.estimators.cumulative.reduced_form import EDGE, ContingencyTable, ReducedForm
from migrato.inference.estimators.cumulative.space import ParameterSpace, empty_rows, transition_at
from migrato.inference.method import Method
from migrato.inference.sampling_law import Variables
from migrato.inference.settings import Estimate, Settings
from migrato.models.covariates import Scaling
from migrato.models.families.ordered.equation import Ordered

_SMALLEST_SHARE = 1e-12
_CUTS = np.linspace(-60, 60, 1201)


class OrderedSpace(ParameterSpace):
    """Each row's thresholds, then the slopes, the transition and the covariates' effects.

    A move that was never seen has an estimate of zero, so its two thresholds are one, or infinite.
    A row's coordinates are its most central threshold, and the log gaps between distinct ones.
    """

    def __init__(self, model: Ordered, counts: Counts) -> None:
        self.model, self.counts, self.coords = model, counts, {"boundary": counts.destinations[1:]}
        self.table = ContingencyTable.of(counts, model.link, model.uses_covariates)
        self.pooled = pooled = self.table.moves.sum(axis=0)
        ratings, states = pooled.shape
        beyond = np.cumsum(pooled[:, :0:-1], axis=-1)[:, ::-1] / pooled.sum(axis=-1, keepdims=True)
        self.finite = (beyond > 0) & (beyond < 1)
        self.static = np.clip(
            self.table.link.quantile(np.where(self.finite, beyond, 0.5)), -EDGE, EDGE
        )
        self.static = np.where(self.finite, self.static, np.where(beyond > 0, EDGE, -EDGE))
        self.anchor = np.abs(beyond - 0.5).argmin(axis=-1)
        self.rows = np.flatnonzero(self.finite.any(axis=-1))
        self.gaps = (pooled[:, 1:-1] > 0) & self.finite[:, :-1] & self.finite[:, 1:]
        self.below = np.tri(states - 1, states - 2, -1)
        self.slopes = (ratings if model.loadings else 1, int(model.factor is not None))
        self.persists = model.factor is not None and model.dynamics == "ar1"
        self.effects = (
            ratings if model.covariates == "rating" else 1,
            self.table.covariates.shape[1],
        )
        groups = [
            [f"thresholds[{counts.ratings[row]}]" for row in self.rows],
            [f"thresholds[{counts.ratings[row]}]" for row in np.nonzero(self.gaps)[0]],
            ["loading" if model.loadings else "innovation_sd"] * int(np.prod(self.slopes)),
            ["persistence"] * self.persists,
            ["coefficient"] * int(np.prod(self.effects)),
        ]
        self.names = [name for group in groups for name in group]
        self.ends = np.cumsum([len(group) for group in groups])[:-1]

    def reduced_form(self, points: Floats) -> ReducedForm:
        count, ratings, factors = len(points), len(self.pooled), self.slopes[1]
        central, log_gaps, slopes, transition, effects = np.split(points, self.ends, axis=-1)
        gaps = np.zeros((count, *self.gaps.shape))
        gaps[:, self.gaps] = np.exp(log_gaps)
        cuts = np.matvec(self.below[self.anchor][:, None] - self.below, gaps)
        cuts[:, self.rows] += central[..., None]
        square = (count, factors, factors)
        return ReducedForm(
            np.where(self.finite, cuts, self.static),
            slopes.reshape(count, *self.slopes) * np.ones((ratings, 1)),
            effects.reshape(count, *self.effects) * np.ones((ratings, 1)),
            transition_at(transition.reshape(square)) if self.persists else np.zeros(square),
        )

    def variables(self, points: Floats, paths: Floats | None = None) -> Variables:
        """With paths, thresholds that have no finite estimate are infinite."""
        model, form = self.model, self.reduced_form(points)
        cuts = (
            form.cuts if paths is None else np.where(self.finite, form.cuts, self.static * np.inf)
        )
        found: dict[str, tuple[tuple[str, ...], Floats]] = {
            "thresholds": (("from", "boundary"), cuts)
        }
        if self.effects[1]:
            effect = form.effects / Scaling.of(self.counts).sd
            by_rating = model.covariates == "rating"
            found["coefficient"] = (
                (("from", "series"), effect) if by_rating else (("series",), effect[:, 0])
            )
        if not form.factors:
            return found
        size, persistence = form.slopes.mean(axis=(1, 2)), form.transition[:, 0, 0]
        innovation_sd = np.abs(size) * np.sqrt(1 - persistence**2)
        found["innovation_sd"] = ((), innovation_sd)
        if self.persists:
            found["persistence"] = ((), persistence)
        if model.loadings:
            loading = form.slopes[..., 0] / size[:, None]
            found["loading"] = (("from",), loading)
            found["scaled_loading"] = (("from",), innovation_sd[:, None] * loading)
        if paths is not None:
            found["factor"] = (("period",), size[:, None] * paths)
        return found

    def starts(self) -> list[Floats]:
        point = np.zeros(len(self.names))
        point[: self.ends[0]] = self.static[self.rows, self.anchor[self.rows]]
        point[self.ends[0] : self.ends[1]] = np.log(-np.diff(self.static)[self.gaps])
        if not self.slopes[1]:
            return [point]
        patterns = [pattern[:, 0] for pattern in self.patterns(self.static[None], 1)]
        if not self.model.loadings:
            patterns = [np.abs(patterns[-1]).mean(keepdims=True)]
        return [np.concatenate([point[: self.ends[1]], p, point[self.ends[2] :]]) for p in patterns]

    def completed(self, draws: Variables, estimate: Floats, rng: np.random.Generator) -> Variables:
        """Give each unseen move an expected count of Gamma(½) over the whole sample.

        It puts the upper 95% bound at 1.9, near the 2.3 of a mid-p interval for a count of zero.
        """
        form, link = self.reduced_form(estimate[None]), self.table.link
        predictor = self.table.offset(form)[0]
        if form.factors:
            paths = Paths(self.table, form)
            predictor = paths.predictor(paths.mode().path)[0]
        dims, cuts = draws["thresholds"]
        cuts, cohorts = cuts.copy(), self.table.moves.sum(axis=-1)
        for row in np.flatnonzero((self.pooled == 0).any(axis=-1)):
            # The log-odds of ending beyond a cut, over the sample's own periods.
            shifted, obligors = _CUTS[:, None] - predictor[:, row], cohorts[:, row]
            odds = special.logsumexp(link.log_cdf(shifted), axis=-1, b=obligors)
            odds -= special.logsumexp(link.log_survival(shifted), axis=-1, b=obligors)
            beyond = special.expit(np.interp(cuts[:, row], _CUTS, odds))
            shares = np.maximum(-np.diff(beyond, prepend=1, append=0), _SMALLEST_SHARE)
            unseen = self.pooled[row] == 0
            shares[:, unseen] += rng.gamma(0.5, 1 / obligors.sum(), (len(cuts), unseen.sum()))
            worse = np.cumsum(shares[:, :0:-1], axis=-1)[:, ::-1]
            cuts[:, row] = np.interp(
                np.log(worse / np.cumsum(shares[:, :-1], axis=-1)), odds, _CUTS
            )
        return {**draws, "thresholds": (dims, cuts)}

    def remarks(self) -> list[str]:
        if not (unseen := int((self.pooled == 0).sum())):
            return []
        return [
            f"Moves that were never seen ({unseen} of {self.pooled.size}) have an estimate of "
            "zero. So that their bounds are positive, the draws give each half an obligor on "
            "average, which inflates rare moves in small samples."
        ]


def _refusal(model: Ordered, counts: Counts) -> str | None:
    if model.has_covariance or model.shocks:
        return "among the ordered models it is for static, p1, p2, p3 and k1"
    if reason := empty_rows(counts):
        return reason
    stuck = counts.moves.any(axis=(0, 1)).sum(axis=-1) == 1
    own_effects = model.loadings or (model.covariates == "rating" and bool(counts.covariate_names))
    if stuck.all() or (own_effects and stuck.any()):
        names = listing(np.array(counts.ratings)[stuck])
        return f"everybody in {names} ends in the same state, so the likelihood has no maximum"
    return None


def _run(model: Ordered, counts: Counts, settings: Settings) -> Estimate:
    return maximum_likelihood(OrderedSpace(model, counts), settings)


METHODS = [Method("ml", _run, Ordered, _refusal, presets=("static", "p1", "p2", "p3", "k1"))]
