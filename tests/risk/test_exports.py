import numpy as np
import openpyxl
import pandas as pd
import pytest

import migrato as mg
from migrato.risk import export

TABLE = pd.DataFrame({"a": [1.5, 2.5]})


@pytest.mark.parametrize(("name", "read"), [("t.csv", pd.read_csv), ("t.xlsx", pd.read_excel)])
@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (pd.Index([2001, 2002], name="period"), {"period": [2001, 2002]}),
        (pd.Index(["x", "y"]), {"index": ["x", "y"]}),
        (pd.period_range("2001Q1", periods=2, freq="Q", name="q"), {"q": ["2001Q1", "2001Q2"]}),
        (
            pd.MultiIndex.from_arrays([[*"AC"], [*"BD"]], names=["i", "j"]),
            {"i": [*"AC"], "j": [*"BD"]},
        ),
        (pd.Index([3, 7]), {}),
    ],
)
def test_an_index_of_labels_is_kept(tmp_path, name, read, index, labels):
    export(TABLE.set_axis(index), tmp_path / name)
    assert read(tmp_path / name).to_dict("list") == labels | {"a": [1.5, 2.5]}


def test_any_name_finds_a_sheet(tmp_path):
    noted = TABLE.copy()
    noted.attrs["notes"] = ["Said."]
    names = ["replay:2008", "Replay/2008", "x" * 40, "x" * 41, "notes"]
    export(dict.fromkeys(names, noted), tmp_path / "t.xlsx")
    titles = ["replay-2008", "Replay-2008 2", "x" * 31, "x" * 29 + " 2", "notes", "notes 2"]
    assert openpyxl.load_workbook(tmp_path / "t.xlsx").sheetnames == titles


def test_infinity_is_text_in_a_workbook(tmp_path):
    export(pd.DataFrame({"a": [np.inf, np.nan, -np.inf, 1]}), tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx")["results"]
    assert [cell.value for cell in sheet["A"]] == ["a", "inf", None, "-inf", 1]


def test_what_is_no_table_is_refused(static, tmp_path):
    draws, path = mg.risk.transition_matrix(static), tmp_path / "t.csv"
    for given in (draws, draws.to_dataset(), {"matrix": draws}):
        with pytest.raises(mg.InputError, match="summarise makes a table"):
            export(given, path)
    with pytest.raises(mg.InputError, match="cannot be 'b'; choose from a"):
        export({"a": TABLE}, path, main="b")
    with pytest.raises(mg.InputError, match="no table"):
        export({}, path)
    assert not path.exists()
