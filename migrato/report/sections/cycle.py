"""The fitted credit cycle."""

from collections.abc import Iterator
from itertools import islice, permutations

from migrato.diagnostics.cycle import cycle_table, has_observed_part, is_all_observed
from migrato.errors import listing
from migrato.report.blocks import Block, Plot, Study, TableBlock
from migrato.report.plots import plot_cycle, shares_scale

TITLE, ORDER = "Credit cycle", 50


def blocks(study: Study) -> Iterator[Block]:
    yield from _of_the_leading_fit(study)
    pairs = (pair for pair in permutations(study.fits.values(), 2) if shares_scale(*pair))
    for latent, observed in islice(pairs, 1):
        caption = (
            f"The latent factor of {latent.name}, and how much of such a cycle the covariates "
            f"alone explain in {observed.name}."
        )
        yield Plot(plot_cycle(latent, study.interval, beside=observed), caption)


def _of_the_leading_fit(study: Study) -> Iterator[Block]:
    fit = study.fit
    if "factor" not in fit.posterior and not is_all_observed(fit):
        return
    shown = "The latent factor in each period."
    if has_observed_part(fit):
        shown = (
            "The whole cycle in each period, and its two parts: that due to "
            f"{listing(fit.data.covariate_names)}, and the rest, which is "
            + ("zero in this model." if is_all_observed(fit) else "the latent factor.")
        )
    caption = f"{shown} Below zero, credit conditions are worse than usual."
    yield Plot(plot_cycle(fit, study.interval), caption)
    if has_observed_part(fit):
        yield TableBlock(cycle_table(fit, study.interval), "The same in figures.", folded=True)
