"""The state that each row of rating histories gives: its rating, unless another column ends it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from migrato.data.cleaning import Cleaning
from migrato.data.options import ReadOptions
from migrato.data.readers.actions import read_actions, read_default_flags
from migrato.data.readers.codes import DROPPED, EMPTY, MAX_CODES, Coding, ScaleError, encode
from migrato.data.readers.history_times import NO_TIME, Times, span_in_ticks
from migrato.data.readers.ordering import scale_of_histories
from migrato.data.readers.table import Table
from migrato.data.readers.units import has_word
from migrato.data.scales import DEFAULT, WITHDRAWN
from migrato.errors import InputError

type States = NDArray[np.int8]


def read_ratings(table: Table, column: str, options: ReadOptions) -> tuple[States, Coding]:
    most = MAX_CODES * (20 if options.in_arrears else 1)
    codes, labels = table.labels(column, most, "ratings")
    if not labels:
        raise InputError(f"{table.source}: column '{column}' holds no ratings")
    order: Sequence[str] = table.orders.get(column, ())
    try:
        infer = partial(scale_of_histories, options=options, order=order)
        coding = encode(sorted(labels), options, infer)
    except ScaleError as error:
        if not error.codes:
            raise InputError(f"{table.source}: {error}") from None
        table.fail(np.isin(codes, np.flatnonzero(np.isin(labels, error.codes))), str(error))
    return coding.lookup(labels)[codes], coding


def with_events(
    table: Table,
    roles: dict[str, str],
    state: States,
    times: Times,
    options: ReadOptions,
    cleaning: Cleaning,
) -> tuple[States, Times, NDArray[np.bool_]]:
    """Apply any default flag and action. Also gives the rows that are withdrawn on default."""
    final = np.zeros(len(table), bool)
    if options.events_at and (times.stop is None or not roles.keys() & {"action", "default_flag"}):
        raise InputError(
            f"{table.source}: --events-at needs end dates, and a column of actions or default flags"
        )
    if options.default_within is not None and "default_flag" not in roles:
        raise InputError(f"{table.source}: --default-within needs a --default-flag-column")
    for role in ("action", "default_flag"):
        if (column := roles.get(role)) is None:
            continue
        if role == "action":
            event = np.where(state != DROPPED, read_actions(table, column), EMPTY)
        else:
            event = np.where(read_default_flags(table, column), DEFAULT, EMPTY)
        if role == "default_flag" and options.default_within is not None:
            due = times.start + span_in_ticks(
                options.default_within, times.dated, "--default-within"
            )
            due = np.where((event == DEFAULT) & (times.start != NO_TIME), due, NO_TIME)
            times = replace(
                times,
                default=due
                if times.default is None
                else np.where(times.default == NO_TIME, due, times.default),
            )
            continue
        if times.stop is not None:
            closing = (event != EMPTY) & (state < WITHDRAWN) & (times.stop != NO_TIME)
            if closing.any() and _at_the_end(table, column, options):
                earlier = NO_TIME if times.default is None else times.default
                ended = np.where(closing & (event == DEFAULT), times.stop, earlier)
                times, event = replace(times, default=ended), np.where(closing, EMPTY, event)
        if role == "action":
            final = (event != EMPTY) & (np.maximum(event, state) == DEFAULT)
            for kind, name in ((WITHDRAWN, "withdrawn"), (DEFAULT, "in default")):
                changed = table.rows[(event == kind) & (state < kind)]
                cleaning.record(f"{name} by its action", "whatever the rating", changed)
        else:
            flagged = table.rows[event == DEFAULT]
            cleaning.record("default flag", "in default, whatever the rating", flagged)
        state = np.where(event == EMPTY, state, np.maximum(event, state)).astype(np.int8)
    return state, times, final


def _at_the_end(table: Table, column: str, options: ReadOptions) -> bool:
    """Whether a column says how each spell ended, and not what held while it lasted."""
    named = has_word(column, "reason|outcome|end|exit|event")
    when = options.events_at or ("end" if named else "start")
    table.notes.append(f"What '{column}' marks happens at the {when} of its spell.")
    if not (options.events_at or named):
        table.cautions.append(
            f"What '{column}' marks is taken to hold from the start of its spell. If it says how "
            "the spell ended, give --events-at end; if not, --events-at start."
        )
    return when == "end"
