import polars as pl
import pytest

from migrato.data.readers.evidence import holds_dates, holds_times
from migrato.data.readers.sources import read_table
from migrato.data.readers.units import says_percent, time_unit, words
from migrato.data.readers.unused import Suspect, give, review_unused, varies

SUSPECTS = [
    Suspect(meaning="end ratings", advice=give("--column", "end={}"), heading="valid_to"),
    Suspect(
        meaning="be a kind",
        advice=give("--kind-column"),
        content=lambda cells: cells.is_in(["long", "short"]).any(),
        matters=varies,
    ),
]


def test_headings_are_read_by_their_words():
    assert words("ValidTo (Échéance) EIRRate%") == "valid_to_echeance_eir_rate_pct"
    units = [time_unit(h) for h in ("TermMonths", "days in arrears", "tenor_yrs", "monthly_fee")]
    assert units == ["months", "days", "years", None]
    assert [*map(says_percent, ("LGD %", "lgdpct", "Percent LGD", "lgd"))] == [1, 1, 1, 0]


def test_a_column_that_may_matter_gets_its_own_warning_with_flags(file, advice):
    table = read_table(file("id,Valid To,x,y,note;;1,2020,long,long,a;;2,,short,long,b"))
    assert review_unused(table, ["id"], SUSPECTS) == ["y", "note"]
    assert [advice(caution) for caution in table.cautions] == [
        [["--column", "end=Valid To"], ["--ignore-columns", "Valid To"]],
        [["--kind-column", "x"], ["--ignore-columns", "x"]],
    ]


@pytest.mark.parametrize("names", ["Valid To,x", ["valid_to", "x", "of another file"]])
def test_ignored_columns_are_left_out_with_a_note(file, names):
    table = read_table(file("id,Valid To,x;;1,2020,long;;2,,short"), ignore_columns=names)
    assert (table.columns, table.notes) == (["id"], ["Columns ignored, as asked: Valid To, x."])


@pytest.mark.parametrize(
    ("cell", "day", "time"),
    [
        ("2027-12-31 00:00:00", True, True),
        ("31DEC2027", True, True),
        ("1825", False, True),
        ("BR-12-003", False, False),
    ],
)
def test_days_are_told_from_periods_and_from_codes(cell, day, time):
    cells = pl.Series([cell, None])
    assert (holds_dates(cells), holds_times(cells)) == (day, time)
