"""What the report's sections on risk have in common."""

import re
from collections.abc import Iterable, Iterator

import pandas as pd

from migrato.inference.record import Fit
from migrato.report.blocks import Block, Bullets, Caution, Study
from migrato.risk.level import level_cautions

PERCENT = (
    *("mean", "lower", "upper", "rate_lower", "rate_upper"),
    *("historical", "historical_5_years", "mean_5_years"),
)


def without_notes(table: pd.DataFrame) -> pd.DataFrame:
    """For a table whose notes are told once, by `assumptions`, and not in its caption."""
    bare = table.copy()
    bare.attrs = {}
    return bare


def with_report_flags(message: object, of_portfolio: bool) -> str:
    """Advice about a portfolio or a scenario, in the flags that `migrato report` has for them."""
    if of_portfolio:
        return re.sub(
            r"--(column|sheet|separator|encoding|where|header)\b", r"--portfolio-\1", str(message)
        )
    return re.sub(r"--(separator|encoding)\b", r"--scenario-\1", str(message))


def own_cautions(cautions: Iterable[str], fit: Fit, portfolio: object) -> list[str]:
    """Those that are not the fit's own or about its level, with the report's flags."""
    source = getattr(portfolio, "source", None)
    return [
        with_report_flags(text, text.startswith(f"{source}: "))
        for text in cautions
        if text not in (*fit.cautions, *level_cautions(fit))
    ]


def assumptions(table: pd.DataFrame, study: Study) -> Iterator[Block]:
    """A result's notes, and those of its cautions that are not the fit's own."""
    cautions = own_cautions(table.attrs["cautions"], study.fit, study.extras.get("portfolio"))
    yield from map(Caution, cautions)
    yield Bullets(table.attrs["notes"])
