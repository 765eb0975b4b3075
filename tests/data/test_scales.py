import pandas as pd
import pytest

from migrato.data import read
from migrato.errors import InputError, MigratoWarning


def rated(codes, column="rating", **options):
    return read(
        pd.DataFrame({"id": range(len(codes)), "date": "2020-01-01", column: codes}), **options
    )


@pytest.mark.parametrize(
    ("beside", "code", "grade", "notch"),
    [
        ("BBB+", "AAu *-", "AA", "AA"),
        ("BBB+", "bbb+", "BBB", "BBB+"),
        ("BBB+", "A−", "A", "A-"),
        ("BBB+", "BB- (sf)", "BB", "BB-"),
        ("BBB+", "A+/Watch Neg", "A", "A+"),
        ("BBB+", "B RWN", "B", "B"),
        ("BBB+", "CC", "CCC", "CC"),
        ("BBB+", "SD", "D", "D"),
        ("BBB+", "RD", "D", "D"),
        ("BBB+", "NR", "NR", "NR"),
        ("Baa1", "(P)B3", "B", "B3"),
        ("Baa1", "Baa2", "Baa", "Baa2"),
        ("Baa1", "B1 *+", "B", "B1"),
        ("Baa1", "Caa2-PD/LD", "D", "D"),
        ("Baa1", "D-PD", "D", "D"),
        ("Baa1", "WR", "NR", "NR"),
        ("A (high)", "BBB (low)", "BBB", "BBB (low)"),
        ("A (high)", "BBB(low)", "BBB", "BBB (low)"),
        ("A (high)", "BBBL", "BBB", "BBB (low)"),
    ],
)
def test_agency_codes(beside, code, grade, notch):
    assert rated([beside, code]).to_frame()["rating"][1] == grade
    assert rated([beside, code], notches=True).to_frame()["rating"][1] == notch


def test_agencies_can_share_a_column_once_the_scale_is_named():
    codes = ["AAu *-", "(P)B3", "BBB (low)", "Baa2", "bbb+", "A−", "Ca"]
    with pytest.raises(InputError, match="--scale agencies"):
        rated(codes)
    found = rated(codes, scale="agencies").to_frame()["rating"]
    assert list(found) == ["AA", "B", "BBB", "BBB", "BBB", "A", "CCC"]
    found = rated(codes, scale="agencies", notches=True).to_frame()["rating"]
    assert list(found) == ["AA", "B-", "BBB-", "BBB", "BBB+", "A-", "CC"]


def test_numbers_rank_as_numbers():
    data = rated([10, 12, 2, 1, 11, *range(3, 10)], default=12)
    assert data.states == tuple(map(str, range(1, 13)))
    assert rated(["R10", "R2", "R1", "D"]).states == ("R1", "R2", "R10", "D")


def test_a_scale_with_no_default_says_so():
    with pytest.warns(MigratoWarning, match="No state is read as default"):
        assert rated([1, 2, 3]).default is None
    assert rated([1, 2, 3], default="none").states == ("1", "2", "3")


def test_a_scale_whose_best_grade_is_the_highest_must_be_given():
    with pytest.raises(InputError, match="--scale"):
        rated([7, 6, 0], default=0)
    assert rated([7, 6, 0], scale=[7, 6], default=0).states == ("7", "6", "0")


@pytest.mark.parametrize(
    ("codes", "stray"), [(["A", "BB", "CC+"], "CC+"), (["1", "2", "-1"], "-1")]
)
def test_a_stray_code_is_named_with_its_rows_and_the_way_out(codes, stray):
    with pytest.raises(InputError) as error:
        rated(codes)
    assert all(part in str(error.value) for part in ("row 3", f"'{stray}'", "--map", "--drop"))
    assert len(rated(codes, drop=stray, default="none").to_frame()) == 2
    assert rated(codes, map={stray: codes[0]}, default="none").to_frame()["rating"][2] == codes[0]


def test_d_in_the_middle_of_a_scale_is_never_default():
    with pytest.raises(InputError, match="--scale"):
        rated(["AA", "A", "BB", "B", "C", "D", "E", "F", "G", "H"])
    data = rated(list("ABCDEF"), scale=list("ABCDE"), default="F")
    assert list(data.to_frame()["rating"]) == list("ABCDEF") and data.default == "F"


def test_days_past_due_fall_into_buckets():
    expected = ["Current", "1-29", "30-59", "60-89", "90+", "90+"]
    assert list(rated([0, 29, 30, 89, 90, 400], "dpd").to_frame()["rating"]) == expected
    buckets = rated(["Current", "1-29 DPD", "30-59", "60-89", "90+", "120+"], scale="delinquency")
    assert list(buckets.to_frame()["rating"]) == expected
    assert buckets.default == "90+"


def test_only_neighbours_merge():
    merged = rated(["AA+", "BBB", "BB"], merge={"IG": "AAA,AA,A,BBB"})
    assert merged.states == ("IG", "BB", "B", "CCC", "D")
    with pytest.raises(InputError, match="neighbours"):
        rated(["AA+"], merge={"odd": "AAA,A"})


def test_too_many_states_are_refused():
    with pytest.raises(InputError, match="limit is 30"):
        rated(list(range(1, 41)), default=40)


@pytest.mark.parametrize(
    ("codes", "options", "told"),
    [
        ([1, 2, 3], {"default": 33}, "33 matches none .* nobody defaults"),
        ([1, 2, 3], {"default": "D"}, "D matches none .* nobody defaults"),
        ([1, 2, 3], {"default": "3,22"}, "22 matches none"),
        (list("ABCD"), {"scale": "A,B,C,D", "default": "X"}, "X matches none .* nobody defaults"),
    ],
)
def test_a_default_that_matches_no_code_is_doubted(codes, options, told):
    with pytest.warns(MigratoWarning, match=told):
        rated(codes, **options)


def test_a_portfolio_without_defaults_can_confirm_its_scale():
    assert rated([1, 2, 3], scale="1,2,3,4", default=4).cautions == ()
