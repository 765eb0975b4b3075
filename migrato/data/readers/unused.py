"""Columns that a reader leaves out. One that may change the result gets a warning of its own."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import polars as pl

from migrato.data.readers.table import MISSING, NO, YES, Table
from migrato.data.readers.units import has_word
from migrato.errors import flag

type Evidence = Callable[[pl.Series], bool]
"""A question about a column's cells, which are text, and null where empty."""


def has_values(cells: pl.Series) -> bool:
    return cells.null_count() < len(cells)


def varies(cells: pl.Series) -> bool:
    held = cells.drop_nulls()
    return len(held) > 0 and bool((held != held[0]).any())


def is_flag(cells: pl.Series) -> bool:
    """Whether `Table.flags` can read the cells."""
    known = YES + NO + MISSING
    return all(
        part.drop_nulls().str.to_lowercase().is_in(known).all() for part in (cells[:1000], cells)
    )


def any_yes(cells: pl.Series) -> bool:
    """Whether the cells are flags, of which some are set."""
    return is_flag(cells) and bool(cells.str.to_lowercase().is_in(YES).any())


@dataclass(frozen=True, kw_only=True)
class Suspect:
    """A kind of column that bears on the result, known by its heading or by its cells."""

    meaning: str
    """Completes "it may ...", as in "say when each rating ends"."""
    advice: Callable[[pl.Series], str]
    """Completes "If so, ...", for a column's cells. Any flag in it must work as it is written."""
    heading: str = ""
    """Words that give it away, as a pattern for `units.has_word`."""
    content: Evidence | None = None
    """Cells that give it away, whatever the heading."""
    matters: Evidence = has_values
    """Whether these cells could change anything. An empty column never does."""

    def fits(self, cells: pl.Series) -> bool:
        named = bool(self.heading) and has_word(cells.name, self.heading)
        return (named or (self.content is not None and self.content(cells))) and self.matters(cells)


def give(name: str, value: str = "{}") -> Callable[[pl.Series], str]:
    """The advice to give one flag, where `{}` in its value stands for the column."""
    return lambda cells: f"give {flag(name, value.replace('{}', cells.name))}"


def keep_one(cells: pl.Series) -> str:
    """The advice to keep the rows of one value, with the commonest as its example."""
    usual = cells.drop_nulls().mode().sort()[-1]
    return f"keep one, as with {flag('--where', f'{cells.name}={usual}')}"


def review_unused(table: Table, used: Collection[str], suspects: Sequence[Suspect]) -> list[str]:
    """Add a caution to the table for each suspect column beside those `used`, and list the rest.

    The first suspect that fits a column speaks for it. `--ignore-columns` settles any of them.
    Empty columns go unmentioned.
    """
    harmless = []
    for name in table.columns:
        cells = table.cells[name]
        if name in used or not has_values(cells):
            continue
        suspect = next((s for s in suspects if s.fits(cells)), None)
        if suspect is None:
            harmless.append(name)
        else:
            table.cautions.append(
                f"Column '{name}' was not used, and it may {suspect.meaning}. If so, "
                f"{suspect.advice(cells)}; if not, give {flag('--ignore-columns', name)}."
            )
    return harmless
