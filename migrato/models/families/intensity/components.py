"""Principal components, which reduce many economic series to a few (the paper's section 5.3)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.models.covariates import Scaling
from migrato.models.process import covariate_values

_NO_VARIANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Regressors:
    """Linear combinations of the covariates that have mean 0 and sd 1 in the data."""

    names: tuple[str, ...]
    mean: Floats
    """[series]"""
    weights: Floats
    """[series, regressor], per unit of each series."""
    reduced: bool = False
    """Whether they are principal components."""

    def values(self, counts: Counts) -> Floats:
        """[period, regressor]"""
        if not self.names:
            return np.zeros((len(counts.periods), 0))
        return (covariate_values(counts) - self.mean) @ self.weights

    def independent_values(self, counts: Counts) -> Floats:
        """As `values`, for an estimator with no prior to tell collinear series apart."""
        values = self.values(counts)
        seen = values[counts.cohorts.any(axis=(1, 2))]
        if np.linalg.matrix_rank(np.c_[np.ones(len(seen)), seen], rtol=1e-7) <= len(self.names):
            raise InputError(
                f"{counts.source}: {len(seen)} periods cannot tell {listing(self.names)} apart; "
                "use fewer series, or reduce them with the option components"
            )
        return values

    def coefficients(self, effects: Floats) -> dict[str, tuple[tuple[str, ...], Floats]]:
        """The reported variables, with their dims, from effects [draw, move, regressor]."""
        found: dict[str, tuple[tuple[str, ...], Floats]] = {}
        if self.names:
            found["coefficient"] = (("move", "series"), effects @ self.weights.T)
        if self.reduced:
            found["component_coefficient"] = (("move", "component"), effects)
        return found

    def replacing_covariates(self, counts: Counts) -> Counts:
        """The counts with these as their only covariates, for a model that cannot make them."""
        frame = (
            pd.DataFrame(self.values(counts), counts.periods, self.names) if self.names else None
        )
        return replace(counts, covariates=frame, dated_covariates=None, covariate_recipes={})


def _spectrum(counts: Counts) -> tuple[Floats, Floats]:
    """The correlation matrix's eigenvalues that are not zero, falling, and their vectors."""
    values = covariate_values(counts)
    if flat := [n for n, v in zip(counts.covariate_names, values.T, strict=True) if not np.ptp(v)]:
        raise InputError(f"covariate {listing(flat)} does not vary over the periods")
    standard = Scaling.of(counts).standardise(values)
    _, singular, vectors = np.linalg.svd(standard / np.sqrt(len(values)), full_matrices=False)
    kept = singular**2 > _NO_VARIANCE
    vectors = vectors[kept].T
    # Each component rises with the first series that has a real part in it.
    leading = (np.abs(vectors) > 1e-6).argmax(axis=0)
    return singular[kept] ** 2, vectors * np.sign(vectors[leading, np.arange(len(leading))])


def regressors(counts: Counts, components: int | None) -> Regressors:
    """The standardised covariates, or their first principal components."""
    scaling = Scaling.of(counts)
    if components is None:
        return Regressors(counts.covariate_names, scaling.mean, np.diag(1 / scaling.sd))
    if not counts.covariate_names:
        raise InputError(
            f"{counts.source}: principal components need covariates; give them with --covariates "
            "or counts.with_covariates(...)"
        )
    variances, vectors = _spectrum(counts)
    if not 1 <= components <= len(variances):
        raise InputError(
            f"{counts.source}: {len(counts.covariate_names)} covariates over {len(counts.periods)} "
            f"periods have from 1 to {len(variances)} principal components, not {components}"
        )
    weights = (vectors / np.sqrt(variances) / scaling.sd[:, None])[:, :components]
    names = tuple(f"PC{n + 1}" for n in range(components))
    return Regressors(names, scaling.mean, weights, reduced=True)


def covariate_components(counts: Counts) -> pd.DataFrame:
    """The covariates' components: eigenvalues as in Table 6, and correlations with each series.

    Pass `fit.data` for those behind a fit.
    """
    regressors(counts, 1)
    variances, vectors = _spectrum(counts)
    share = variances / variances.sum()
    names = [f"PC{n + 1}" for n in range(len(variances))]
    table = {"component": names, "eigenvalue": variances, "share": share}
    table["cumulative_share"] = share.cumsum()
    for name, row in zip(counts.covariate_names, vectors * np.sqrt(variances), strict=True):
        table[f"correlation_{name}"] = row
    return pd.DataFrame(table)
