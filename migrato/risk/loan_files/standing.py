"""Unused columns that may say whether a loan performs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from migrato.arrays import Integers
from migrato.data import agencies
from migrato.data.readers.evidence import holds_dates
from migrato.data.readers.table import Table, name_key
from migrato.data.readers.units import has_word
from migrato.data.readers.unused import Evidence, Suspect, any_yes, is_flag
from migrato.data.readers.vocabulary import ARREARS, DEFAULT_HEADING, NEGATION, arrears_unit
from migrato.risk.loan_files.cells import few_labels, numbers_or_none, say
from migrato.risk.loan_files.columns import (
    AT_ORIGINATION,
    EAD,
    LGD,
    PAST,
    PD,
    Roles,
    naming,
    spellings,
)
from migrato.risk.loan_files.status import Status, denies, stage_of_status, try_status

_BUCKET = r"^((ifrs_?9?|ecl|impairment|provision)_)*bucket$"
_ANACREDIT = r"(imprmnt|prfrmng|dflt|frbrnc)_stts$"


@dataclass(frozen=True)
class Standing:
    """The stages that were read. A column that would raise none of them is let be."""

    table: Table
    roles: Roles
    status: Status

    def _would_raise(self, role: str, column: str) -> bool | None:
        """Whether a column in this role would raise any loan's stage; None if it cannot be read."""
        if (other := try_status(self.table, role, column)) is None:
            return None
        return bool((other.stage > self._stage).any())

    @cached_property
    def _stage(self) -> Integers:
        codes, labels = self.table.labels(self.roles.columns["rating"])
        in_default = np.array([*map(agencies.is_default, labels), False])[codes]
        return np.where(in_default, 3, self.status.stage)

    def _as_status(
        self,
        meaning: str,
        roles_of: Callable[[pl.Series], list[str]],
        otherwise: str,
        content: Evidence,
    ) -> Suspect:
        """A column that may take one of some roles, of which those that can read it are advised."""

        def readings(cells: pl.Series) -> dict[str, bool]:
            roles = roles_of(cells)
            if is_flag(cells) and denies(cells.name):  # Its yes is the good news.
                roles = [role for role in roles if role == "performing"]
            found = {role: self._would_raise(role, cells.name) for role in roles}
            return {role: raises for role, raises in found.items() if raises is not None}

        def advice(cells: pl.Series) -> str:
            flags = [naming(role, cells.name) for role in readings(cells)]
            return f"give {' or '.join(flags)}" if flags else otherwise

        def matters(cells: pl.Series) -> bool:
            if found := readings(cells):
                return any(found.values())
            if is_flag(cells) and denies(cells.name):
                return not self.table.flags(cells.name).all()
            values = numbers_or_none(self.table, cells.name)
            if values is None:
                return any_yes(cells) or not is_flag(cells)
            return bool(((np.nan_to_num(values) != 0) & (self._stage < 3)).any())

        return Suspect(meaning=meaning, advice=advice, content=content, matters=matters)

    def _free(self, *roles: str) -> list[str]:
        """The first of these roles, which all do the same, that no column has yet."""
        return [role for role in roles if role not in self.roles.columns][:1]

    def suspects(self) -> Iterator[Suspect]:
        def today(pattern: str, besides: str = "$^") -> Evidence:
            return lambda c: has_word(c.name, pattern) and not has_word(c.name, f"{PAST}|{besides}")

        def late_roles(cells: pl.Series) -> list[str]:
            unit = arrears_unit(cells.name)
            if has_word(cells.name, r"\D*(90|91|120|180)\D*"):
                return self._free("default_flag", "non_performing") if is_flag(cells) else []
            if is_flag(cells) and (unit is None or has_word(cells.name, r"\D*\d.*|flag")):
                return self._free("watchlist", "forborne")
            if has_word(cells.name, "amount|amt|balance|principal|interest"):
                return []
            return [f"{u}_past_due" for u in ("days", "months") if unit in (u, None)]

        def default_roles(cells: pl.Series) -> list[str]:
            if holds_dates(cells):
                return self._free("default_date")
            if is_flag(cells) and denies(cells.name):
                return self._free("performing")
            if is_flag(cells) and not has_word(cells.name, DEFAULT_HEADING):
                either = ["default_flag"] * (not has_word(cells.name, "performing"))
                return [*self._free("performing"), *self._free(*either)]
            return self._free(*["status"] * (not is_flag(cells)), "default_flag", "non_performing")

        def tells_of_trouble(cells: pl.Series) -> bool:
            stages = [stage_of_status(label) for label in few_labels(cells)]
            by_name = has_word(cells.name, r"status|state|class\w*|category|standing|quality")
            known = sum(map(bool, stages))
            if len(stages) > 1 and not known:
                return name_key(cells.name) in map(name_key, spellings("status"))
            return max(stages, default=0) > 1 and (by_name or known > len(stages) / 2)

        has_days = self.roles.first(["days_past_due", "months_past_due"])
        if "stage" not in self.roles.columns:
            yield Suspect(
                meaning="give the loans' standing in AnaCredit's codes",
                advice=say("turn the codes into 1, 2 or 3 in a column stage"),
                heading=_ANACREDIT,
                matters=lambda cells: numbers_or_none(self.table, cells.name) is not None,
            )
        if not has_days:
            yield Suspect(
                meaning="say since when loans are past due, which decides their stage",
                advice=say("add a column days_past_due"),
                heading=f"{ARREARS}|unpaid|oldest_due",
                matters=lambda cells: (
                    holds_dates(cells) and not has_word(cells.name, r"last|prev\w*|prior|ever")
                ),
            )

        def holds_stages(cells: pl.Series) -> bool:
            named = has_word(cells.name, f"{_BUCKET}|imprmnt|^ifrs_?9$|stadio|etapa")
            return named and self._would_raise("stage", cells.name) is not None

        yield self._as_status(
            "mark loans that were credit-impaired when bought or made",
            lambda _: ["poci"],
            "add a column poci with 1 and 0",
            content=today(r"poci|pcd|pci|(purchased|originated)_\w*impaired"),
        )
        yield self._as_status(
            "mark loans whose risk has risen, which belong in stage 2",
            lambda c: (
                self._free("watchlist", "forborne")
                if "watch" in name_key(c.name)
                else self._free("forborne", "watchlist")
            ),
            "put 2 in a column stage for them",
            content=today(
                r"forb[eo]\w+|fbe|watch(_?list\w*|ed)?|wl|restructur\w+|renegotiat\w+|modified|"
                r"modification|tdr|sicr|special_mention|moratori\w+|probation|stundung",
                "date|by|at|rating|duration",
            ),
        )
        yield self._as_status(
            f"be the stage{self.roles.instead('stage')}",
            lambda _: ["stage"],
            "put 1, 2 or 3 in a column stage",
            content=lambda cells: (
                holds_stages(cells)
                or today(r"stag(e|ing)|stufe", AT_ORIGINATION + "|date|reason")(cells)
            ),
        )
        yield self._as_status(
            "say which loans are in default",
            default_roles,
            "add a column default_flag with 1 and 0",
            content=lambda cells: (
                tells_of_trouble(cells)
                or (is_flag(cells) and has_word(cells.name, rf"({NEGATION})default(ed)?"))
                or today(
                    f"{DEFAULT_HEADING}|performing",
                    f"{PD}|{LGD}|{EAD}|impairment$|rate|allowance|provisions?",
                )(cells)
            ),
        )
        yield self._as_status(
            "say how late loans are, which decides their stage",
            late_roles,
            "add a column days_past_due",
            content=today(
                ARREARS + f"|{_BUCKET}" * (not has_days),
                "fees?" + "|amount|amt|balance|date" * bool(has_days),
            ),
        )
