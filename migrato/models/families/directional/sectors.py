"""The sectors' part of the graph: a lasting level and a cycle for each."""

import numpy as np
import pymc as pm

from migrato.arrays import Tensor
from migrato.models.families.directional.bands import Bands
from migrato.models.families.directional.rough import TINY, Rough
from migrato.models.families.directional.specification import Directional
from migrato.models.graph.guided import guided_normals, guided_paths
from migrato.models.graph.variables import fixed, from_prior


def sector_terms(model: Directional, bands: Bands, rough: Rough) -> tuple[Tensor, Tensor]:
    """What sectors add to the predictor [period, sector, move], and on average [period, band].

    The data sees only the contrasts between sectors, as the common terms absorb their average. So
    the sampler moves rotated values, among which that average is one. The prior is the same in any
    rotation.
    """
    scale, by_kind = bands.scale, rough.sector_information
    members = np.eye(len(scale.kinds))[scale.moves.group]
    weights = by_kind / (by_kind.sum(axis=1, keepdims=True) + TINY)
    overall = by_kind.sum(axis=(0, 2)) / by_kind.sum()
    rotation = np.linalg.eigh(np.diag(overall) - np.outer(overall, overall))[1]
    spread = (rotation**2).T @ weights - (rotation.T @ weights) ** 2
    information = fixed(np.maximum(spread, 0) * by_kind.sum(axis=1, keepdims=True))
    score = fixed(rotation.T @ rough.sector_score)

    pm.modelcontext(None).add_coord("contrast", np.arange(len(overall)))
    units, kind = fixed(scale.units), fixed(scale.moves.group, "int64")
    loading = units * from_prior(model, "sector_loading", "kind", name="sector_loading_raw")
    pm.Deterministic("sector_loading", loading, dims="kind")
    slope = loading * fixed(np.sign(scale.sign @ members))

    path = guided_paths(
        "sector_factor_raw",
        from_prior(model, "sector_persistence"),
        (information * slope**2).sum(axis=-1),
        (score * slope).sum(axis=-1),
        "contrast",
        absorbed=True,
    )
    level = guided_normals(
        "sector_level_raw",
        fixed(0.0),
        units * fixed(model.priors["sector_level"].values[0]),
        information.sum(axis=0),
        (score - information * slope * path[..., None]).sum(axis=0),
        ("contrast", "kind"),
    )
    factor = pm.Deterministic("sector_factor", path @ fixed(rotation.T), dims=("period", "sector"))
    level = pm.Deterministic("sector_level", fixed(rotation) @ level, dims=("sector", "kind"))
    effect = level + slope * factor[..., None]
    average = (fixed(weights) * effect).sum(axis=1)
    return effect[..., kind], average[:, fixed(bands.kind, "int64")]
