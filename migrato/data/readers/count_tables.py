"""Long, wide and defaults-only tables of counts."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from migrato.data import periods
from migrato.data.agencies import is_default, is_withdrawal, rank
from migrato.data.counts import SURVIVED, Counts, check_size
from migrato.data.options import ReadOptions
from migrato.data.readers import axes, columns
from migrato.data.readers.codes import DROPPED, EMPTY, MAX_CODES, Coding, ScaleError, encode
from migrato.data.readers.count_roles import (
    with_flagged_defaults,
    without_deviations,
    without_totals,
)
from migrato.data.readers.ordering import scale_of_categories, scale_of_counts, scale_of_histories
from migrato.data.readers.table import Table
from migrato.data.readers.units import period_unit
from migrato.data.scales import DEFAULT, WITHDRAWN, doubt_direction, listed_scale
from migrato.errors import InputError, flag, listing, name_rows

UNDERSTATED_DEFAULTS = (
    "Column D counts only obligors still in default at the period's end, not those withdrawn or "
    "re-rated after defaulting, so default rates are understated (about threefold in annual data)."
)
_LARGEST_COUNT = 1e12
_ROUNDING = 0.011


@dataclass
class _Cells:
    """One entry per count: its table row, the indices of its two labels, and its value."""

    row: NDArray[np.intp]
    origin: NDArray[np.intp]
    target: NDArray[np.intp]
    value: NDArray[np.float64]
    labels: list[str]
    ordered: bool
    """The file lists the labels in one order throughout."""


def read_counts(
    table: Table, shape: str, roles: dict[str, str], options: ReadOptions, shares: bool = False
) -> Counts:
    """With `shares`, the cells are probabilities, and come back as parts in `_LARGEST_COUNT`."""
    if shape == columns.WIDE:
        table = without_deviations(table, roles["from"])
    if "default_flag" in roles:
        table = with_flagged_defaults(table, roles, options)
    table = without_totals(table, roles)
    period, span = axes.read_periods(table, roles.get("period"), options.date_format)
    sector, sectors = axes.read_sectors(table, roles.get("sector"))
    if sectors:
        table.refuse(sector < 0, roles["sector"], "")
    group = period * max(len(sectors), 1) + sector
    cells = _READERS[shape](table, roles, group)
    if shape != columns.MOVES:
        _refuse_repeats(table, cells, group)
    if shares:
        cells.value = _parts(table, cells, group)
    elif shape in (columns.LONG, columns.WIDE):
        cells.value = _whole_counts(table, roles.get("obligors"), cells, group)
    defaults_only = SURVIVED in cells.labels
    coding = _coding(table, cells, shape, roles, options)
    if shares:
        _refuse_merged_rows(table, cells, coding)
    elif not defaults_only:
        _doubt_no_stayers(table, cells, coding, single=shape == columns.MOVES)
    if coding.default and axes.is_cerep(table):
        table.cautions.append(UNDERSTATED_DEFAULTS)
    check_size(table.source, len(span), len(sectors), len(coding.ratings))
    grid = _tabulate(table, cells, coding, group, len(span) * max(len(sectors), 1))
    grid = grid.reshape(len(span), max(len(sectors), 1), *grid.shape[1:])
    moves = grid[..., : -1 if coding.default else -2]
    if defaults_only:
        moves = np.stack([moves[..., :-1].sum(axis=-1), moves[..., -1]], axis=-1)
    table.cautions.extend(doubt_direction(moves, coding.ratings, options) if coding.default else ())
    overlapping = periods.overlap(span)
    return Counts(
        moves,
        tuple(each.span if overlapping else str(each) for each in span),
        coding.ratings,
        coding.default,
        sectors,
        period_years=(span[0].months or period_unit(roles.get("period", "")) or 12) / 12,
        withdrawn=grid[..., -1] if coding.withdrawn else None,
        withdrawn_label=coding.withdrawn or "NR",
        defaults_only=defaults_only,
        overlapping=overlapping,
        source=table.source,
        notes=(*table.notes, *coding.notes),
        cautions=(*table.cautions, *coding.cautions),
    )


def _refuse_merged_rows(table: Table, cells: _Cells, coding: Coding) -> None:
    origins = [cells.labels[at] for at in np.unique(cells.origin)]
    states = [coding.states.get(label, EMPTY) for label in origins]
    joined = [
        a
        for a, b in zip(origins, states, strict=True)
        if 0 <= b < len(coding.ratings) and states.count(b) > 1
    ]
    if joined:
        raise InputError(
            f"{table.source}: {listing(joined)} would be merged, which takes counts and not "
            "probabilities; keep them apart"
        )


def _doubt_no_stayers(table: Table, cells: _Cells, coding: Coding, single: bool) -> None:
    """A table's rows need a few obligors and outcomes to show it; `single` moves do not."""
    states = np.array([coding.states[label] for label in cells.labels])
    stayed = cells.value[states[cells.origin] == states[cells.target]].sum()
    several = len(np.unique(cells.origin)) < np.count_nonzero(cells.value)
    if not stayed and (single or (several and cells.value.sum() >= 10)):
        table.cautions.append(
            "No row stays in its rating. If the file lists only those who moved, every rate is far "
            "too high: add the obligors that stayed."
        )


def _labels(table: Table, column: str) -> tuple[NDArray[np.int32], list[str]]:
    codes, labels = table.labels(column, MAX_CODES, "ratings")
    table.refuse(codes < 0, column, "")
    return codes, labels


def _values(table: Table, column: str, blank_is_zero: bool = False) -> NDArray[np.float64]:
    values = table.numbers(column, whole=True)
    if blank_is_zero:
        blank = table.cells[column].fill_null("-").is_in(["-", "."]).to_numpy()
        values = np.where(blank, 0, values)
    table.refuse(np.isnan(values), column, "is not a count")
    table.refuse(values < 0, column, "is negative, and a count cannot be")
    table.refuse(values > _LARGEST_COUNT, column, "is too large for a count")
    return values


def _long(table: Table, roles: dict[str, str], group: NDArray[np.intp]) -> _Cells:
    origin, origins = _labels(table, roles["from"])
    target, targets = _labels(table, roles["to"])
    order = origins + targets if SURVIVED in targets else targets + origins
    labels = list(dict.fromkeys(order))
    origin_at = np.array([labels.index(label) for label in origins])[origin]
    target_at = np.array([labels.index(label) for label in targets])[target]
    by_row = np.lexsort((origin, group))
    same_row = (np.diff(group[by_row]) == 0) & (np.diff(origin[by_row]) == 0)
    ordered = bool((np.diff(target_at[by_row])[same_row] >= 0).all()) and all(
        labels.index(first) < labels.index(second) for first, second in pairwise(origins)
    )
    values = _values(table, roles["count"]) if "count" in roles else np.ones(len(table))
    return _Cells(np.arange(len(table)), origin_at, target_at, values, labels, ordered)


def _moves(table: Table, roles: dict[str, str], group: NDArray[np.intp]) -> _Cells:
    """One row for each obligor and period. One with no `from` is new, and with no `to` has left."""
    origin, target = table.cells[roles["from"]], table.cells[roles["to"]]
    if (gone := (target.is_null() & origin.is_not_null()).to_numpy()).any():
        table.cautions.append(
            f"An empty '{roles['to']}' is read as withdrawn: {name_rows(table.rows[gone])}."
        )
    if "id" in roles:
        keys = table.cells[[roles[role] for role in ("id", "period") if role in roles]]
        if (again := (keys.is_duplicated() & keys[roles["id"]].is_not_null()).to_numpy()).any():
            table.fail(
                again,
                "an obligor has several rows in one period, and would count twice. If each row is "
                f"a change, read them as histories with {flag('--rating-column', roles['to'])}; "
                "if each stands for another obligor, give --id-column none",
            )
    table.notes.append("Each row counts one obligor.")
    filled = table.cells.with_columns(pl.col(roles["from"], roles["to"]).fill_null("NR"))
    return _long(replace(table, cells=filled), roles, group)


def _wide(table: Table, roles: dict[str, str], group: NDArray[np.intp]) -> _Cells:
    labels = table.value_columns(besides=roles.values())
    origin, origins = _labels(table, roles["from"])
    located = [listed_scale(labels, "").locate(label) for label in origins]
    given = list(labels)
    if all(rank(label) is not None for label in origins if not is_default(label)):
        # A cross-tabulation has no column for a rating in which nobody ends.
        taken = {rank(label) for label in labels}
        lettered = all(label.isalpha() for label in (*labels, *origins))
        absent = [
            a for a, b in zip(origins, located, strict=True) if not b and rank(a) not in taken
        ]
        labels += absent if lettered or len(labels) > 10 else []
        located = [listed_scale(labels, "").locate(label) for label in origins]
    strays = [at for at, label in enumerate(located) if label is None]
    table.refuse(np.isin(origin, strays), roles["from"], "is not a state that has a column")
    values = np.column_stack([_values(table, label, blank_is_zero=True) for label in given])
    if blanks := sum(table.cells[label].null_count() for label in given):
        table.cautions.append(f"Empty cells were read as counts of zero: {blanks:,} of them.")
    row, target = np.indices(values.shape).reshape(2, -1)
    origin_at = np.array([labels.index(str(label)) for label in located])[origin]
    return _Cells(row, origin_at[row], target, values.ravel(), labels, ordered=True)


def _defaults(table: Table, roles: dict[str, str], group: NDArray[np.intp]) -> _Cells:
    origin, ratings = _labels(table, roles["rating"])
    obligors, defaults = _values(table, roles["obligors"]), _values(table, roles["defaults"])
    for role, values in (("obligors", obligors), ("defaults", defaults)):
        table.refuse(values % 1 != 0, roles[role], "is not a whole number of obligors")
    table.refuse(defaults > obligors, roles["defaults"], "is more than the number of obligors")
    outcomes = {SURVIVED: obligors - defaults, "Default" if "D" in ratings else "D": defaults}
    if "withdrawals" in roles:
        outcomes["NR"] = _values(table, roles["withdrawals"], blank_is_zero=True)
        outcomes[SURVIVED] -= outcomes["NR"]
        wrong = (outcomes[SURVIVED] < 0) | (outcomes["NR"] % 1 != 0)
        table.refuse(wrong, roles["withdrawals"], "is not a count of obligors who did not default")
    by_group = np.argsort(group, kind="stable")
    ordered = bool((np.diff(origin[by_group])[np.diff(group[by_group]) == 0] >= 0).all())
    labels = [*ratings, *outcomes]
    row, outcome = np.indices((len(table), len(outcomes))).reshape(2, -1)
    values = np.column_stack(list(outcomes.values())).ravel()
    return _Cells(row, origin[row].astype(np.intp), len(ratings) + outcome, values, labels, ordered)


_READERS = {
    columns.LONG: _long,
    columns.MOVES: _moves,
    columns.WIDE: _wide,
    columns.DEFAULTS: _defaults,
}


def _rows_of(table: Table, cells: _Cells, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.bincount(cells.row[chosen], minlength=len(table)) > 0


def _refuse_repeats(table: Table, cells: _Cells, group: NDArray[np.intp]) -> None:
    size = len(cells.labels)
    key = (group[cells.row] * size + cells.origin) * size + cells.target
    distinct, times = np.unique(key, return_counts=True)
    if (times > 1).any():
        table.fail(
            _rows_of(table, cells, key == distinct[times.argmax()]),
            "the same count is given more than once; if another column tells them apart, "
            "name it with --period-column, --sector-column or --where",
        )


def _row_totals(
    cells: _Cells, group: NDArray[np.intp]
) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.bool_]]:
    """Each cell's cohort, that cohort's total, and whether it is about 1 or 100, or nothing."""
    _, cohort = np.unique(group[cells.row] * len(cells.labels) + cells.origin, return_inverse=True)
    totals = np.bincount(cohort, cells.value)[cohort].astype(float)
    is_share = (abs(totals - 1) < _ROUNDING) | (abs(totals / 100 - 1) < _ROUNDING) | (totals == 0)
    return cohort, totals, is_share


def _parts(table: Table, cells: _Cells, group: NDArray[np.intp]) -> NDArray[np.float64]:
    _, totals, is_share = _row_totals(cells, group)
    if not is_share.all():
        table.fail(
            _rows_of(table, cells, ~is_share), "the probabilities add up to neither 1 nor 100"
        )
    return np.round(cells.value / np.where(totals > 0, totals, 1) * _LARGEST_COUNT)


def _whole_counts(
    table: Table, sizes_column: str | None, cells: _Cells, group: NDArray[np.intp]
) -> NDArray[np.float64]:
    """The counts as they are; or, from shares and cohort sizes, the nearest whole numbers."""
    cohort, totals, is_share = _row_totals(cells, group)
    fractional = cells.value % 1 != 0
    sizes = None if sizes_column is None else _values(table, sizes_column)[cells.row]
    if sizes is not None and is_share.all() and not np.allclose(sizes, totals, rtol=_ROUNDING):
        table.cautions.append("Counts were rebuilt from rounded rates and the cohort sizes.")
        return _apportion(cells.value / np.maximum(totals, 1e-300) * sizes, cohort)
    signed = table.cells.select(pl.any_horizontal(pl.all().str.contains(r"\d ?%$"))).to_series()
    if is_share.all():
        fractional |= signed.fill_null(False).to_numpy()[cells.row]
    if fractional.any():
        table.fail(
            _rows_of(table, cells, fractional),
            "these are percentages or rates, not counts; add each cohort's size in a column "
            "called obligors, or use 'migrato classical' with --probabilities"
            if is_share.mean() > 0.5
            else f"the count {cells.value[fractional][0]:g} is not a whole number",
        )
    if sizes is not None and (wrong := sizes != totals).any():
        table.fail(_rows_of(table, cells, wrong), f"the counts do not add up to {sizes_column}")
    if sizes is None and cohort.max() > 0 and (totals == 100).all():
        table.cautions.append("Every row adds up to 100: these may be percentages, not counts.")
    return cells.value


def _apportion(quotas: NDArray[np.float64], cohort: NDArray[np.intp]) -> NDArray[np.float64]:
    """Round so that each cohort keeps its size: the largest remainders go up."""
    whole = np.floor(quotas)
    spare = np.round(np.bincount(cohort, quotas - whole))
    order = np.lexsort((whole - quotas, cohort))
    rank = np.arange(len(order)) - np.searchsorted(cohort[order], cohort[order])
    whole[order] += rank < spare[cohort[order]]
    return whole


def _coding(
    table: Table, cells: _Cells, shape: str, roles: dict[str, str], options: ReadOptions
) -> Coding:
    labels = np.array(cells.labels)
    stays_rated = ~np.array([is_withdrawal(label) for label in labels])[cells.target]
    moving = (cells.value > 0) & (cells.origin != cells.target) & stays_rated
    infer = partial(
        scale_of_counts,
        options=options,
        ordered=cells.ordered,
        origins=set(labels[np.unique(cells.origin)]),
        left=set(labels[np.unique(cells.origin[moving])]),
    )
    order = table.orders.get(roles.get("to") or roles.get("from") or roles["rating"], ())
    if shape == columns.MOVES or scale_of_categories(order, options):
        infer = partial(scale_of_histories, options=options, order=order)
    try:
        return encode([label for label in cells.labels if label != SURVIVED], options, infer)
    except ScaleError as error:
        if not error.codes:
            raise InputError(f"{table.source}: {error}") from None
        unknown = np.isin(labels, error.codes)
        table.fail(
            _rows_of(table, cells, unknown[cells.origin] | unknown[cells.target]), str(error)
        )


def _tabulate(
    table: Table, cells: _Cells, coding: Coding, group: NDArray[np.intp], groups: int
) -> NDArray[np.int64]:
    """Counts by group, rating and destination; the last two are default and withdrawn."""
    size = len(coding.ratings)
    states = np.array([coding.states.get(label, 0) for label in cells.labels])
    origin, target = states[cells.origin], states[cells.target]
    if (empty := (origin == EMPTY) | (target == EMPTY)).any():
        table.fail(_rows_of(table, cells, empty), "a rating is missing")
    dropped = (origin == DROPPED) | (target == DROPPED)
    unrated = ~dropped & (origin >= size)
    for left_out, why in ((dropped, "have a dropped code"), (unrated, "start without a rating")):
        if total := cells.value[left_out].sum():
            rows = name_rows(table.rows[_rows_of(table, cells, left_out & (cells.value > 0))])
            table.notes.append(f"Left out {total:,.0f} obligor-periods that {why}: {rows}.")
    cured = cells.value[(origin == DEFAULT) & (target < size) & ~dropped].sum()
    if cured > cells.value[(target == DEFAULT) & (origin < size) & ~dropped].sum():
        table.cautions.append(
            "More obligors leave default than enter it, so the table may be the wrong way round. "
            "Its rows, or the column 'from', must give the rating at the start."
        )
    target = np.select([target == DEFAULT, target == WITHDRAWN], [size, size + 1], target)
    kept = ~dropped & ~unrated
    grid = np.zeros((groups, size, size + 2))
    np.add.at(grid, (group[cells.row][kept], origin[kept], target[kept]), cells.value[kept])
    if not grid.any():
        raise InputError(f"{table.source}: every count is zero")
    return grid.astype(np.int64)
