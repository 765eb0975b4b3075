"""The data, and what was done to it."""

from collections.abc import Iterator

import pandas as pd

from migrato.errors import listing
from migrato.report.blocks import Block, Bullets, Study, TableBlock

TITLE, ORDER = "Data", 10


def blocks(study: Study) -> Iterator[Block]:
    counts = study.data
    facts = [
        f"{counts.moves.sum():,} obligor-periods in {len(counts.periods)} periods of "
        f"{12 * counts.period_years:g} months."
    ]
    if counts.withdrawn is not None:
        exits = counts.withdrawn_label in study.fit.model.outcomes(counts)
        handling = (
            "the model treats them as exits" if exits else "the model conditions on staying rated"
        )
        facts.append(f"{counts.withdrawn.sum():,} more ended in a withdrawal; {handling}.")
    if counts.sectors:
        facts.append(f"Sectors: {listing(counts.sectors, 40)}.")
    if counts.covariate_names:
        facts.append(f"Covariates: {listing(counts.covariate_names, 40)}.")
    yield " ".join(facts)
    if counts.notes:
        yield Bullets(counts.notes)
    table = counts.to_xarray()
    pooled = table.sum(table.dims[:-2])
    frame = pd.DataFrame(
        pooled.to_numpy(), columns=[f"to {state}" for state in pooled["to"].values]
    )
    frame.insert(0, "from", counts.ratings)
    yield TableBlock(frame, "Counts over all periods.", folded=len(counts.ratings) > 10)
