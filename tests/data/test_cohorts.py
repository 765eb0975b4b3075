"""The vectorised counting, held against a plain loop over obligors."""

import calendar
import warnings
from collections import Counter, defaultdict
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from migrato.data import read
from migrato.errors import MigratoWarning

RATINGS = ["A", "B", "C"]
WORST_LAST = [*RATINGS, "NR", "D"]
START, END = date(1999, 12, 31), date(2002, 12, 31)
MONTH_ENDS = [day.date() for day in pd.date_range(START, END, freq="ME")]

# Period ends and the days beside them are where an off-by-one would show.
near_ends = st.builds(
    lambda day, shift: max(START, day + timedelta(shift)),
    st.sampled_from(MONTH_ENDS[::3]),
    st.integers(-1, 1),
)
days = near_ends | st.dates(START, END + timedelta(40))
rows = st.tuples(
    st.sampled_from(["7", "007", "x"]),
    days,
    st.sampled_from([*WORST_LAST, None]),
    st.sampled_from("ST"),
)
conventions = st.fixed_dictionaries(
    {
        "same_day": st.sampled_from(["worst", "best", "last"]),
        "after_default": st.sampled_from(["rejoin", "exclude", "cure"]),
        "after_withdrawal": st.sampled_from(["resume", "wait"]),
    }
)


def quietly(table, **options):
    frame = pd.DataFrame(table, columns=["id", "date", "rating", "sector"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MigratoWarning)
        return read(frame, scale="A,B,C", default="D", **options)


def paths(table, same_day, after_default, **_):
    by_day = defaultdict(lambda: defaultdict(list))
    for obligor, day, rating, sector in table:
        if rating and day <= END:
            by_day[obligor][day].append((rating, sector))
    for history in by_day.values():
        path = []
        for day, rivals in sorted(history.items()):
            sign = -1 if same_day == "best" else 1
            chosen = max(rivals, key=lambda r: (sign * WORST_LAST.index(r[0]), r[1]))
            path.append((day, *(rivals[-1] if same_day == "last" else chosen)))
            if path[-1][1] == "D" and after_default == "exclude":
                break
        yield path


def plain_cohorts(table, edges, steps, options):
    found = Counter()
    for path in paths(table, **options):
        for cohort, (start, end) in enumerate(zip(edges, edges[steps:], strict=False)):
            earlier = [record for record in path if record[0] <= start]
            if not earlier or earlier[-1][1] not in RATINGS:
                continue
            _, origin, sector = earlier[-1]
            outcome = origin
            for day, rating, _ in path:
                if start < day <= end:
                    outcome = rating
                    if rating == "D" and options["after_default"] != "cure":
                        break
                    if rating == "NR" and options["after_withdrawal"] == "wait":
                        break
            found[cohort, sector, origin, outcome] += 1
    return found


def as_counter(counts):
    table = counts.to_frame().query("count > 0")
    return {
        (counts.periods.index(period), sector, origin, target): count
        for period, origin, target, count, sector in table.itertuples(index=False)
    }


@settings(max_examples=100)
@given(st.lists(rows, max_size=25), conventions, st.sampled_from([1, 3, 6, 12]), st.integers(1, 3))
def test_cohorts_match_a_loop_over_obligors(table, options, months, steps):
    table = [*table, ("anchor", START, "A", "S")]
    counts = quietly(table, end=END, **options).to_counts(f"{months}M", f"{months * steps}M")
    assert as_counter(counts) == plain_cohorts(table, MONTH_ENDS[::months], steps, options)
    assert counts.overlapping == (steps > 1)


@given(st.lists(rows, max_size=25), conventions, st.sampled_from([3, 12]))
def test_exposure_matches_a_loop_over_days(table, options, months):
    table = [*table, ("anchor", START, "A", "S"), ("other", START, "A", "T")]
    exposure = quietly(table, end=END, **options).to_counts(f"{months}M").exposure
    events, years = np.zeros_like(exposure.events), np.zeros_like(exposure.years_at_risk)
    for path in paths(table, **options):
        changes = {day: (rating, sector) for day, rating, sector in path}
        rating, sector = changes.get(START, (None, None))
        for day in (START + timedelta(n + 1) for n in range((END - START).days)):
            new = changes.get(day, (rating, sector))
            if rating in RATINGS:
                period = (12 * (day.year - 2000) + day.month - 1) // months
                cell = (period, "ST".index(sector), RATINGS.index(rating))
                years[cell] += 1 / (12 * calendar.monthrange(day.year, day.month)[1])
                if new[0] not in (rating, "NR"):
                    events[(*cell, "ABCD".index(new[0]))] += 1
            rating, sector = new
    assert np.array_equal(exposure.events, events)
    assert exposure.years_at_risk == pytest.approx(years, abs=1e-12)


@given(st.lists(rows, max_size=25), st.randoms(use_true_random=False))
def test_row_order_never_matters(table, random):
    table = [*table, ("anchor", START, "A", "S")]
    shuffled = random.sample(table, len(table))
    first, second = (quietly(each, end=END).to_counts("6M") for each in (table, shuffled))
    assert first.to_frame().equals(second.to_frame())


@given(st.lists(st.lists(st.sampled_from([*WORST_LAST, None]), min_size=4, max_size=4), max_size=8))
def test_snapshots_count_only_neighbouring_dates(panel):
    panel = [*panel, ["A"] * 4]
    table = [
        (obligor, day, rating, "S")
        for obligor, ratings in enumerate(panel)
        for day, rating in zip(MONTH_ENDS[::12], ratings, strict=True)
        if rating
    ]
    expected = Counter(
        (year, "S", ratings[year], ratings[year + 1] or "NR")
        for ratings in panel
        for year in range(3)
        if ratings[year] in RATINGS
    )
    assert as_counter(quietly(table, snapshots=True).to_counts()) == expected
