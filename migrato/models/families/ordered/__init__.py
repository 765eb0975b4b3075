"""Wendin and McNeil's ordered models, P1 to S3, as presets of one specification."""

from typing import Any

from migrato.models.families.ordered.equation import Ordered
from migrato.models.families.ordered.truths import paper_truth
from migrato.models.truths import Preset


def _preset(name: str, description: str, **options: Any) -> Preset:
    return Preset(Ordered(name=name, **options), description, paper_truth)


PRESETS = [
    _preset("static", "One constant matrix, with no cycle", factor=None, covariates=None),
    _preset("p1", "Observed covariates, with one effect on all ratings", factor=None),
    _preset("p2", "Observed covariates, with effects by rating", factor=None, covariates="rating"),
    _preset("p3", "One latent AR(1) credit cycle, and any covariates"),
    _preset("k1", "One latent cycle, with a loading for each rating", loadings=True),
    _preset("k2", "One latent cycle, plus independent shocks to each rating", shocks="rating"),
    _preset("k3", "A latent cycle for each rating, freely correlated", factor="rating"),
    _preset("s1", "One latent cycle, plus independent shocks to each sector", shocks="sector"),
    _preset("s2", "A latent cycle for each sector, freely correlated", factor="sector"),
    _preset("s3", "Cycle and sector shocks, with rating loadings", shocks="sector", loadings=True),
]
