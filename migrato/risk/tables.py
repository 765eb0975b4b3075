"""What the tables of risk figures have in common."""

import pandas as pd

from migrato.arrays import Integers
from migrato.inference.record import Fit


def with_labels_last(table: pd.DataFrame) -> pd.DataFrame:
    """Move `scenario` and `flag` to the end, so that other columns have one place in any table."""
    last = [name for name in ("scenario", "flag") if name in table]
    return table[[*table.columns.drop(last), *last]]


def flag_column(fit: Fit, flags: tuple[str, ...], rows: Integers) -> dict[str, pd.Series]:
    """The `flag` of rows that each have one of `flags`; nothing if there is nothing to say."""
    if not fit.verdict.converged:
        flags = tuple("; ".join(filter(None, ["not converged", flag])) for flag in flags)
    return {"flag": pd.Series(flags).take(rows).reset_index(drop=True)} if any(flags) else {}
