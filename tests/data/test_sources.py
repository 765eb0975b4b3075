"""Every shape, saved in the ways that people save files, reads as the clean file does."""

import gzip
import io
from datetime import date

import pandas as pd
import polars as pl
import pytest

from migrato.data import read
from migrato.data.readers.sources import read_table
from migrato.errors import InputError, MigratoWarning

SHAPES = {
    "histories": "id,date,rating,sector\n007,2019-12-31,A,Énergie\n7,2019-05-30,BB,Banks\n"
    "007,2020-02-05,D,Énergie\n7,2020-12-31,B,Banks\n",
    "long": "period,from,to,count,sector\n2001,A,A,1730,Énergie\n2001,A,D,2,Énergie\n"
    "2002,A,A,9,Banks\n",
    "wide": "period,from,A,B,D,sector\n2001,A,1730,2,0,Énergie\n2001,B,1,7,1,Énergie\n",
    "defaults": "period,rating,obligors,defaults,sector\n2001,A,1730,2,Énergie\n2001,B,9,1,Banks\n",
}


def frame_of(text):
    return pd.read_csv(
        io.StringIO(text), dtype={"id": str}, parse_dates=["date"] * ("date" in text)
    )


def written(text, method, **options):
    buffer = io.BytesIO()
    getattr(frame_of(text), method)(buffer, index=False, **options)
    return buffer.getvalue()


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows lines": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac lines": lambda text: text.replace("\n", "\r").encode(),
    "semicolons": lambda text: text.replace(",", ";").replace("1730", "1.730").encode(),
    "pipes and padding": lambda text: text.replace(",", " | ").encode(),
    "separator hint": lambda text: f"sep=;\n{text.replace(',', ';')}".encode(),
    "title and footnote": lambda text: f"Ratings, 2020\n\n{text}\nSource: our books\n".encode(),
    "empty rows": lambda text: text.replace("\n", "\n,,,\n\n").encode(),
    "trailing separators": lambda text: text.replace("\n", ",,\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "parquet": lambda text: written(text, "to_parquet"),
    "excel": lambda text: written(text, "to_excel", engine="xlsxwriter", startrow=2, startcol=1),
}


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize("shape", SHAPES)
def test_other_ways_of_saving(file, cells, shape, how):
    assert cells(read(file(SAVED[how](SHAPES[shape]), "other"))) == cells(read(file(SHAPES[shape])))


@pytest.mark.parametrize("shape", SHAPES)
def test_frames_and_legacy_code_pages(file, cells, shape):
    text = SHAPES[shape]
    clean = cells(read(file(text)))
    assert cells(read(frame_of(text))) == cells(read(pl.from_pandas(frame_of(text)))) == clean
    with pytest.warns(MigratoWarning, match="Windows-1252"):
        assert cells(read(file(text.encode("cp1252")))) == clean
    assert cells(read(file(text.encode("cp850")), encoding="cp850")) == clean


@pytest.mark.parametrize(
    "texts",
    [
        ("30-05-2000", "05-02-2016"),
        ("30-May-00", "05-Feb-16"),
        ("May 30 2000", "Feb 05 2016"),
        ("5/30/2000", "2/5/2016"),
        ("20000530", "20160205"),
        ("36676", "42405"),
        ("30.05.00", "05.02.16"),
        ("30MAY2000:00:00:00", "05FEB2016:13:00:00"),
        ("30. Mai 2000", "5. Februar 2016"),
        ("2000-05-30T23:30:00+02:00", "2016-02-05 12:00"),
    ],
)
def test_date_spellings(texts):
    days = read_table(pd.DataFrame({"date": texts})).dates("date")
    assert days.tolist() == [date(2000, 5, 30), date(2016, 2, 5)]


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (("01/02/2020", "03/04/2020"), "day and month cannot be told apart.*--date-format"),
        (("30/01/2020", "01/30/2020"), "row 2: .* not a date in the format of '30/01/2020'"),
        (("2020-01-31", "2020-02-30"), "row 2: .* not a date"),
    ],
)
def test_unclear_dates_are_refused(texts, cause):
    with pytest.raises(InputError, match=cause):
        read_table(pd.DataFrame({"date": texts})).dates("date")


def test_a_date_format_settles_it():
    table = read_table(pd.DataFrame({"date": ["01/02/2020"]}))
    assert table.dates("date", "mdy").tolist() == [date(2020, 1, 2)]


def test_a_mark_that_could_be_either_is_asked_about(file):
    path = file("a;b;;x;1,234;;y;2,500")
    with pytest.raises(InputError, match="--decimal"):
        read_table(path).numbers("b")
    assert read_table(path, decimal=",").numbers("b").tolist() == [1.234, 2.5]


def test_columns_can_be_named(file, cells):
    path = file("who,when,what,rating;;1,2019,A,junk;;1,2020,B,junk")
    named = {"id": "who", "date": "when", "rating": "what"}
    assert cells(read(path, columns=named)) == {"2020 A B": 1}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04broken", "not a workbook"),
        (b"PAR1broken", "not a Parquet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text"),
        ('id,date,rating;;1,2020,"A;;2,2020,B', "quotation mark"),
        ("id,date,rating;;1,2020,A;;Smith, J,2020,B", "row 3: has more cells"),
        ("id,date,rating,rating;;1,2020,A,B", "two columns"),
    ],
)
def test_damaged_files(file, content, cause):
    with pytest.raises(InputError, match=cause):
        read(file(content))


def test_a_legacy_file_is_read_in_the_machines_own_code_page(file, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp1250")
    with pytest.warns(MigratoWarning, match="Windows-1250"):
        data = read(file("id,date,rating,sector\n1,2020,A,Przemysł".encode("cp1250")))
    assert data.sectors == ("Przemysł",)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        (
            "date,x;;2014-12-31 12:00:00,15;;2015-12-31 12:00:00,16;;2016-12-31 12:00:00,7",
            [15, 16, 7],
        ),
        ("date,x;;31 Dec 2014,15;;31 Dec 2015,16;;31 Dec 2016,7;;31 Dec 2017,1", [15, 16, 7, 1]),
        ("year x;;2018 1,5;;2019 -2,5", [1.5, -2.5]),
        ("from x y;;A 88,5 11,5;;B 4,5 95,5", [88.5, 4.5]),
    ],
)
def test_spaces_part_the_cells_only_where_commas_do_not(file, content, values):
    assert read_table(file(content)).numbers("x").tolist() == values
