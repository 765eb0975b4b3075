"""What the observed matrices say of the cycle, before any model."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from migrato import diagnostics
from migrato.data import Counts
from migrato.diagnostics.observed.factors import PrincipalComponents
from migrato.errors import InputError
from migrato.report import style
from migrato.report.blocks import Block, Plot, Study, TableBlock

TITLE, ORDER = "The cycle in the data", 15

_COMPONENTS = 8
_TESTS = 15


def plot_components(found: PrincipalComponents, counts: Counts) -> Figure:
    figure = Figure((style.WIDTH, 3.2), layout="constrained")
    sizes, path = figure.subplots(1, 2, width_ratios=(2, 3))
    table = found.table.head(_COMPONENTS)
    sizes.bar(table["component"], table["share"], color=style.BLUE, label="Observed")
    if found.factors is not None:
        chance = table["chance"] * table["share"] / table["eigenvalue"]
        sizes.plot(table["component"], chance, "o--", color=style.ORANGE, label="Bound by chance")
    sizes.set(xlabel="Component", ylabel="Share of variance", xticks=table["component"])
    sizes.legend()
    style.in_percent(sizes)
    scores = found.scores.set_index("period").reindex(list(counts.periods)).iloc[:, :2]
    for name, score in scores.items():
        label = str(name).replace("_", " ").capitalize()
        path.plot(np.arange(len(score)), score.to_numpy(), label=label)
    path.set(xlabel="Period", ylabel="Score (higher is better)")
    path.legend()
    style.label_periods(path, counts.periods)
    return figure


def _factors(study: Study) -> Iterator[Block]:
    found = diagnostics.principal_components(study.data)
    caption = "Principal components of the probits of the cumulative migration rates."
    yield Plot(plot_components(found, study.data), " ".join([caption, *found.table.attrs["notes"]]))


def _autocorrelations(study: Study) -> Iterator[Block]:
    caption = "Autocorrelations of the rates. Sampling noise shrinks each by the noise share."
    yield TableBlock(
        diagnostics.autocorrelations(study.data), caption, ("noise_share",), folded=True
    )


def _correlations(study: Study) -> Iterator[Block]:
    kinds = ["default"] * (study.data.default is not None)
    kinds += ["downgrade", "upgrade"] * (not study.data.defaults_only)
    for kind in kinds[:1] if len(study.data.ratings) == 1 else kinds:
        table = diagnostics.observed_correlations(study.data, kind, interval=study.interval)
        caption = f"Observed {kind} correlations between two obligors of the same rating."
        own = table[table["first"] == table["second"]].drop(columns="second")
        own = own.rename(columns={"first": "rating"})
        yield TableBlock(own, caption, ("mean", "lower", "upper"), folded=True)


def _lead_lag(study: Study) -> Iterator[Block]:
    if study.data.covariate_names:
        table = diagnostics.lead_lag(study.data).nsmallest(_TESTS, "p_value")
        caption = "The strongest leads and lags between the covariates and the rates."
        yield TableBlock(table, caption, folded=True)


def blocks(study: Study) -> Iterator[Block]:
    for part in (_factors, _autocorrelations, _correlations, _lead_lag):
        try:
            yield from part(study)
        except InputError as error:
            yield f"Not available: {error}."
