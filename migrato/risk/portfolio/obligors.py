"""Which loans share a borrower, and so default together."""

from dataclasses import replace

import polars as pl

from migrato.data.readers.evidence import holds_dates
from migrato.data.readers.table import MISSING
from migrato.data.readers.units import has_word
from migrato.data.readers.unused import Suspect
from migrato.errors import listing, name_rows
from migrato.risk.loan_files.cells import emptied, matching, repeats
from migrato.risk.loan_files.columns import is_value_column, naming
from migrato.risk.portfolio.book import Book

_NOBODY = (
    r"(?i)^(unknown|unk|not (known|available|applicable|disclosed)|undisclosed|unspecified|"
    r"missing|various|others?|misc\w*|tb[acd]|confidential|anonymous|n\.a\.?|unbekannt|diverse|"
    r"inconnu|onbekend|desconocido|\?+|#[\p{L}/0]+[!?])$"
)
_ID = r"id|no|nr|num|number|nummer|code|key|ref"
_BORROWER = (
    r"(obligor|borrower|customer|cust|client[ei]?|counterparty|cpty|cntrprty|debtor|dbtr|issuer|"
    r"company|kunden?|kreditnehmer|schuldner|klant|debiteur|emprunteur|party|entity)"
    rf"(_?({_ID}|name))?$|lei|cif|ndg|ticker|gvkey|duns|siren"
)
_OTHER_CODES = (
    r"product\w*|branch|zip|post\w*|sector|industry|nace|naics|sic|region|country|currency|type|"
    r"class|segment|status|stage|rating|grade|score|officer|manager|gl|cent(er|re)|portfolio|book|"
    r"purpose|model|amount|amt|balance|limit|value|income|sales|revenue|turnover|date|period|of"
)
_MOST_LOANS_EACH = 20
"""A code that more loans share, on average, is a category and not a borrower."""


def without_placeholders(book: Book) -> Book:
    """An obligor such as `Unknown` is like an empty cell: each such loan has its own."""
    if (column := book.loans.columns.get("obligor")) is None:
        return book
    table = book.loans.table
    cells = table.cells[column]
    spelled_empty = cells.str.to_lowercase().is_in(MISSING).fill_null(False).to_numpy()
    if not (nobody := matching(cells, _NOBODY) | spelled_empty).any():
        return book
    note = (
        f"In {column}, {listing(cells.filter(nobody).unique().sort())} names no borrower, so each "
        f"of these loans has its own: {name_rows(table.rows[nobody])}."
    )
    loans = replace(book.loans, table=emptied(table, column, nobody))
    return replace(book, loans=loans, notes=(*book.notes, note))


def _filler_ids(book: Book, column: str) -> list[str]:
    """0 or 99999 may be a real id, but hardly with far more loans than any other."""
    sizes = book.loans.table.cells[column].drop_nulls().alias("id").value_counts(sort=True)
    if len(sizes) < 2 or sizes["count"][0] <= 3 * sizes["count"][1]:
        return []
    caution = (
        f"{book.loans.source}: the {sizes['count'][0]:,} loans of {column} '{sizes['id'][0]}' "
        "default together. If that stands for an unknown borrower, empty those cells."
    )
    return [caution] * bool(matching(sizes["id"][:1], r"^(0+|-1|9{4,}|[xX]{3,})$")[0])


def concentration_doubts(book: Book) -> list[str]:
    """Cautions for the columns that bear on how concentrated the portfolio is."""

    def holds_ids(cells: pl.Series) -> bool:
        """Codes that few loans share, and only those of one rating."""
        if has_word(cells.name, _OTHER_CODES) or is_value_column(cells.name) or holds_dates(cells):
            return False
        held = cells.drop_nulls()
        some = held.head(1000)
        long_numbers = some.str.contains(r"^\d{5,}$").all() and not some.str.ends_with("00").all()
        coded = some.str.contains(r"^[A-Za-z]{1,8}[-_]?\d{2,}$").all()
        if not (
            has_word(cells.name, _ID)
            or coded
            or (long_numbers and some.str.len_chars().n_unique() == 1)
        ):
            return False
        pairs = (
            pl.DataFrame({"id": cells, "rating": book.rating}).filter(~book.defaulted).drop_nulls()
        )
        distinct = pairs["id"].n_unique()
        return distinct > max(1, len(held) / _MOST_LOANS_EACH) and pairs.n_unique() == distinct

    shared = Suspect(
        meaning="show that loans share a borrower, and so default together",
        advice=lambda cells: f"give {naming('obligor', cells.name)}",
        heading=_BORROWER,
        content=holds_ids,
        matters=repeats,
    )
    pooled = Suspect(
        meaning="show that a row is many loans, while each row defaults as one",
        advice=lambda _: "give each borrower a row",
        heading=r"(n|no|num|number|count)(_of)?_(loans|accounts|contracts|obligors|borrowers)|"
        r"(loan|account|contract)_count|^(count|loans|accounts|obligors)$",
        matters=lambda cells: bool((cells != "1").any()),
    )
    if column := book.loans.columns.get("obligor"):
        return [*_filler_ids(book, column), *book.loans.review([pooled])]
    return book.loans.review([shared, pooled])
