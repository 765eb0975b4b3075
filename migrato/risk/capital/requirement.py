"""A portfolio's Basel capital, loan by loan."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from migrato.arrays import Floats, Integers
from migrato.data.readers.units import has_word, words
from migrato.data.readers.unused import Suspect, any_yes
from migrato.data.readers.vocabulary import NEGATION
from migrato.errors import listing, name_rows
from migrato.risk.capital.basel import ASSET_CLASSES, CAPITAL_RATIO, SMALL_FIRM_SALES, Basel
from migrato.risk.loan_files.columns import naming
from migrato.risk.loan_files.reading import Portfolio
from migrato.risk.loan_files.units import MULTIPLES, stated_multiple
from migrato.risk.portfolio.book import Book

_CLASS_WORDS = {
    "mortgage": r"mortgages?|residential",
    "revolving": r"revolving|qrre|credit_cards?",
    "retail": r"retail|consumer",
    "corporate": r"corporates?|corp|smes?|banks?|institutions?|financials?",
}
_INDUSTRIES = r"(wholesale_(and_)?)?retail_(trade|sector|industry|stores?)|non_?financial"
"""Words that say what a firm does, and nothing of its class."""
_IMPLAUSIBLE_MILLIONS = 1000


class Capital(NamedTuple):
    columns: dict[str, Floats]
    notes: list[str]
    cautions: list[str]


def _class_of(label: str) -> int:
    """A label that is negated, or whose words point to several classes, has none: -1."""
    label = re.sub(_INDUSTRIES, "", words(label))
    named = {name for name, pattern in _CLASS_WORDS.items() if has_word(label, pattern)}
    if has_word(label, rf"{NEGATION}|ex|excl\w*|except|other_than") or (
        "corporate" not in named and has_word(label, "commercial|business|wholesale")
    ):
        return -1
    if "corporate" in named:
        named -= (
            {"corporate"}
            if has_word(label, "retail") and has_word(label, "smes?")
            else {"mortgage", "revolving"}
        )
    elif len(named) > 1:
        named.discard("retail")
    return ASSET_CLASSES.index(named.pop()) if len(named) == 1 else -1


def _classes(loans: Portfolio, basel: Basel, notes: list[str]) -> Integers:
    """Each loan's place in `ASSET_CLASSES`. An empty cell has the class of `basel`."""
    usual = ASSET_CLASSES.index(basel.asset_class)
    if (column := loans.columns.get("asset_class")) is None:
        return np.full(len(loans), usual)
    codes, labels = loans.table.labels(column)
    found = np.array([*map(_class_of, labels), usual])[codes]
    loans.table.refuse(
        found < 0, column, f"is not {', '.join(ASSET_CLASSES)}; write one of these in its place"
    )
    read = [f"{label} as {ASSET_CLASSES[_class_of(label)]}" for label in sorted(labels)]
    notes.append(f"In {column}, read {listing(read, 20)}.")
    return found


def _sales(loans: Portfolio, basel: Basel, cautions: list[str]) -> Floats:
    """In millions; infinite where they are not known, which gives no adjustment."""
    usual = np.inf if basel.sales is None else basel.sales
    if (column := loans.columns.get("sales")) is None:
        return np.full(len(loans), usual)
    sales, unit = loans.table.numbers(column), loans.units.get("sales") or stated_multiple(column)
    loans.table.refuse(sales < 0, column, "is negative")
    sales = np.where(sales == 0, np.nan, sales)
    known = sales[~np.isnan(sales)]
    if unit is None and len(known) and np.median(known) > _IMPLAUSIBLE_MILLIONS:
        flags = [naming(f"sales_{name}", column) for name in MULTIPLES]
        cautions.append(
            f"{loans.source}: '{column}' is read as millions of euros, and seems too large for "
            f"that; state its unit with {' or '.join(flags)}."
        )
    return np.where(np.isnan(sales), usual, sales * MULTIPLES[unit or "millions"] / 1e6)


def _suspects(loans: Portfolio, basel: Basel) -> list[Suspect]:
    def other_classes(cells: pl.Series) -> bool:
        labels = cells.drop_nulls().unique(maintain_order=True).head(50)
        unclear = [
            re.sub(f"{_INDUSTRIES}|non_retail", "", words(x)) for x in labels if _class_of(x) < 0
        ]
        others = "|".join(p for name, p in _CLASS_WORDS.items() if name != basel.asset_class)
        found = {*map(_class_of, labels)} - {-1, ASSET_CLASSES.index(basel.asset_class)}
        return bool(found) or any(has_word(label, others) for label in unclear)

    def class_advice(cells: pl.Series) -> str:
        if min(map(_class_of, cells.drop_nulls().unique())) < 0:
            return f"put {', '.join(ASSET_CLASSES)} in a column, and give it the role asset_class"
        return f"give {naming('asset_class', cells.name)}"

    found = {
        "asset_class": Suspect(
            meaning=f"give Basel's asset classes, while every loan counts as {basel.asset_class}",
            advice=class_advice,
            heading=r"(asset|exposure|basel|irb)_(sub_?)?class|product\w*|loan_type|portfolio",
            matters=other_classes,
        )
    }
    if basel.asset_class == "corporate" and basel.sales is None:
        found["sales"] = Suspect(
            meaning="mark small firms, which need less capital",
            advice=lambda cells: (
                "add a column sales, in millions of euros"
                if any_yes(cells)
                else f"give {naming('sales', cells.name)}"
            ),
            heading=r"sales|turnover|revenues?|umsatz|sme",
            matters=lambda cells: any_yes(cells) or bool(cells.str.contains(r"^[\d.,]{2,}$").any()),
        )
    if basel.asset_class == "corporate" and basel.regime == "basel3" and not basel.large_financial:
        found["large_financial"] = Suspect(
            meaning="mark large or unregulated financial firms, which need more capital",
            advice=lambda cells: f"give {naming('large_financial', cells.name)}",
            heading=r"financial|fi|lfse|avc|bank",
            matters=any_yes,
        )
    return [suspect for role, suspect in found.items() if role not in loans.columns]


def basel_capital(book: Book, by_rating: Floats, basel: Basel) -> Capital:
    """From one-year PDs [group, rating]. The portfolio's columns refine `basel` for each loan."""
    loans, notes = book.loans, [f"{basel}, over one year, on through-the-cycle PDs."]
    cautions = loans.review(_suspects(loans, basel))
    classes, sales = _classes(loans, basel, notes), _sales(loans, basel, cautions)
    financial = np.full(len(loans), basel.large_financial)
    if column := loans.columns.get("large_financial"):
        if basel.regime == "basel2":
            notes.append(f"Basel II has no multiplier for financial firms: {column} is not used.")
        else:
            financial |= loans.table.flags(column)
    pds = np.pad(np.clip(by_rating, 0, 1), [(0, 0), (0, 1)], constant_values=1)
    pds, weight = pds[book.group, book.rating], np.zeros(len(loans))
    for at in np.unique(classes):
        rows, rule = classes == at, basel
        if ASSET_CLASSES[at] != basel.asset_class:
            rule = replace(basel, asset_class=ASSET_CLASSES[at], sales=None, large_financial=False)
            notes.append(f"{rule}: {rows.sum():,} of the loans.")
        firms = {"sales": sales[rows], "large_financial": financial[rows]}
        is_corporate = rule.asset_class == "corporate"
        pds[rows] = np.maximum(pds[rows], rule.floor)
        weight[rows] = rule.risk_weight(
            pds[rows], loans.lgd[rows], book.years[rows], **(firms if is_corporate else {})
        )
        if is_corporate:
            small = (firms["sales"] < SMALL_FIRM_SALES) & ~firms["large_financial"]
            notes.append(
                f"Loans adjusted for small firms: {small.sum():,}; for large financial ones: "
                f"{firms['large_financial'].sum():,}."
            )
        if (low := rows & ~book.defaulted & (loans.lgd < rule.lgd_floor)).any():
            cautions.append(
                f"{loans.source}: LGDs are used as given, though the floor for {rule.asset_class} "
                f"exposures is {rule.lgd_floor:.0%}: {name_rows(loans.table.rows[low])}."
            )
    capital = CAPITAL_RATIO * weight * loans.exposure
    return Capital(
        {"basel_pd": pds, "risk_weight": weight, "basel_capital": capital}, notes, cautions
    )
