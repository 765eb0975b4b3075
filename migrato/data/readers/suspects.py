"""The unused columns of histories and counts that may bear on the result."""

import re
from dataclasses import replace

import polars as pl

from migrato.data.agencies import is_default
from migrato.data.options import ReadOptions
from migrato.data.periods import recognise
from migrato.data.readers import columns, evidence
from migrato.data.readers.actions import marks_exits, read_default_flags
from migrato.data.readers.table import Table
from migrato.data.readers.units import has_word, words
from migrato.data.readers.unused import Suspect, any_yes, give, is_flag, keep_one, varies
from migrato.data.readers.vocabulary import ARREARS, DEFAULT_HEADING, arrears_unit
from migrato.errors import InputError, flag

_AGENCY = r"(?i)^(s ?& ?p|standard (&|and) poor|moody|fitch|dbrs|kroll|kbra|egan)"
_TYPE = (
    r"(?i)\b(long|short)[- _]?term\b|\b(local|foreign|domestic)[- _]?(currency|ccy)\b"
    r"|\bnational[- _]scale\b|\bsubordinated?\b|^(LT|ST|LC|FC|LT[- _]?[LF]C)$"
)
_EXIT = (
    r"end|ends|ended|until|to$|to_(date|dt)|thru|exp|date_fin|datbi|expir\w*|matur\w*|withdraw\w*"
    r"|exit\w*|clos(e|ed|ing|ure)|stop|terminat\w*|redemption|redeemed|repa(id|yment)|paid_?off"
    r"|pay_?off|left|cancel\w*|bis|ende"
)
_WORKFLOW = r"status|state\d?|version|approval|workflow"
_VOID = r"rejected|declined|draft|proposed|pending|deleted|void(ed)?|invalid"


def suspects_of(
    table: Table, shape: str, roles: dict[str, str], options: ReadOptions
) -> list[Suspect]:
    """A role that has its column, or that was given as `none`, needs no other."""
    by_role = _of_any()
    if shape == columns.HISTORIES:
        by_role += _of_histories(table, roles, options)
    elif shape == columns.BY_DATE:
        by_role += _beside_dates(table)
    else:
        by_role += _of_counts(table, shape, roles)
    taken = {*options.columns, *roles}
    return [suspect for role, suspect in by_role if role not in taken]


_DEFAULT_DATE = Suspect(
    meaning="say when obligors defaulted",
    advice=give("--default-date-column"),
    heading=f"{DEFAULT_HEADING}|credit_event",
    matters=evidence.may_hold_times,
)


def _default_flags(table: Table, rating: str, dated: bool = True) -> Suspect:
    """Flags, and stages or arrears, that put in default a row whose rating does not."""

    def matters(cells: pl.Series) -> bool:
        try:
            flagged = read_default_flags(replace(table, notes=[]), cells.name)
        except InputError:
            return False
        return not all(map(is_default, table.cells[rating].filter(flagged).fill_null("").unique()))

    def advice(cells: pl.Series) -> str:
        ahead = dated and has_word(cells.name, r"\w*(12m|1y)|12_?months?|next|forward|fwd|within")
        return f"give {flag('--default-flag-column', cells.name)}" + " --default-within 1Y" * ahead

    return Suspect(
        meaning="mark defaults",
        advice=advice,
        heading=f"{DEFAULT_HEADING}|event|failure",
        content=lambda cells: (
            (
                (has_word(cells.name, ARREARS) and arrears_unit(cells.name) is not None)
                or re.fullmatch(r"((ifrs_?9?|ecl)_)?stage", words(cells.name)) is not None
            )
            and not has_word(cells.name, "amount|amt|balance|max|ever|fees?")
            and not (is_flag(cells) or has_word(rating, ARREARS))
        ),
        matters=matters,
    )


def _of_any() -> list[tuple[str, Suspect]]:
    return [
        (
            "",
            Suspect(
                meaning="tell the ratings of several agencies apart",
                advice=keep_one,
                heading="agency",
                content=evidence.mostly(_AGENCY),
                matters=varies,
            ),
        ),
        (
            "",
            Suspect(
                meaning="tell several types of rating apart",
                advice=keep_one,
                heading=r"rating_(\w+_)?(type|term|scale|currency|model|system)|seniority|scenario"
                r"|(currency|debt|scale)_type|sec_category",
                content=evidence.mostly(_TYPE),
                matters=varies,
            ),
        ),
    ]


def _of_histories(
    table: Table, roles: dict[str, str], options: ReadOptions
) -> list[tuple[str, Suspect]]:
    found = {
        "default_flag": _default_flags(table, roles["rating"]),
        "default_date": _DEFAULT_DATE,
        "action": Suspect(
            meaning="mark withdrawals or defaults",
            advice=give("--action-column"),
            content=lambda cells: marks_exits(cells, table.cells[roles["rating"]]),
        ),
        "end_date": Suspect(
            meaning="say when ratings end",
            advice=give("--end-date-column"),
            heading=_EXIT,
            content=lambda cells: (
                evidence.later_dates(table, roles["date"], cells, options)
                and not evidence.finer_times(table, roles, cells)
            ),
            matters=lambda cells: not options.snapshots and evidence.may_hold_times(cells),
        ),
        "instrument": Suspect(
            meaning="name the instrument that each rating is for",
            advice=give("--instrument-column"),
            heading=r"instrument|bond|issue|tranche|facility|security|loan|contract|deal|isin|cusip",
            matters=lambda cells: (
                not has_word(
                    cells.name, r"date|dt|type|amount|amt|age|size|balance|rate|status|value|ratio"
                )
                and evidence.several_for_one(table.cells[roles["id"]], cells)
            ),
        ),
    }
    rivals = [
        Suspect(
            meaning="say how loans ended, in codes that are not known",
            advice=lambda cells: (
                f"write Repaid or Default for them and give {flag('--action-column', cells.name)}"
            ),
            heading=r"zero_bal(ance)?_code|(exit|closure|termination)_(code|reason)",
        ),
        Suspect(
            meaning="mark rows that never took effect",
            advice=keep_one,
            content=lambda cells: (
                (has_word(cells.name, _VOID) and any_yes(cells))
                or (
                    len(values := evidence.some_values(cells)) <= 10
                    and has_word(cells.name, _WORKFLOW)
                    and any(re.fullmatch(_VOID, words(v)) for v in values)
                )
            ),
            matters=varies,
        ),
        Suspect(
            meaning="give moves that the obligors' other rows do not show",
            advice=lambda cells: _as_moves(roles["rating"], cells.name),
            content=lambda cells: evidence.other_end_of_moves(table, roles, cells, options),
        ),
        Suspect(
            meaning=f"identify the obligors better than '{roles['id']}' does",
            advice=give("--id-column"),
            content=lambda cells: evidence.better_id(table.cells[roles["id"]], cells),
            matters=lambda _: "id" not in options.columns,
        ),
        Suspect(
            meaning=f"date the rows better than '{roles['date']}' does",
            advice=give("--date-column"),
            content=lambda cells: (
                "date" not in options.columns
                and not has_word(cells.name, f"{evidence.OTHER_DATES}|{_EXIT}|{DEFAULT_HEADING}")
                and evidence.holds_times(cells)
            ),
            matters=lambda cells: evidence.finer_times(table, roles, cells),
        ),
        Suspect(
            meaning=f"hold the ratings to count, where it differs from '{roles['rating']}'",
            advice=give("--rating-column"),
            content=lambda cells: (
                "rating" not in options.columns
                and evidence.rival_rating(table.cells[roles["rating"]], cells)
            ),
        ),
        Suspect(
            meaning="tell apart the different ratings that obligors have on one day",
            advice=keep_one,
            content=lambda cells: evidence.explains_conflicts(table, roles, cells),
        ),
    ]
    return [*found.items(), *(("", suspect) for suspect in rivals)]


def _beside_dates(table: Table) -> list[tuple[str, Suspect]]:
    dated = columns.date_columns(table)
    like, latest = next(iter(dated)), table.cells[list(dated)[-1]]
    ratings = Suspect(
        meaning="hold the ratings of another date or agency",
        advice=lambda _: f"head the columns to count, and no others, like '{like}'",
        content=lambda cells: bool(re.search(r"\d\d", cells.name)),
        matters=lambda cells: evidence.hold_ratings(cells, table.cells[like]),
    )
    events = Suspect(
        meaning="mark withdrawals or defaults",
        advice=lambda _: "write NR or D in the column of the date",
        heading=DEFAULT_HEADING,
        content=lambda cells: marks_exits(cells, latest),
        matters=lambda cells: any_yes(cells) or marks_exits(cells, latest),
    )
    return [("default_date", _DEFAULT_DATE), ("", events), ("", ratings)]


def _as_moves(rating: str, other: str) -> str:
    origin, target = (rating, other) if has_word(other, "next") else (other, rating)
    return f"give {flag('--from-column', origin)} {flag('--to-column', target)}"


def _of_counts(table: Table, shape: str, roles: dict[str, str]) -> list[tuple[str, Suspect]]:
    found = [
        (
            "period",
            Suspect(
                meaning="give each row's period",
                advice=give("--period-column"),
                content=evidence.holds_times,
                matters=lambda cells: varies(cells) or bool(recognise(cells.drop_nulls()[0])),
            ),
        ),
        (
            "",
            Suspect(
                meaning="say how long each cohort was followed",
                advice=lambda _: "label the periods by their spans, as 2001-01-01..2005-12-31",
                heading="horizon|tenor|window|period_end|end_date|years|months",
                matters=lambda cells: not cells.drop_nulls().is_in(["1", "1Y", "1y"]).all(),
            ),
        ),
    ]
    if shape == columns.DEFAULTS:
        withdrawals = Suspect(
            meaning="count the withdrawals among the obligors",
            advice=give("--withdrawals-column"),
            heading=r"withdraw\w*|nr|wr|exits?|leavers|censored",
            matters=lambda cells: bool(cells.str.contains("[1-9]").any()),
        )
        found.append(("withdrawals", withdrawals))
    if shape == columns.MOVES:
        counts = Suspect(
            meaning="say how many obligors each row stands for",
            advice=give("--count-column"),
            heading=r"count|cnt|num\w*|obligors|issuers|weight|anzahl|qty|total",
            content=lambda _: "id" not in roles,
            matters=lambda cells: (
                evidence.some_values(cells).str.contains(r"^\d[\d,. %]*$").sum()
                > len(evidence.some_values(cells)) / 2
            ),
        )
        dates = replace(_DEFAULT_DATE, advice=lambda _: f"write D in '{roles['to']}' for them")
        flags = _default_flags(table, roles["to"], dated=False)
        found = [("default_flag", flags), ("default_flag", dates), *found, ("count", counts)]
    return found
