"""What the report's sections on risk have in common."""

from collections.abc import Iterator

import pandas as pd

from migrato.report.blocks import Block, Bullets, Caution, Study

PERCENT = (
    *("mean", "lower", "upper", "rate_lower", "rate_upper"),
    *("historical", "historical_5_years", "mean_5_years"),
)


def without_notes(table: pd.DataFrame) -> pd.DataFrame:
    """For a table whose notes are told once, by `assumptions`, and not in its caption."""
    bare = table.copy()
    bare.attrs = {}
    return bare


def assumptions(table: pd.DataFrame, study: Study) -> Iterator[Block]:
    """A result's notes, and those of its cautions that are not the fit's own."""
    yield from (Caution(text) for text in table.attrs["cautions"] if text not in study.fit.cautions)
    yield Bullets(table.attrs["notes"])
