"""The columns that a portfolio's reader leaves out, and that may bear on its losses."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from migrato.arrays import Floats
from migrato.data import agencies
from migrato.data.readers.evidence import holds_dates
from migrato.data.readers.table import Table, name_key
from migrato.data.readers.units import has_word, time_unit
from migrato.data.readers.unused import Evidence, Suspect, keep_one, varies
from migrato.data.readers.vocabulary import ARREARS, ENDED
from migrato.risk.loan_files.cells import few_labels, holds_years, numbers_or_none, repeats, say
from migrato.risk.loan_files.columns import (
    AT_ORIGINATION,
    EAD,
    LGD,
    MATURITIES,
    ORIGINATION_DATE,
    PAST,
    PD,
    REPORTING_DATE,
    Roles,
    naming,
    spellings,
)
from migrato.risk.loan_files.standing import Standing
from migrato.risk.loan_files.status import Status
from migrato.risk.loan_files.units import stated_multiple

_CURRENCY = (
    "eur|usd|gbp|chf|jpy|cny|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|ron|try|rub|inr|brl|mxn|zar|hkd|"
    "sgd|krw|aed|sar"
)
_RATING = r"\w*rating|grade|rtg|bonitat\w*|risk_class"
_ABOUT_A_RATING = r"date|dt|agency|outlook|model|source|type|method|system|scale|watch|reason"
_EXPOSURE = (
    rf"{EAD}|exposure|balance|bal|outstanding|carrying|book_value|principal|drawn|saldo|out_prncp|"
    r"upb|curr(ent)?_(face|par|notional|nominal)|otstndng|restschuld|encours"
)
_UNDRAWN = r"undrawn|unutili[sz]ed|unused|unfunded|off_?bal\w*|available|ccf"
_LIFE = r"maturity|matur\w+|term|tenor|\w*laufzeit|remaining|residual|expiry|expiration|falligkeit"


def _holds_ratings(cells: pl.Series) -> bool:
    live = [label for label in few_labels(cells) if not agencies.is_withdrawal(label)]
    rated = [label for label in live if agencies.rank(label) is not None]
    return len(rated) > 0.7 * len(live) and any(len(name_key(label)) > 1 for label in rated)


def _name(role: str) -> Callable[[pl.Series], str]:
    return lambda cells: f"give {naming(role, cells.name)}"


def _lacks(pattern: str, then: Evidence) -> Evidence:
    return lambda cells: not has_word(cells.name, pattern) and then(cells)


@dataclass(frozen=True)
class Review:
    """What was read, against which an unused column is judged: one that adds nothing is let be."""

    table: Table
    roles: Roles
    status: Status

    @cached_property
    def exposure(self) -> Floats:
        """As the table has it, like any other amount there."""
        return self.table.numbers(self.roles.columns["exposure"])

    def suspects(self) -> list[Suspect]:
        standing = Standing(self.table, self.roles, self.status).suspects()
        return [*self._rivals(), *standing, *self._ended(), *self._amounts(), *self._layout()]

    def _numeric(self, cells: pl.Series) -> bool:
        values = numbers_or_none(self.table, cells.name)
        return values is not None and bool(np.nan_to_num(values).any())

    def _differs(self, *roles: str) -> Evidence:
        """Whether a column could take a role that the user has not settled, to some effect."""

        def differs(cells: pl.Series) -> bool:
            if self.roles.named & {*roles}:
                return False
            if not (used := self.roles.first(roles)):
                return True
            own, other = (numbers_or_none(self.table, name) for name in (used[1], cells.name))
            if own is None or other is None:
                return bool(cells.ne_missing(self.table.cells[used[1]]).any())
            return not np.allclose(own, other, equal_nan=True)

        return differs

    def _rivals(self) -> Iterator[Suspect]:
        yield Suspect(
            meaning="hold your own PDs, while those used are the fit's, by rating",
            advice=say("compare them with the results by loan"),
            heading=PD,
            matters=self._numeric,
        )
        lgd = self._differs("lgd", "recovery")
        yield Suspect(
            meaning=f"be the LGD or the recovery{self.roles.instead('lgd', 'recovery')}",
            advice=lambda c: _name("recovery" if has_word(c.name, "recovery") else "lgd")(c),
            heading=LGD,
            matters=_lacks("amount|amt", lambda cells: self._numeric(cells) and lgd(cells)),
        )
        for role, meaning, is_origin in (
            ("origination_rating", "the rating at origination, which staging needs", True),
            ("rating", "today's rating", False),
        ):
            yield Suspect(
                meaning=f"be {meaning}{self.roles.instead(role)}",
                advice=_name(role),
                content=self._rating_test(is_origin),
                matters=self._differs(role),
            )
        yield from self._terms()

    def _rating_test(self, at_origination: bool) -> Evidence:
        def test(cells: pl.Series) -> bool:
            name, unknown = cells.name, "origination_rating" not in self.roles.columns
            earlier = has_word(name, r"prev\w*|prior|old|last")
            if has_word(name, _ABOUT_A_RATING) or (earlier and not unknown):
                return False
            is_rating = has_word(name, _RATING) or _holds_ratings(cells)
            return is_rating and at_origination == (earlier or has_word(name, AT_ORIGINATION))

        return test

    def _terms(self) -> Iterator[Suspect]:
        columns, (_, life) = self.roles.columns, self.roles.first(MATURITIES) or ("", "")
        known = {name_key(name) for role in MATURITIES for name in spellings(role)}
        is_whole_term = has_word(life, "term|tenor") and not has_word(life, r"remain\w*|residual")

        def life_role(cells: pl.Series) -> str:
            unit = "date" if holds_dates(cells) or holds_years(cells) else time_unit(cells.name)
            return f"maturity_{unit}" if unit else "maturity"

        def is_a_life(cells: pl.Series) -> bool:
            readable = holds_dates(cells) or cells.str.contains(r"^\d").all()
            outranked = life and has_word(cells.name, AT_ORIGINATION)
            other = has_word(cells.name, f"{_EXPOSURE}|amount|value|rate|loan$|flag")
            return bool(readable and not (outranked or other)) and self._differs(*MATURITIES)(cells)

        yield Suspect(
            meaning="give the time left"
            + f", which is read from '{life}', and not from it" * bool(life),
            advice=lambda cells: _name(life_role(cells))(cells),
            heading=_LIFE,
            content=lambda cells: name_key(cells.name) in known,
            matters=is_a_life,
        )
        if is_whole_term and not self.roles.named & {*MATURITIES}:
            yield Suspect(
                meaning=f"show that '{life}' is the original term, and not the time left",
                advice=say("add a column remaining_months"),
                heading=f"{ORIGINATION_DATE}|months_on_book|mob|seasoning|loan_age|vintage",
            )
        rate = self._differs("rate")
        effective = "eir|effective"
        if not has_word(columns.get("rate", ""), effective):
            yield Suspect(
                meaning=f"be the effective interest rate{self.roles.instead('rate')}",
                advice=_name("rate"),
                heading=rf"({effective})(?!_date)"
                + r"|(int|interest|note|nominal|contract\w*|loan|customer|annual)_rate|apr|coupon|"
                r"yield|zins\w*|taux" * ("rate" not in columns),
                matters=lambda cells: self._numeric(cells) and rate(cells),
            )
        if "amortisation" not in {*columns, *self.roles.named}:
            yield Suspect(
                meaning="show that loans are repaid before maturity, while all count as bullets",
                advice=say("add a column amortisation with bullet, linear or annuity"),
                heading=r"amorti\w+(?!_cost)$|amort\w*_(type|method|profile)|repay\w*|instal\w+|"
                r"monthly_payment|tilgung\w*",
            )

    def _ended(self) -> Iterator[Suspect]:
        yield Suspect(
            meaning="mark loans that have ended, and that count all the same",
            advice=say("delete their rows"),
            heading="status|state",
            matters=lambda cells: bool(
                self.exposure[
                    cells.is_in([text for text in few_labels(cells) if has_word(text, ENDED)])
                    .fill_null(False)
                    .to_numpy()
                ].any()
            ),
        )

    def _amounts(self) -> Iterator[Suspect]:
        used = self.roles.columns["exposure"]

        def above_exposure(cells: pl.Series) -> bool:
            values = numbers_or_none(self.table, cells.name)
            return values is not None and bool((values > self.exposure).any())

        if not has_word(used, EAD):
            undrawn = Suspect(
                meaning="show undrawn amounts, which add nothing to the exposure here",
                advice=say(f"add the part that you expect to be drawn to '{used}'"),
                heading=_UNDRAWN,
                matters=self._numeric,
            )
            yield undrawn
            yield replace(undrawn, heading=r"limit|commit\w+", matters=above_exposure)
            yield Suspect(
                meaning="be owed on top of the exposure",
                advice=say(f"add it to '{used}'"),
                heading="accrued",
                matters=self._numeric,
            )
        other = self._differs("exposure")
        known = {name_key(name) for name in spellings("exposure")} - {"amount", "notional"}
        yield Suspect(
            meaning=f"be the exposure{self.roles.instead('exposure')}",
            advice=_name("exposure"),
            heading=_EXPOSURE,
            content=lambda cells: name_key(cells.name) in known,
            matters=_lacks(
                f"{AT_ORIGINATION}|{PAST}|{ARREARS}|{_UNDRAWN}|date|class|type|id|payment|paid",
                lambda cells: self._numeric(cells) and other(cells),
            ),
        )

        def is_a_share(cells: pl.Series) -> bool:
            values = numbers_or_none(self.table, cells.name)
            return values is not None and bool((values < 1).any() and not (values > 1).any())

        if not has_word(used, rf"{EAD}|curr(ent)?|outstanding"):
            yield Suspect(
                meaning=f"be the share of '{used}' that is still owed",
                advice=say(f"multiply '{used}' by it"),
                heading=r"^((pool|bond|note|curr(ent)?|principal|paydown)_)*factor$",
                matters=is_a_share,
            )
        if not self.roles.first(["lgd", "recovery"]):
            yield Suspect(
                meaning="bear on the LGD, which is assumed",
                advice=say("add a column lgd"),
                heading=r"collateral\w*|(un)?secured|security_value|ltv|guarant\w+|seniority",
            )

    def _layout(self) -> Iterator[Suspect]:
        used = self.roles.columns["exposure"]
        if not has_word(used, f"{_CURRENCY}|base|reporting|lcy"):
            yield Suspect(
                meaning="show that the exposures are in several currencies, and cannot be added up",
                advice=lambda cells: f"convert them all, or {keep_one(cells)}",
                heading=r"currency|ccy|curr?$|wahrung|waehrung|devise|moneda|fx|exchange_rate",
                content=lambda cells: bool(
                    cells.head(1000).str.contains(f"(?i)^({_CURRENCY}|[$€£¥])$").all()
                    and cells.head(1000).is_not_null().any()
                ),
                matters=varies,
            )
        if "id" not in self.roles.columns:
            yield Suspect(
                meaning="show that some loans are listed twice, and every row counts",
                advice=say("delete the repeats"),
                heading=r"^(contract|loan|account|acct|facility|deal|agreement|cntrct|instrmnt)_?"
                r"(id|no|nr|num|number|ref\w*|key)$|(vertrags|konto|darlehens)_?(nr|nummer)",
                matters=repeats,
            )
        if "exposure" not in self.roles.units:
            yield Suspect(
                meaning="say that amounts are in thousands or millions, as the results then are",
                advice=say("multiply them out"),
                heading=r"units?|scale|multiplier|denomination|einheit",
                matters=lambda cells: any(
                    stated_multiple(text) or text in ("1000", "1000000")
                    for text in few_labels(cells)
                ),
            )
        yield Suspect(
            meaning="show that the table holds the same loans several times, and all rows count",
            advice=keep_one,
            heading=f"{REPORTING_DATE}|scenario",
            matters=varies,
        )
