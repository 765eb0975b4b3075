"""The layouts in which users have rating histories, each with its right counts."""

import warnings
from collections import Counter
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from migrato.data import read
from migrato.errors import InputError, MigratoWarning

SPELLS = "id,valid_from,valid_to,rating;;"
BONDS = "issuer,isin,date,rating;;"


@pytest.fixture
def files(cases):
    return cases / "files"


def test_spells_end_where_the_file_says(files, counted):
    result = counted(files / "spells.csv")
    from_bb = {key: n for key, n in result.cells.items() if key.split()[1] == "BB"}
    assert from_bb == {"2016 BB BB": 2, "2016 BB NR": 2, "2017 BB B": 1, "2017 BB D": 1}
    assert result.cells["2021 B D"] == 1 and not result.warnings


@pytest.mark.parametrize(
    "open_end", ["", "9999-12-31", "2099-12-31", "1900-01-01", "current", "NULL"]
)
def test_an_open_spell_neither_ends_nor_sets_the_end(file, cells, open_end):
    rows = f"1,2018-06-01,{open_end},A;;2,2018-06-01,2019-03-31,B;;3,2019-12-31,{open_end},B"
    assert cells(read(file(SPELLS + rows))) == {"2019 A A": 1, "2019 B NR": 1}


def test_spells_that_all_close_on_the_day_of_the_extract_are_still_running(file, cells):
    rows = "1,2018-06-01,2019-06-01,A;;1,2019-06-01,2019-12-31,BB;;2,2018-06-01,2019-12-31,B"
    assert cells(read(file(SPELLS + rows))) == {"2019 A BB": 1, "2019 B B": 1}


def test_a_weekend_between_spells_is_no_withdrawal(file, cells):
    rows = "1,2016-06-01,2017-12-29,A;;1,2018-01-02,2018-12-31,BB"
    assert cells(read(file(SPELLS + rows))) == {"2017 A A": 1, "2018 A BB": 1}


def test_spells_by_year_or_by_number_follow_on(file, cells):
    expected = {"2016 A A": 1, "2017 A BB": 1, "2018 BB BB": 1}
    assert (
        cells(read(file("id,from,to,rating;;1,2015,2016,A;;1,2017,2018,BB"), end=2018)) == expected
    )
    numbered = read(file("id,start,stop,state;;1,0,1.5,A;;1,1.5,2.5,BB;;2,0,3,B"))
    assert numbered.to_counts().exposure.years_at_risk.sum() == pytest.approx(5.5)


def test_a_spell_that_was_corrected_on_its_first_day_is_superseded(file, cells):
    rows = "1,2018-06-01,2018-06-01,CCC;;1,2018-06-01,2019-12-31,A"
    assert cells(read(file(SPELLS + rows))) == {"2019 A A": 1}
    rows = "1,2018-06-01,2019-03-01,A;;1,2019-03-01,2019-03-01,D;;1,2019-03-01,2020-12-31,B"
    assert cells(read(file(SPELLS + rows), end=2020)) == {"2019 A D": 1, "2020 B B": 1}


def test_end_dates_that_are_set_in_advance_do_not_prolong_observation(file, counted, advice):
    rows = [f"{n},2018-{n + 1:02}-15,2021-{n + 1:02}-14,A" for n in range(12)]
    path = file(SPELLS + ";;".join([*rows, "12,2017-12-31,2020-12-30,B", "12,2018-12-31,,BB"]))
    [warning] = counted(path).warnings
    assert counted(path, *advice(warning)[0]).cells == {"2018 B BB": 1}
    assert not counted(path, *advice(warning)[1]).warnings
    far = read(file(SPELLS + "1,2018-12-31,2090-01-01,A;;2,2019-12-31,2022-01-01,A"))
    assert far.to_counts().periods == ("2019",)


def test_doubtful_spells_are_pointed_out(file, counted, advice):
    path = file(SPELLS + "1,2018-06-01,2020-12-31,A;;2,2019-06-01,2018-01-01,B")
    assert "row 3: valid_to is before valid_from" in (error := counted(path).error)
    assert [counted(path, *flags, "--end=2020").status for flags in advice(error)] == [0, 0]
    with pytest.warns(MigratoWarning, match="end after the obligor's next one does: row 2"):
        read(file(SPELLS + "1,2018-06-01,2020-12-31,A;;1,2019-06-01,2020-01-31,B"), end=2020)
    with pytest.warns(MigratoWarning, match="PDs may be too low: row 3"):
        read(file(SPELLS + "1,2018-06-01,2019-06-01,B;;1,2020-06-01,,D"))


def test_a_column_of_default_dates_is_used(file, cells):
    rows = "1,2018,3,2020-05-01;;1,2019,4,2020-05-01;;2,2018,3,;;2,2020,3,"
    rows = rows.replace("2018,", "2018-12-31,").replace("2019,", "2019-12-31,")
    data = read(file("id,date,rating,default_date;;" + rows.replace("2020,", "2020-12-31,")))
    assert cells(data) == {"2019 3 3": 1, "2019 3 4": 1, "2020 3 3": 1, "2020 4 D": 1}


def test_an_issuer_is_rated_while_any_bond_is(files, counted):
    result = counted(files / "bonds-of-one-issuer.csv")
    stays = dict.fromkeys(["2016 Baa Baa", "2016 B B", "2017 Baa Baa", "2018 Caa Caa"], 1)
    assert result.cells == {**stays, "2017 B Caa": 1, "2018 Baa Ba": 1} and not result.warnings


def test_the_rule_for_bonds_that_differ_is_stated_and_can_be_changed(file, counted, advice):
    rows = "X,1,2018-01-01,A;;X,2,2018-01-01,A;;X,3,2018-01-01,A;;X,4,2018-01-01,A;;"
    rows += "X,5,2018-01-01,A;;X,1,2019-03-01,CCC;;X,2,2019-04-01,BBB;;X,3,2019-04-01,BBB;;"
    path = file(BONDS + rows + "X,4,2019-12-31,BB")
    result = counted(path)
    settled = {flags[1]: counted(path, *flags) for flags in advice(result.warnings[0])}
    ends = {rule: next(iter(found.cells)).split()[-1] for rule, found in settled.items()}
    assert ends == {"worst": "CCC", "best": "A", "median": "BBB", "latest": "BB"}
    assert result.cells == {"2019 A CCC": 1} and not any(r.warnings for r in settled.values())


def plain_issuer_rating(rows, day, rule):
    held = {bond: rating for bond, when, rating in sorted(rows, key=lambda r: r[1]) if when <= day}
    live = sorted(rating for rating in held.values() if rating != "NR")
    return live[{"worst": -1, "best": 0, "median": len(live) // 2}[rule]] if live else "NR"


@given(
    st.dictionaries(
        st.tuples(st.sampled_from("XY"), st.integers(1, 4), st.integers(2010, 2016)),
        st.sampled_from(["1", "2", "3", "NR"]),
    ),
    st.sampled_from(["worst", "best", "median"]),
)
def test_combined_ratings_match_a_loop_over_bonds(actions, rule):
    actions = {("Z", 1, 2010): "1", ("Z", 1, 2016): "1", **actions}
    frame = pd.DataFrame([(*key, rating) for key, rating in actions.items()])
    frame.columns = ["issuer", "bond_id", "year", "rating"]
    expected = Counter()
    for _, rows in frame.groupby("issuer"):
        bonds = rows.values[:, 1:].tolist()
        path = [plain_issuer_rating(bonds, year, rule) for year in range(2010, 2017)]
        expected.update((n, a, b) for n, (a, b) in enumerate(pairwise(path)) if a != "NR")
    assert by_position(quietly(frame, scale="1,2,3,D", combine=rule)) == expected


def test_bonds_that_default_one_by_one_are_one_default(file):
    rows = "X,1,2018-01-01,B,NW;;X,2,2018-01-01,B,NW;;X,1,2019-12-20,B,WD;;X,2,2020-01-10,B,WD;;"
    rows += "X,3,2021-06-01,BB,NW;;X,3,2022-12-31,BB,HS"
    data = read(file("issuer,isin,date,rating,rating_action_class;;" + rows))
    assert by_position(data) == {(0, "B", "D"): 1, (3, "BB", "BB"): 1}
    assert data.to_counts().exposure.events.sum() == 1


def test_a_loan_that_leaves_the_snapshots_no_longer_holds_its_borrower_down(file, cells):
    rows = "X,1,2018,B;;X,2,2018,A;;X,1,2019,D;;X,2,2019,A;;X,2,2020,A;;X,2,2021,A"
    data = read(file("customer,loan_id,year,rating;;" + rows), snapshots=True, combine="worst")
    assert cells(data) == {"2019 B D": 1, "2021 A A": 1}


@pytest.mark.parametrize(
    ("name", "types", "expected"),
    [
        ("17g7-two-currencies.csv", "Foreign Currency, Local", {"2013 BBB BBB", "2016 BBB BB"}),
        ("17g7-short-term.csv", "Long-Term, Short-Term", {"2014 BBB BB", "2015 BB BB"}),
    ],
)
def test_types_of_rating_are_listed_with_the_flag_that_picks_one(
    files, counted, advice, name, types, expected
):
    error = counted(files / name).error
    [flags] = advice(error)
    result = counted(files / name, *flags, "--end", "2016")
    assert types in error and not result.warnings and expected <= result.cells.keys()
    assert not any(key.endswith((" B", " AA")) for key in result.cells)


def test_types_over_several_columns_are_settled_at_once(file, counted, advice):
    rows = [
        f"1,{year},{rating},{currency},{term}"
        for currency, term, ratings in [("FC", "ST", "BB"), ("LC", "LT", "AA"), ("FC", "LT", "AB")]
        for year, rating in zip((2019, 2020), ratings, strict=True)
    ]
    path = file(";;".join(["id,date,rating,rating_sub_type,rating_type_term", *rows]))
    flags = [word for flags in advice(counted(path).error) for word in flags]
    assert counted(path, *flags).cells == {"2020 A B": 1}


def test_the_action_class_withdraws_and_wd_is_a_default(files, counted):
    found = counted(files / "17g7-withdrawals.csv", "--end", "2019").cells
    assert found["2015 CCC D"] == found["2017 BBB NR"] == 1 and sum(found.values()) == 8


def test_wd_is_only_a_withdrawal_outside_the_secs_classes(file, counted, advice):
    path = file("id,date,rating,action;;1,2019,B,NEW;;1,2020,B,WD;;2,2019,B,DG;;2,2020,D,Withdrawn")
    flags = advice(counted(path).warnings[0])[0]
    assert counted(path, *flags).cells == {"2020 B NR": 1, "2020 B D": 1}


@pytest.mark.parametrize(
    "actions",
    ["0,1,0,1", "NEW,Issuer Default Rating affirmed,DG,WD", "New,Default resolved,New,Withdrawn"],
)
def test_an_action_never_overrides_a_rating_on_a_guess(file, cells, actions):
    rows = zip(["1,2019,B", "1,2020,A", "2,2019,AA", "2,2020,NR"], actions.split(","), strict=True)
    data = read(file(";;".join(["id,date,rating,rating_action", *map(",".join, rows)])))
    assert cells(data) == {"2020 B A": 1, "2020 AA NR": 1}


def test_an_event_may_say_how_its_spell_ended(file, counted, advice):
    rows = "1,2017-06-01,2018-06-30,A,{};;1,2018-07-01,2019-06-30,B,{};;2,2018-12-31,2019-12-31,BB,"
    for heading, values in [
        ("end_reason", ("Downgrade", "Default")),
        ("event", "01"),
        ("bad", "01"),
    ]:
        path = file(f"id,valid_from,valid_to,rating,{heading};;" + rows.format(*values))
        flags = ["--end", "2019"]
        while warned := counted(path, *flags).warnings:
            flags += advice(warned[0])[0]
        assert counted(path, *flags).cells == {"2018 A B": 1, "2019 B D": 1, "2019 BB BB": 1}


def test_a_default_date_is_part_of_the_follow_up(file, cells):
    path = file("id,date,rating,default_date;;1,2018,B,;;1,2019,B,2021-03-01;;2,2021,B,")
    assert cells(read(path, censor="last-row"))["2021 B D"] == 1
    for options in ({"stale_after": "1Y"}, {"snapshots": True}):
        with pytest.warns(MigratoWarning, match="PDs may be too low: row 3"):
            read(path, **options)


def test_a_default_date_is_not_undone_by_what_follows(file, counted, advice):
    rows = "X,1,2015-06-30,B,2016-03-01;;X,2,2015-06-30,B,2016-03-01;;X,1,2016-09-30,WR,2016-03-01"
    bonds = counted(file("issuer,isin,date,rating,default_date;;" + rows), "--end", "2018")
    assert bonds.cells == {"2016 B D": 1}
    rows = ";;".join(f"1,{year},B,2016-03-01" for year in (2015, 2016, 2017))
    path = file("id,year,rating,default_date;;" + rows)
    [flags] = advice(counted(path, "--snapshots").warnings[0])
    assert counted(path, "--snapshots", *flags).cells == {"2016 B D": 1}


def test_a_column_of_dates_that_cannot_be_read_can_be_left_unused(file, counted, advice):
    path = file("id,year,rating,default_date;;1,2015,B,never;;1,2016,D,2016-03-01")
    assert counted(path, *advice(counted(path).error)[-1]).cells == {"2016 B D": 1}


def test_end_dates_do_not_hide_that_a_file_is_snapshots(file, counted, advice):
    rows = [f"{n},{y}-12-31,A,2090-06-30" for n in range(4) for y in range(2015, 2020 - n // 3 * 3)]
    path = file(";;".join(["id,date,rating,end_date", *rows]))
    assert counted(path, *advice(counted(path).warnings[0])[0]).cells["2017 A NR"] == 1
    rows = [f"1,{year}-12-31,A,{year + 1}-12-31" for year in (2017, 2018, 2019)]
    [warning] = counted(file(";;".join(["id,date,rating,valid_until", *rows]))).warnings
    assert "give --end 2019-12-31" in warning


@pytest.mark.parametrize("open_end", [51134, 2936547])
def test_an_open_end_does_not_decide_the_epoch(file, counted, open_end):
    path = file(SPELLS + f"1,20089,20635,BBB;;1,20636,{open_end},BB;;2,21184,{open_end},A")
    assert "--date-format sas" in counted(path).error
    assert counted(path, "--date-format", "sas").cells == {"2016 BBB BB": 1, "2017 BB BB": 1}


def test_ending_observation_neither_invents_nor_ignores_a_spells_end(file, cells):
    path = file(SPELLS + "1,2016-01-02,2017-12-29,A;;1,2018-01-02,,BBB")
    assert cells(read(path, end="2017-12-31")) == {"2017 A A": 1}
    path = file(SPELLS + "1,2016-12-31,2018-12-31,A;;2,2018-12-31,,A")
    assert cells(read(path, censor="last-row")) == {"2017 A A": 1, "2018 A A": 1}


def test_rows_that_speak_for_the_obligor_are_not_taken_for_one_bonds(file, counted, advice):
    path = file(BONDS + "X,1,2015,A;;X,2,2015,BB;;X,1,2016,A;;X,2,2016,B")
    assert counted(path, "--same-day", "best").cells == {"2016 A A": 1}
    assert "--combine" in counted(path).warnings[0]
    path = file(BONDS + "X,1,2015,A;;X,,2016,NR")
    assert counted(path, *advice(counted(path).warnings[0])[0]).cells == {"2016 A NR": 1}


@pytest.mark.parametrize(
    ("heading", "value"),
    [("2021 (prelim)", "D"), ("moodys_2020", "B1"), ("status", "Defaulted"), ("default_2020", "1")],
)
def test_columns_beside_those_of_the_dates_are_not_passed_over(file, heading, value):
    with pytest.warns(MigratoWarning, match="was not used"):
        data = read(file(f"id,rating_2018,Rating 2019,rating_2020,{heading};;1,A,B,B,{value}"))
    assert data.to_counts().periods == ("2019", "2020")


def test_each_row_of_single_moves_counts_one(files, counted):
    others = dict.fromkeys(["A BBB", "BBB BBB", "BBB BB", "BB BB", "BB D"], 1)
    expected = {f"2020 {move}": count for move, count in {"A A": 2, **others}.items()}
    assert counted(files / "one-row-a-move.csv").cells == expected


def test_moves_that_are_no_cohort_are_not_taken_for_one(file, counted, advice):
    [warning] = counted(file("id,year,from,to;;1,2020,A,BB;;2,2020,B,D")).warnings
    assert "No row stays" in warning
    path = file("id,year,from,to;;1,2019,,A;;1,2020,A,BB;;1,2020,BB,D;;2,2020,A,A")
    as_histories, as_others = advice(counted(path).error)
    assert counted(path, *as_histories).cells == {"2020 A D": 1}
    assert sum(counted(path, *as_others).cells.values()) == 3
    log = counted(file("id,date,from,to;;1,2019-03-12,A,BB;;1,2020-05-17,BB,B"), "--end=2020")
    assert log.cells == {"2020 BB B": 1} and "first change is lost" in log.warnings[0]


def test_a_count_under_an_unknown_name_is_not_taken_for_one(file, counted, advice):
    path = file("year,from,to,Menge;;2020,A,A,90;;2020,A,D,10")
    named, single = advice(counted(path).error)
    assert counted(path, *named).cells == {"2020 A A": 90, "2020 A D": 10}
    assert counted(path, *single).cells == {"2020 A A": 1, "2020 A D": 1}
    path = file("region,from,to,loans;;x,A,A,90;;y,A,A,5;;y,A,D,-")
    assert "--count-column loans" in counted(path).warnings[0]


@pytest.mark.parametrize(
    "header",
    [
        None,
        "Firma,2018,2019,2020",
        "id,rating_2018,rating_2019,rating_2020",
        "id,31.12.2018,31.12.2019,31.12.2020",
        "id,Dec-18,Dec-19,Dec-20",
    ],
)
def test_one_column_a_date(files, file, counted, header):
    lines = (files / "one-column-a-date.csv").read_text().splitlines()
    result = counted(file("\n".join([header or lines[0], *lines[1:]])))
    moves = ["2019 A A", "2019 BBB BBB", "2019 BB B", "2020 A BBB", "2020 BBB BBB", "2020 B D"]
    assert result.cells == dict.fromkeys(moves, 1) and not result.warnings


def test_a_file_with_no_header_is_read_by_numbering_its_columns(files, counted, advice):
    error = counted(files / "no-header.txt").error
    assert "1: LN01, 2: 202001" in error
    flags = [
        word for (flag, _), n in zip(advice(error)[:3], "124", strict=True) for word in (flag, n)
    ]
    how = "--period", "1M", "--snapshots", "--scale", "delinquency"
    named = counted(files / "months-in-arrears.csv", *how)
    assert counted(files / "no-header.txt", *flags, *how).cells == named.cells


def test_rows_above_a_false_header_are_not_lost_silently(file, counted, advice):
    path = file("1,2019,A,Industry;;2,2019,B,Retail;;1,2020,BB,Retail;;2,2020,D,Energy")
    named = "--id-column", "1", "--date-column", "2", "--rating-column", "3"
    [flags] = advice(counted(path, *named).error)
    assert counted(path, *named, *flags).cells == {"2020 A BB": 1, "2020 B D": 1}
    path = file("1,2019,A;;1,2020,A;;id,date,rating;;2,2019,B;;2,2020,D")
    assert not counted(path, *advice(counted(path).warnings[0])[0]).warnings
    assert counted(file("2020,1,2,3;;1,8,1,1;;2,1,8,1"), "--default", "3").cells["1 2 3"] == 1


def test_each_history_can_end_at_its_own_last_row(files, cli, advice):
    command = "estimate", files / "own-follow-up.csv", "--default", "3", "--method", "duration"
    carried = cli(*command, "--format", "csv")
    [warning] = [line for line in carried.err.splitlines() if line.startswith("warning")]
    years = {"": carried.table()["at_risk"][0]}
    for flags in advice(warning):
        result = cli(*command, "--format", "csv", *flags)
        years[flags[1]] = result.table()["at_risk"][0]
        assert "warning" not in result.err
    assert years == pytest.approx({"": 38.2, "8": 33.5, "last-row": 17.5, "never": 38.2})


def test_ratings_go_stale_after_a_set_time(file, cells):
    rows = "1,2017-06-30,A;;2,2017-06-30,B;;2,2018-06-30,B;;2,2019-12-31,B"
    found = cells(read(file("id,date,rating;;" + rows), stale_after="18M"))
    assert found == {"2018 A NR": 1, "2018 B B": 1, "2019 B B": 1}


def test_missed_reviews_are_pointed_out_and_quiet_ratings_are_not():
    rng = np.random.default_rng(1)
    rows = [
        (firm, date(2000, 1, 1) + timedelta(365 * year + int(rng.integers(60))), "A")
        for firm in range(100)
        for year in range(10 if firm % 10 else 3)
    ]
    frame = pd.DataFrame(rows, columns=["id", "date", "rating"])
    with pytest.warns(MigratoWarning, match="10 obligors have no row"):
        read(frame)
    assert not read(frame[frame["id"] % 10 > 0]).cautions


def quietly(frame, **options):
    with warnings.catch_warnings(action="ignore", category=MigratoWarning):
        return read(frame, **options)


def by_position(data):
    counts = data.to_counts()
    table = counts.to_frame().query("count > 0")
    return {(counts.periods.index(p), a, b): n for p, a, b, n in table.itertuples(index=False)}


START, END = date(2009, 12, 31), date(2013, 12, 31)
YEAR_ENDS = [date(year, 12, 31) for year in range(2009, 2014)]
GRADES = ["AA", "BBB", "B"]


@st.composite
def history(draw):
    """Changes that lie over a week apart, and that end at the first default."""
    weeks = sorted(draw(st.sets(st.integers(0, 182), min_size=1, max_size=6)))
    days = [START + timedelta(8 * week) for week in weeks]
    turns = [min(YEAR_ENDS, key=lambda end: abs(end - day)) for day in days]
    days = [
        turn if abs(turn - day).days < 2 else day for day, turn in zip(days, turns, strict=True)
    ]
    ratings = [draw(st.sampled_from(GRADES))]
    for _ in days[1:]:
        if ratings[-1] != "D":
            ratings.append(draw(st.sampled_from(GRADES + ["NR", "D"] * (ratings[-1] != "NR"))))
    return list(zip(days, ratings, strict=False))


def on(path, day):
    return next((rating for when, rating in reversed(path) if when <= day), "NR")


def as_spells(paths, days_before):
    rows = [
        (firm, day, following and following - timedelta(days_before), rating)
        for firm, path in paths.items()
        for (day, rating), (following, _) in pairwise([*path, (None, None)])
        if rating != "NR"
    ]
    return pd.DataFrame(rows, columns=["id", "valid_from", "valid_to", "rating"])


def as_bonds(paths):
    """A new bond for each rating, issued as the one before is withdrawn."""
    rows = []
    for firm, path in paths.items():
        for bond, (day, rating) in enumerate(path):
            rows += [(firm, bond - 1, day, "WR")] * (bond > 0) + [(firm, bond, day, rating)]
    return pd.DataFrame(rows, columns=["issuer_name", "cusip", "date", "rating"])


def as_17g7(paths):
    rows = []
    for firm, path in paths.items():
        for (_, before), (day, rating) in pairwise([(None, None), *path]):
            action = {"NR": "WO", "D": "WD"}.get(rating)
            rows.append((firm, day, before if action else rating, action or "NW", "Long-Term"))
            rows.append((firm, day, "A-2", "NW", "Short-Term"))
    names = "obligor_name rating_action_date rating rating_action_class rating_type_term"
    return pd.DataFrame(rows, columns=names.split())


@pytest.mark.tour
@given(st.lists(history(), max_size=5), st.randoms(use_true_random=False))
def test_every_layout_gives_the_same_counts(paths, random):
    anchor = [(START, "AA"), *((END - timedelta(n), "AA") for n in range(270, -1, -9))]
    paths = {f"K{firm}": path for firm, path in enumerate([anchor, *paths])}
    panel = {firm: [on(path, end) for end in YEAR_ENDS] for firm, path in paths.items()}
    moves = [
        (firm, year, *move)
        for firm, ratings in panel.items()
        for year, move in enumerate(pairwise(ratings), 2010)
        if move[0] in GRADES
    ]
    expected = Counter((year - 2010, origin, target) for _, year, origin, target in moves)
    changes = [(firm, *change) for firm, path in paths.items() for change in path]
    wide = pd.DataFrame(panel, YEAR_ENDS).T.rename_axis("id").replace("NR", None)
    snapshots = wide.reset_index().melt("id", var_name="date", value_name="rating").dropna()
    layouts = {
        "changes": (pd.DataFrame(changes, columns=["id", "date", "rating"]), {}),
        "spells that end the day before": (as_spells(paths, 1), {}),
        "spells that end on the day": (as_spells(paths, 0), {}),
        "bonds": (as_bonds(paths), {}),
        "17g-7": (as_17g7(paths), {"rating_type": "long-term"}),
        "snapshots": (snapshots, {"snapshots": True}),
        "one column a date": (wide, {}),
        "one row a move": (pd.DataFrame(moves, columns=["id", "year", "from", "to"]), {}),
    }
    for name, (frame, options) in layouts.items():
        shuffled = frame.sample(frac=1, random_state=random.getrandbits(30))
        assert by_position(quietly(shuffled, **options)) == expected, name


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"combine": "best"}, "needs an --instrument-column"),
        ({"snapshots": True, "stale_after": "1Y"}, "--stale-after does not apply"),
        ({"stale_after": "soon"}, "--stale-after is a number, or a length"),
        ({"arrears_unit": "days"}, "needs --scale delinquency"),
        ({"ignore_columns": "absent"}, "no column 'absent'"),
        ({"header": "top"}, "--header is the number of a row"),
        ({"header": 9}, "row 9 is empty"),
    ],
)
def test_options_that_cannot_apply_are_refused(file, options, cause):
    with pytest.raises(InputError, match=cause):
        read(file("id,date,rating;;1,2019,A;;1,2020,B"), **options)
