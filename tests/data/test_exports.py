"""Files as other systems export them, which look ordinary and would give a wrong figure."""

import io

import pandas as pd
import pytest
import xlsxwriter

from migrato.data import read, read_matrix, read_totals
from migrato.data.readers.sources import read_table
from migrato.errors import InputError, MigratoWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*rebuilt from rounded rates")


def following(counted, advice, path, *flags):
    """The result of taking the first advice of an error or a warning."""
    first = counted(path, *flags)
    said = (first.error or first.warnings[0]).partition("; if not")[0]
    suggested = advice(said)[: 1 if ", or " in said else None]
    return counted(path, *flags, *(word for words in suggested for word in words))


@pytest.mark.parametrize(
    ("names", "stay", "default"),
    [("Freq,N", 190, 10), ("pct,n", "95%", "5%"), ("cnt,N", 190, 10), ("pct,obligors", 95, 5)],
)
def test_a_cohorts_size_is_not_taken_for_the_count(file, counted, advice, names, stay, default):
    path = file(f"period,from,to,{names};;2019,B,B,{stay},200;;2019,B,D,{default},200")
    assert following(counted, advice, path).cells == {"2019 B B": 190, "2019 B D": 10}


def test_windows_keep_their_own_length(file):
    rows = "1,2018-12-31,2019-12-31,B,B;;1,2019-03-31,2020-03-31,B,D"
    counts = read(file("id,start_date,end_date,from,to;;" + rows))
    assert counts.overlapping and counts.period_years == 1
    assert counts.periods == ("2019-01-01..2019-12-31", "2019-04-01..2020-03-31")


def test_a_cohorts_date_opens_its_period(file):
    counts = read(file("cohort_date,from,to,count;;2007-12-31,B,B,9;;2008-12-31,B,D,1"))
    assert counts.periods == ("2008", "2009")
    quarters = read(file("quarter,from,to,count;;201901,B,B,9;;201902,B,D,1"))
    assert quarters.periods == ("2019Q1", "2019Q2")


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        (
            "id,year,from,to,default_flag;;1,2019,B,B,0;;2,2019,B,B,1;;3,2019,B,NR,1",
            "",
            {"2019 B B": 1, "2019 B D": 2},
        ),
        (
            "id,date,rating;;1,2018-01-01,B;;1,2019-01-01,B;;1,2020-01-01,D",
            "",
            {"2018 B B": 1, "2019 B D": 1},
        ),
        (
            "id,year,rating"
            + "".join(f";;{n},2015,B;;{n},2016,B;;{n},2017,B;;{n},2019,D" for n in "abcde"),
            "",
            {"2016 B B": 5, "2017 B B": 5},
        ),
        (
            "id,date,rating,default_12m;;1,2018-01-01,BB,0;;1,2019-01-01,B,1;;2,2020-01-01,A,0",
            "--snapshots",
            {"2018 BB B": 1, "2019 B D": 1},
        ),
        ("id,year,grade,dpd;;1,2018,BB,0;;1,2019,BB,180", "", {"2019 BB D": 1}),
        ("id,year,grade,ifrs9_stage;;1,2018,BB,2;;1,2019,BB,3", "", {"2019 BB D": 1}),
        (
            "id,date,rating,DEF_DT;;1,2018-06-30,B2,2019-05-01;;1,2019-12-31,WR,2019-05-01",
            "",
            {"2019 B D": 1},
        ),
        (
            "id,date,rating,Z9;;1,2018-06-30,B,2019-05-01;;2,2019-12-31,B,9999-12-31",
            "",
            {"2019 B NR": 1},
        ),
        (
            "id,rating_date,rating,as_of;;1,2017-05-01,B,2018-12-31;;1,2017-05-01,B,2019-12-31"
            ";;2,2019-03-01,A,2019-12-31",
            "",
            {"2019 B B": 1},
        ),
        (
            "id,year,rating,state2;;1,2018,A,Approved;;1,2019,CCC,Rejected;;2,2019,A,Approved",
            "",
            {"2019 A A": 1},
        ),
        (
            "id,year,rating,next_rating;;1,2018,B,B;;1,2019,B,D;;2,2019,B,B",
            "",
            {"2018 B B": 1, "2019 B B": 1, "2019 B D": 1},
        ),
    ],
)
def test_a_warning_leads_to_the_right_counts(file, counted, advice, content, flags, expected):
    assert following(counted, advice, file(content), *flags.split()).cells == expected


def test_the_threshold_of_default_can_be_moved(file, cells):
    rows = "1,2018,0;;1,2019,120;;2,2018,0;;2,2019,180;;3,2018,0;;3,2019,400"
    found = cells(read(file("loan_id,date,dpd;;" + rows), default=180))
    assert found == {"2019 Current 120-149": 1, "2019 Current 180": 2}


@pytest.mark.parametrize("open_end", ["31-DEC-99", "?", "(null)", r"\N"])
def test_open_ends_of_databases(file, cells, open_end):
    rows = f"1,30-JUN-18,{open_end},B;;2,30-JUN-18,30-APR-19,B;;2,01-MAY-19,{open_end},D"
    data = read(file("id,valid_from,valid_to,rating;;" + rows), end=2019)
    assert cells(data) == {"2019 B B": 1, "2019 B D": 1}


def panel(later):
    """Thirty obligors in 2018, of whom the first have these ratings in 2019."""
    rows = [f"{n},2018,A" for n in range(30)] + [f"{n},2019,{r}" for n, r in enumerate(later)]
    return ";;".join(["id,date,rating", *rows])


@pytest.mark.parametrize(
    ("content", "options", "told"),
    [
        ("period,from,to,count;;2019,A,B,5;;2019,B,A,3;;2019,B,D,2", {}, "No row stays"),
        ("id,date,rating;;1,1900-01-01,B;;1,2019-05-01,D", {}, "looks like an empty date"),
        (panel("A" * 10), {"snapshots": True}, "67% of the obligors leave at once"),
        (panel(["A"] * 18 + [""] * 12), {"snapshots": True}, "have no rating"),
        ("id,date,rating;;1,2018,A" + ";;,2019,B" * 10, {"skip_incomplete": True}, "10 of 11"),
        ("id,date,rating,unit;;1,2018,B,x;;1,2019,D,y", {"where": {"unit": "x"}}, "picked rows"),
        ("id,date,rating,z;;1,2018,B,;;1,2019,B,03", {"columns": {"action": "z"}}, "No value of"),
        ("from,A,D,sector;;A,8,1,x;;A,8,1,Overall", {}, "Left out as totals"),
    ],
)
def test_what_shapes_the_counts_is_a_warning(file, content, options, told):
    with pytest.warns(MigratoWarning, match=told):
        read(file(content), **options)


def test_periods_shorter_than_the_ratings_show_are_pointed_out():
    rows = [(n, year, "AB"[(n + year) % 2]) for n in range(9) for year in range(2015, 2020)]
    histories = read(pd.DataFrame(rows, columns=["id", "year", "rating"]))
    with pytest.warns(MigratoWarning, match="give --period 12M"):
        histories.to_counts("3M")


def test_probabilities_are_not_averaged_over_notches(file):
    path = file("From/To,B+,B,B-,D;;B+,90,6,2,2;;B,8,80,7,5;;B-,1,9,79,11")
    with pytest.raises(InputError, match="takes counts"):
        read_matrix(path, scale="sp")


def test_a_grade_can_be_counted_as_default(file, cells):
    table = read(file("rating,A,AA,B,CCC,D;;A,5,1,0,1,1;;AA,1,5,0,0,0;;B,0,0,5,0,0"), default="CCC")
    assert table.states == ("AA", "A", "B", "CCC") and cells(table)["1 A CCC"] == 2
    histories = read(file("id,date,rating;;1,2018,BB;;1,2019,CCC+"), default="CCC")
    assert cells(histories) == {"2019 BB CCC": 1}


def test_numbers_that_were_sorted_as_text_are_ranked_as_numbers(file):
    totals = read_totals(file("period,1,10,2;;2018,5,5,5;;2019,5,5,5"))
    assert list(totals.obligors) == ["1", "2", "10"]


def test_stray_quotation_marks_do_not_swallow_rows(file):
    rows = '1|2018|A|"Best Co;;2|2018|B|x;;3|2018|B|X 12";;1|2019|B|y'
    with pytest.raises(InputError, match="row 2: a quotation mark in firm"):
        read(file("id|date|rating|firm;;" + rows))


def test_failed_formulas_are_not_taken_for_empty_cells(file):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([["id", "date", "rating"], [1, 2018, "A"], [1, 2019]], 1):
            sheet.write_row(row, 1, cells)
        sheet.write_formula(3, 3, "=A1", None, "#REF!")
    assert read_table(file(content.getvalue(), "a.xlsx")).cells["rating"].to_list() == ["A", "#N/A"]


@pytest.mark.parametrize(
    "content",
    [
        "id,rating_2018,rating_2019,ead_2018,ead_2019;;1,A,B,100,90;;2,B,B,7,5",
        "id,date,rating,currentratingsymbol;;1,2018,A,NR;;2,2018,B,BB;;2,2019,BB,BB;;3,2019,A,A",
    ],
)
def test_amounts_and_todays_ratings_need_no_warning(file, content):
    assert not read(file(content)).cautions


@pytest.mark.parametrize(
    ("header", "times", "named", "expected"),
    [
        ("start_date,end_date", "2020-12-31,2021-12-31 2021-12-31,2022-12-30", None, "2021 2022"),
        ("year,start_date,end_date", "2021,2021-01-01,2021-12-31", None, "2021"),
        ("cohort_end", "2018-12-31 2019-12-31", "cohort_end", "2018 2019"),
        ("start_date", "2018-01-01", None, "1"),
    ],
)
def test_dates_of_periods_keep_their_years(file, header, times, named, expected):
    rows = [f"{time},{move}" for time in times.split() for move in ("B,B,9", "B,D,1")]
    path = file(";;".join([f"{header},from,to,count", *rows]))
    assert read(path, columns={"period": named} if named else {}).periods == (*expected.split(),)


def test_ordinary_tables_are_not_mistaken_for_odd_ones(file, cells):
    tied = file("year,from,to,count,ead;;2020,A,A,12,100;;2020,B,B,1,300;;2020,B,D,1,50")
    assert read(tied).moves.sum() == 14
    address = file(
        'id,year,rating,x;;1,2019,A,"Ash\nUnit 4, Mill Lane, Leeds, UK\nEurope";;1,2020,B,'
    )
    assert cells(read(address)) == {"2020 A B": 1}
    coded = file("id,year,dpd;;1,2018,0;;1,2019,95;;2,2018,0;;2,2019,99")
    assert cells(read(coded, default=99)) == {"2019 Current 99": 2}


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("fin_stmt_date", "2017-12-31 2018-12-31"),
        ("review_date", "2019-06-30 2020-06-30"),
        ("kyc", "pending done"),
        ("arrears_eur", "0 950"),
        ("funding_stage", "1 3"),
        ("prev_rating", "NR A"),
        ("debt_to_ebitda", "3.5 4"),
        ("time_to_maturity", "3.5 2.5"),
        ("loan_to_value", "0.7 0.6"),
    ],
)
def test_everyday_columns_beside_histories_need_no_warning(file, heading, values):
    first, second = values.split()
    rows = [f"{n},2018-12-31,A,{first};;{n},2019-12-31,B,{second}" for n in (1, 2)]
    assert not read(file(";;".join([f"id,date,rating,{heading}", *rows]))).cautions
