"""Every preset, and the options that change a graph's form, each on small counts that suit it."""

from dataclasses import replace

import numpy as np
import pandas as pd

import migrato as mg
from migrato.data.counts import Exposure
from migrato.models import Composed, parts
from migrato.models.presets import presets


def example():
    """Ten years of five ratings, one of them thin, in two sectors, with a gap and two series."""
    year, sector, start, end = np.indices((10, 2, 5, 6))
    swing = 1 + 0.5 * np.sin(1.3 * year + sector) * np.sign(end - start)
    size = np.array([12, 300, 400, 250, 90])[start] * (1 + sector)
    moves = (size * swing * 0.15 ** np.abs(end - start) + (year + end) % 3 // 2).astype(int)
    moves[:, :, 0, -1] = moves[6] = 0
    periods = tuple(str(2001 + t) for t in range(10))
    series = {"gdp": 2 + np.sin(np.arange(10.0)), "spread": np.cos(0.7 * np.arange(10)) / 9}
    return mg.Counts(
        moves=moves,
        periods=periods,
        ratings=("A", "B", "C", "E", "F"),
        sectors=("x", "y"),
        withdrawn=moves.sum(axis=-1) // (12 + year[..., 0] % 4),
        covariates=pd.DataFrame(series, periods),
    )


FULL = example()
PLAIN = replace(FULL.pooled(), covariates=None, withdrawn=None)
JUMPS = replace(
    FULL, exposure=Exposure(FULL.moves * (1 - np.eye(5, 6, dtype=int)), FULL.cohorts * 0.9)
)
NO_DEFAULT = replace(PLAIN, moves=PLAIN.moves[..., :-1], default=None)
TWO_STATES = replace(NO_DEFAULT, moves=PLAIN.moves[:, :, 1:3, 1:3], ratings=("B", "C"))
DEFAULTS = replace(
    PLAIN,
    moves=np.stack([PLAIN.moves[..., :-1].sum(axis=-1), PLAIN.moves[..., -1]], axis=-1),
    defaults_only=True,
)
CASES = {name: (mg.preset(name), FULL) for name in presets()} | {
    "p3-probit-defaults": (mg.preset("p3", link="probit"), DEFAULTS),
    "k1-gompertz-independent": (mg.preset("k1", link="gompertz", dynamics="independent"), PLAIN),
    "k2-shocks-alone": (mg.preset("k2", factor=None), PLAIN),
    "k3-paper": (mg.preset("k3").with_paper_priors(), PLAIN),
    "s3-paper": (mg.preset("s3").with_paper_priors(), FULL),
    "directional-plain": (mg.preset("directional"), PLAIN),
    "directional-monotone": (mg.preset("directional", monotone=True), FULL),
    "directional-no-default": (mg.preset("directional"), NO_DEFAULT),
    "directional-defaults": (mg.preset("directional"), DEFAULTS),
    "probit-lags": (mg.preset("probit", factors=2, lags=1), FULL),
    "probit-common": (
        mg.preset("probit", sensitivities="common", volatilities="common", covariates="common"),
        FULL,
    ),
    "probit-independent": (mg.preset("probit", dynamics="independent", link="logit"), PLAIN),
    "logit-ar-full": (mg.preset("logit-ar"), TWO_STATES),
    "logit-ar-defaults": (mg.preset("logit-ar"), DEFAULTS),
    "intensity-jumps": (mg.preset("intensity", components=1), JUMPS),
    "intensity-latent-jumps": (mg.preset("intensity-latent", factors=2), JUMPS),
    "pit-pooled": (mg.preset("pit"), PLAIN),
}
CASES["intensity-latent-by-length"] = CASES["intensity-latent"]
CASES |= {
    "p3-logistic-normal": (mg.preset("p3").with_priors(thresholds="LogisticNormal(1)"), PLAIN),
    "beta-logistic-normal": (mg.preset("beta").with_priors(mean_row="LogisticNormal(1)"), PLAIN),
}
for label in ("intensity", "intensity-latent", "intensity-jumps", "intensity-latent-jumps"):
    # These were recorded under the defaults of ce72fe1.
    model, counts = CASES[label]
    spreads = dict.fromkeys({"loading_sd", "coefficient_sd"} & {*model.priors}, "HalfNormal(0.25)")
    CASES[label] = model.with_options(scatter="equal").with_priors(**spreads), counts
for label in [label for label in CASES if label.startswith("directional")]:
    model, counts = CASES[label]
    CASES[label] = model.with_options(version=1), counts
CASES["directional-2"] = mg.preset("directional"), FULL
CASES["directional-2-defaults"] = mg.preset("directional"), DEFAULTS


ONE_A_FAMILY = [*{entry.model.family: name for name, entry in presets().items()}.values()]


class UpDown(Composed):
    """One persistent factor, with a loading for upgrades and another for the rest."""

    family = "example-up-down"
    observation = parts.MultinomialLogit()
    factor = parts.AR1(persistence="Beta(3, 2)")
    up = parts.Parameter("HalfNormal(1)")
    down = parts.Parameter("HalfNormal(1)")
    covariate_effect = parts.CovariateEffect("Normal(0, 0.5)", "direction")

    def predictor(self, p):
        loading = p.up * p.upgrade - p.down * (p.downgrade + p.default)
        return loading * p.factor + p.sign * p.covariate_effect


class Crossed(Composed):
    """Every kind of factor at once, with paths that neither nest nor share their dims."""

    family = "example-crossed"
    observation = parts.SequentialMoves(band_size=500)
    factor = parts.AR1(dims="direction", correlation="Beta(4, 2)")
    shock = parts.AR1("Uniform(0, 1)", "band", tail_weight="Gamma(3, 10)")
    sector_factor = parts.Shocks("HalfNormal(0.3)", ("sector", "kind"))
    loading = parts.Parameter("LogNormal(-1, 0.5)", "from")
    level = parts.Parameter("Normal(0, 0.3)", ("sector", "from"))
    covariate_effect = parts.CovariateEffect(dims="sector")

    def predictor(self, p):
        cycle = p.loading * (p.factor - p.covariate_effect / 2) + 0.3 * p.shock + p.sector_factor
        return p.baseline + p.level + p.sign * cycle


class Sectors(Composed):
    family = "example-sectors"
    observation = parts.OrderedCells("gompertz")
    factor = parts.AR1(0.5, "sector", innovation_sd="HalfNormal(1)", covariance="LKJ(2)")
    shock = parts.Shocks(dims="from", tail_weight="Gamma(3, 10)")
    level = parts.Parameter("Normal(0, 0.3)", "sector")

    def predictor(self, p):
        return p.level + p.factor - p.shock / 4


OWN_CASES = {kind.family: (kind(), FULL) for kind in (UpDown, Crossed, Sectors)}


def declared(equation, observation=None, **members):
    members |= {"observation": observation or parts.OrderedCells(), "family": "mistaken"}
    return type("Mistaken", (Composed,), members | {"predictor": lambda self, p: equation(p)})()
