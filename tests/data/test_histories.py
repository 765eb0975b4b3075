from datetime import date

import numpy as np
import pandas as pd
import pytest

from migrato.data import Counts, Histories, clock, read
from migrato.errors import InputError, MigratoWarning


@pytest.fixture
def histories(file):
    def make(rows, header="id,date,rating", **options):
        return read(file(f"{header};;{rows}"), **options)

    return make


def touched(data):
    return data.cleaning.rows().groupby("rule", observed=True)["row"].agg(list).to_dict()


def test_the_clock_gives_back_its_days():
    days = np.arange("1899-12-01", "2101-02-01", dtype="datetime64[D]")
    ticks = clock.to_ticks(days)
    assert (np.diff(ticks) > 0).all()
    assert np.array_equal(clock.to_days(ticks), days)


def test_ids_are_text(histories, cells):
    data = histories("007,2019-12-31,A;;7,2019-12-31,BB;;NA,2019-12-31,B;;7,2020-12-31,B")
    assert cells(data) == {"2020 A A": 1, "2020 BB B": 1, "2020 B B": 1}


def test_a_move_in_the_last_period_counts(histories, cells):
    data = histories("1,2019-12-31,A;;2,2019-12-31,A;;2,2020-12-31,B")
    assert cells(data) == {"2020 A A": 1, "2020 A B": 1}
    assert data.states == ("AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D")


@pytest.mark.parametrize(
    ("after_default", "expected"),
    [
        ("rejoin", {"2020 B D": 1, "2021 CCC CCC": 1}),
        ("exclude", {"2020 B D": 1}),
        ("cure", {"2020 B CCC": 1, "2021 CCC CCC": 1}),
    ],
)
def test_a_default_inside_the_period(histories, cells, after_default, expected):
    rows = "1,2019-11-30,B;;1,2020-03-15,B;;1,2020-06-15,D;;1,2020-09-15,CCC"
    assert cells(histories(rows, end="2021-12-31", after_default=after_default)) == expected


def test_late_entrants_and_withdrawals_are_at_risk_only_while_rated(histories, cells):
    rows = "1,2019-12-31,A;;1,2020-03-31,WR;;2,2020-06-30,BB"
    counts = histories(rows, end=date(2022, 6, 30)).to_counts()
    assert cells(counts) == {"2020 A NR": 1, "2021 BB BB": 1}
    assert counts.exposure.years_at_risk[:, 0, [2, 4]].tolist() == [[0.25, 0.5], [0, 1]]
    assert Counts.from_dataset(counts.to_dataset()).exposure.years_at_risk.sum() == 1.75


def test_periods_can_count_back_from_the_last_date(histories, cells, file):
    rows = "1,2020-01-01,A;;1,2021-01-01,BB"
    with pytest.raises(InputError, match=r"no whole period.*--anchor end"):
        histories(rows).to_counts()
    counts = histories(rows, anchor="end").to_counts()
    assert cells(counts) == {"2020-01-02..2021-01-01 A BB": 1}
    assert cells(read(counts.to_frame())) == cells(counts)


def test_each_rule_lists_its_rows(histories):
    data = histories(
        "1,2019-12-31,A;;1,2020-02-01,;;1,2020-03-01,B;;1,2020-03-01,BB;;1,2020-03-01,B;;"
        "1,2020-04-01,B-;;1,2020-05-01,D;;1,2020-06-01,NR;;1,2020-07-01,CCC;;2,2020-01-01,NR;;"
        "2,2020-02-01,XX;;,2020-02-01,A;;1,2021-05-01,B",
        end="2020",
        drop="XX",
        skip_incomplete=True,
    )
    assert touched(data) == {
        "empty rating": [3],
        "same-day conflict": [5],
        "duplicate": [6],
        "unchanged": [7],
        "still in default": [9],
        "re-rated after default": [10],
        "no rating yet": [11],
        "dropped code": [12],
        "no id or date": [13],
        "after the end": [14],
    }
    notes = " ".join(data.to_counts().notes)
    assert "Empty rating, 1 row" in notes and "on one day: worst" in notes
    assert list(data.to_frame()["rating"]) == ["A", "B", "D", "NR", "CCC", "NR"]


def test_cleaned_histories_read_back(histories, cells):
    data = histories(
        "a,2019-12-31,A,x;;a,2020-12-31,SD,x;;b,2019-01-01,B+,y", "id,date,rating,sector"
    )
    assert cells(Histories.from_frame(data.to_frame())) == cells(data)


def test_an_empty_sector_is_the_obligors_own(histories, cells):
    rows = "1,2019-12-31,A,;;1,2020-05-01,B,x;;1,2020-06-01,BB,;;2,2019-12-31,A,;;3,2019-12-31,A,y"
    data = histories(rows, "id,date,rating,sector", end="2021")
    assert set(cells(data)) >= {"2020 A BB x", "2021 BB BB x", "2020 A A (no sector)", "2020 A A y"}
    assert touched(data)["empty sector"] == [2, 4, 5]


PANEL = ";;".join(
    f"{obligor},{year}-12-31,{rating}"
    for obligor, ratings in enumerate(["AAAA", "A-BB", "BB--", "BBBB"])
    for year, rating in enumerate(ratings, 2019)
    if rating != "-"
)


def test_a_file_that_looks_like_snapshots_is_pointed_out(histories):
    with pytest.warns(MigratoWarning, match="looks like regular snapshots. In 2 cases"):
        histories(PANEL)


def test_in_snapshots_a_gap_is_not_a_transition(histories, cells):
    data = histories(PANEL, snapshots=True)
    found = cells(data)
    assert found["2020 A NR"] == found["2021 B NR"] == 1
    assert not any(key.endswith("A B") for key in found)
    with pytest.raises(InputError, match="1 year apart"):
        data.to_counts("3M")


@pytest.mark.parametrize(
    ("first", "second", "period"),
    [
        ("2020-01-01", "2021-01-01", "2020"),
        ("2022-12-30", "2023-12-29", "2023"),
        ("2019-06-30", "2020-06-30", "2019-07-01..2020-06-30"),
        ("2019", "2020", "2020"),
    ],
)
def test_snapshots_bound_the_periods(histories, cells, first, second, period):
    assert cells(histories(f"1,{first},A;;1,{second},B", snapshots=True)) == {f"{period} A B": 1}


def test_a_missing_snapshot_is_a_gap(histories, cells):
    counts = histories("1,2018,A;;1,2019,A;;1,2021,B;;1,2022,B", snapshots=True).to_counts()
    assert counts.periods == ("2019", "2020", "2021", "2022")
    assert cells(counts) == {"2019 A A": 1, "2022 B B": 1}


def test_numbered_times_are_periods(histories, cells):
    counts = histories("1,0,A;;1,1.5,BB;;1,3,D", "ID,Time,State").to_counts("3M")
    assert cells(counts) == {"1 A A": 1, "2 A BB": 1, "3 BB D": 1}
    assert counts.period_years == 0.25
    assert counts.exposure.years_at_risk.sum() == pytest.approx(0.75)


def test_overlapping_counts_read_back_as_such(histories):
    counts = histories("1,2018-12-31,A;;1,2021-12-31,B").to_counts("1Y", "2Y")
    again = read(counts.to_frame())
    assert again.overlapping and again.periods == counts.periods and again.period_years == 2


def test_a_stray_late_date_is_pointed_out(histories):
    rows = ";;".join(f"{n},2019-{n % 12 + 1:02}-15,A" for n in range(30))
    with pytest.warns(MigratoWarning, match="Nothing happens for 72 years before row 32"):
        histories(f"{rows};;1,2091-12-15,B")


def test_one_agency_and_type_must_be_picked(histories, cells):
    header = "id,date,rating,agency,rating type"
    rows = "1,2019,A,S&P,LT;;1,2020,BB,S&P,LT;;1,2020,B,S&P,ST;;1,2019,Aa1,Moody's,LT"
    with pytest.raises(InputError, match="Moody's, S&P; pick one with --agency"):
        histories(rows, header)
    with pytest.raises(InputError, match="LT, ST; pick one with --rating-type"):
        histories(rows, header, agency="sp")
    assert cells(histories(rows, header, agency="sp", rating_type="lt")) == {"2020 A BB": 1}


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ("1,2019-12-31,A;;1,,D", {}, "row 3: a rating has no id or no date"),
        ("1,2019-12-31,A;;1,2019-12-31,B", {"same_day": "error"}, "rows 2, 3: .* one day"),
        ("1.23457E+11,2019-12-31,A", {}, "rounded by a spreadsheet"),
        ("1,30-May-65,A;;1,30-May-99,A", {}, "row 2: .* four digits"),
        ("1,2019-12-31,A", {"end": "2001-01-01"}, "no row up to the end"),
        ("1,2019-12-31,A", {"end": "soon"}, "--end 'soon'"),
        ("1,2019-12-31,A;;1,9999-12-31,B", {}, "limit of 2,400 periods"),
        ("1,2019-12-31,;;1,2020-12-31,", {}, "holds no ratings"),
    ],
)
def test_refusals(histories, rows, options, cause):
    with pytest.raises(InputError, match=cause):
        histories(rows, **options).to_counts()


@pytest.mark.parametrize(("column", "limit"), [("rating", "1,000"), ("sector", "500")])
def test_a_mistaken_column_is_refused_at_once(column, limit):
    frame = pd.DataFrame({"id": range(50_000), "date": "2020-01-01", "rating": "A", "sector": "x"})
    with pytest.raises(InputError, match=f"50,000 different {column}s .* limit is {limit}"):
        read(frame.assign(**{column: frame["id"]}))


def plain_annual_counts(frame, order):
    """Year-end cohorts by a loop, on letter grades."""
    frame = frame.assign(rank=frame["rating"].map(order.index)).sort_values(["date", "rank"])
    last_year = (frame["date"].max() + pd.Timedelta(days=1)).year - 1
    found = {}
    for _, rows in frame.drop_duplicates(["id", "date"], keep="last").groupby("id"):
        path = list(zip(rows["date"].dt.year, rows["rating"], strict=True))
        for year in range(path[0][0] + 1, last_year + 1):
            origin = [rating for when, rating in path if when < year][-1]
            inside = [origin, *(rating for when, rating in path if when == year)]
            if origin not in ("D", "NR"):
                key = f"{year} {origin} {'D' if 'D' in inside else inside[-1]}"
                found[key] = found.get(key, 0) + 1
    return found


LETTERS = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "NR", "D"]


@pytest.mark.parametrize("agency", ["S&P", "Moody's", "Fitch", "DBRS"])
def test_real_sovereign_histories(outside, cells, agency):
    path = outside / "sovereign-histories.csv"
    frame = pd.read_csv(path, sep=";").query("Agency == @agency").dropna(subset="Rating")
    order = ["Aaa", "Aa", "A", "Baa", "Ba", "B", "Caa", "NR"] if agency == "Moody's" else LETTERS
    grouped = {"WR": "NR", "SD": "D", "RD": "D", "DDD": "D"} | dict.fromkeys(
        ["CC", "Ca", "C"], order[6]
    )
    grades = frame["Rating"].str.extract("([A-Za-z]+)")[0].replace(grouped)
    dates = pd.to_datetime(frame["Date"], format="%b %d %Y")
    frame = pd.DataFrame({"id": frame["country"], "date": dates, "rating": grades})
    assert cells(read(path, agency=agency)) == plain_annual_counts(frame, order)


def test_real_dirty_histories(outside, cells):
    path = outside / "dirty-histories.csv"
    frame = pd.read_csv(path, names=["id", "date", "rating", "number"], header=0)
    frame["date"] = pd.to_datetime(frame["date"], format="%d-%m-%Y")
    frame["rating"] = frame["rating"].str.rstrip("+")
    assert cells(read(path)) == plain_annual_counts(frame, LETTERS)


def test_picking_rows_does_not_end_observation_early(histories, cells):
    rows = "1,2019-12-31,A,x;;1,2020-03-01,B,x;;2,2020-12-31,A,y"
    assert cells(histories(rows, "id,date,rating,book", where={"book": "x"})) == {"2020 A B": 1}


def test_an_id_is_one_obligor_however_its_accents_are_stored(histories, cells):
    assert cells(histories("Café,2019,A;;Cafe\u0301,2020,BB")) == {"2020 A BB": 1}


def test_a_default_flag_is_used_only_when_named(histories, cells):
    rows, header = "1,2019,3,N;;1,2020,3,Y;;2,2019,1,;;2,2020,1,N", "id,date,rating,default_flag"
    flagged = histories(rows, header, columns={"default_flag": "default_flag"})
    assert cells(flagged) == {"2020 3 D": 1, "2020 1 1": 1}
    with pytest.warns(MigratoWarning, match="'default_flag' was not used"):
        assert "2020 3 3" in cells(histories(rows, header, scale="1,3,D"))


def test_row_numbers_taken_for_ids_are_pointed_out(histories):
    rows = ";;".join(f"{n},{n // 2},{2019 + n % 2},{'AB'[n % 2]}" for n in range(20))
    with pytest.warns(MigratoWarning, match="No id appears twice"):
        histories(rows, "id,customer,date,rating")


def test_real_numbered_ratings_agree_with_their_letters(outside):
    path = outside / "dirty-histories.csv"
    numbered = read(path, columns={"rating": "RatingNum"}, default=8, withdrawn=0)
    assert np.array_equal(numbered.to_counts().moves, read(path).to_counts().moves)
