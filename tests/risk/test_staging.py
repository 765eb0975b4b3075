"""Stage 2 catches large deteriorations, and a worse loan never gets a smaller allowance."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import migrato as mg
from migrato.data.agencies import AGENCIES
from migrato.risk import Staging, expected_credit_loss

LETTERS = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC")
NOTCHES = [*AGENCIES["sp"].notches, "D"]
PDS = np.array([0.0001, 0.0003, 0.0008, 0.0027, 0.01, 0.05, 0.33])
LOAN = {"exposure": 1000, "lgd": 0.5}


def rows(moving=0.0, pds=PDS):
    """Ordered: survivors move one grade either way with the same chance."""
    moves = np.diag(np.full(6, moving), 1) + np.diag(np.full(6, moving), -1) + 1e-12
    moves += np.diag(1 - moves.sum(axis=1))
    return np.column_stack([moves * (1 - pds[:, None]), pds])


@pytest.fixture(scope="module")
def lettered(make_fit):
    return cache(lambda moving=0.0: make_fit(rows(moving), ratings=LETTERS))


def staged(fit, origination, rating, maturity=5, **rule):
    loan = {"origination_rating": [origination], "rating": rating, "maturity": maturity}
    return expected_credit_loss(fit, pd.DataFrame(LOAN | loan), staging=Staging(**rule)).loans.iloc[
        0
    ]


@pytest.mark.parametrize("moving", [0, 0.08])
def test_large_downgrades_are_stage_2_at_any_maturity(lettered, cases, moving):
    loans = pd.read_csv(cases / "risk" / "downgrades.csv")
    book = pd.concat(loans.assign(maturity=years) for years in (0.5, 1, 3, 5, 10, 20, 30))
    table = expected_credit_loss(lettered(moving), book).loans
    assert set(table["stage"][table["notches_down"] >= 3]) == {"2"}
    assert "".join(table["stage"][:35]) == "1122222" * 5, "one notch or two, up to ten years"
    assert table["notches_down"][:7].tolist() == [1, 2, 5, 5, 5, 3, 3]


def test_the_figures_are_those_of_constant_hazards(lettered):
    row = staged(lettered(), "B", "CCC", 10, downgrade_notches=None)
    assert row[["annual_pd", "annual_pd_origination"]].tolist() == pytest.approx([0.33, 0.05])
    assert (row["reason"], row["annual_pd_ratio"]) == ("PD ratio", pytest.approx(6.6))
    assert row["pd_increase"] == pytest.approx(0.95**10 - 0.67**10)
    one_notch = staged(lettered(), "BBB-", "BB+")
    assert one_notch["annual_pd_ratio"] == pytest.approx((0.01 / 0.0027) ** (1 / 3), rel=1e-3)


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ({}, "downgraded"),
        ({"downgrades": 2}, "PD ratio"),
        ({"downgrades": None, "annual_pd_ratio": 7}, "PD increase"),
        ({"downgrades": None, "annual_pd_ratio": 7, "pd_increase": 0.6}, ""),
        ({"downgrades": 2, "pd_ratio": 3}, ""),  # The cumulative ratio is 0.982 / 0.401 = 2.45.
        ({"downgrades": 2, "pd_ratio": 2.4}, "PD ratio"),
        ({"downgrades": 1, "pd_ratio": None}, "downgraded"),
        ({"downgrades": None, "pd_ratio": None}, ""),
        ({"downgrades": None, "pd_ratio": None, "downgrade_notches": 3}, "downgraded"),
        ({"downgrade_notches": 4, "pd_ratio": None}, ""),
    ],
)
def test_a_given_test_takes_the_place_of_the_defaults_of_its_kind(lettered, rule, reason):
    assert staged(lettered(), "B", "CCC", 10, **rule)["reason"] == reason
    assert replace(Staging(), **rule).thresholds() == Staging(**rule).thresholds()


def test_the_flags_reach_the_rule(lettered, cases, cli, tmp_path):
    lettered().save(tmp_path / "fit.nc")

    def stages(flags):
        files = (tmp_path / "fit.nc", cases / "risk" / "downgrades.csv")
        table = cli("ecl", *files, "--by", "loan", "--format", "csv", *flags.split()).table()
        return "".join(map(str, table["stage"]))

    assert stages("--downgrades none --pd-ratio none") == "1111111"
    assert stages("--downgrades 2 --pd-ratio none") == "1111111"
    assert stages("--downgrade-notches 2 --annual-pd-ratio none --pd-increase none") == "1222222"
    # B+ to CCC- rises by 0.72, BB+ to B- by 0.58, BB to B by 0.40, and B to CCC by 0.64.
    assert stages("--downgrade-notches none --annual-pd-ratio none --pd-increase 50%") == "1122112"


def test_notches_are_those_of_mapped_codes_and_steps_on_a_scale_of_ones_own(lettered, make_fit):
    loans = pd.DataFrame(LOAN | {"origination_rating": ["7", "Ba1"], "rating": ["9", "B1"]})
    mapped = mg.risk.read_portfolio(loans, map={"7": "BB+", "9": "BB-", "Ba1": "BB+", "B1": "B+"})
    assert expected_credit_loss(lettered(), mapped).loans["notches_down"].tolist() == [2, 3]
    numbered = make_fit(rows(), ratings="1234567")
    reasons = [staged(numbered, "1", now, pd_ratio=None)["reason"] for now in "23"]
    assert reasons == ["", "downgraded"]


def test_a_loan_that_began_in_default_keeps_its_lifetime_loss(lettered):
    row = staged(lettered(), "D", "BB", downgrades=None, pd_ratio=None, low_risk="BB")
    assert (row["stage"], row["reason"]) == ("2", "originated in default")
    assert row["ecl"] == pytest.approx(500 * (1 - 0.99**5))


def test_ninety_days_are_default_as_in_histories(static):
    late = [0, 89, 90]
    history = pd.DataFrame(
        {"id": 1, "date": ["2020-01-31", "2020-02-29", "2020-03-31"], "dpd": late}
    )
    states = mg.read(history, scale="delinquency").to_counts("1M")
    assert states.moves[..., -1].sum(axis=(1, 2)).tolist() == [0, 1]
    table = expected_credit_loss(static, pd.DataFrame(LOAN | {"rating": "A", "dpd": late})).loans
    assert "".join(table["stage"]) == "123"


def test_exits_are_refused_where_the_model_has_none(static):
    with pytest.raises(mg.InputError, match="has no exits"):
        expected_credit_loss(static, pd.DataFrame(LOAN | {"rating": ["A"]}), exits=True)


def test_the_reference_is_the_exported_curve(uncertain):
    many = uncertain.posterior.isel(draw=np.arange(600) // 3).assign_coords(draw=np.arange(600))
    fit = replace(uncertain, idata=type(uncertain.idata).from_dict({"posterior": many}))
    options = {"draws": 400, "paths": 4, "seed": 5}
    loans = pd.DataFrame(LOAN | {"origination_rating": ["A"], "rating": "B", "maturity": 3})
    row = expected_credit_loss(fit, loans, staging=Staging(pd_ratio=3), **options).loans.iloc[0]
    now, usual = (
        mg.risk.default_curve(fit, 3, as_of=start, **options).sel(horizon=3).mean(["chain", "draw"])
        for start in (None, "ttc")
    )
    expected = now.sel(rating="B").item() / usual.sel(rating="A").item()
    assert row["pd_ratio"] == pytest.approx(expected, rel=1e-9)


RULES = st.sampled_from(
    [Staging(), Staging(downgrades=2, pd_ratio=3), Staging(low_risk="BBB", watch="CCC")]
)
TERMS = st.fixed_dictionaries(
    {
        "origination_rating": st.sampled_from([*NOTCHES, None]),
        "maturity": st.floats(0.05, 30),
        "rate": st.sampled_from([-0.1, -0.01, 0, 0.05, 0.25]),
        "amortisation": st.sampled_from(["bullet", "linear", "annuity"]),
    }
)


@pytest.mark.tour
@settings(max_examples=40)
@given(TERMS, RULES, st.sampled_from([0, 0.08]), st.sampled_from(["1M", "1Y"]))
def test_a_worse_rating_or_more_days_never_lower_the_allowance(lettered, terms, rule, moving, step):
    days = [0, 1, 30, 31, 89, 90, 91, 400]
    grid = [LOAN | terms | {"rating": rating, "dpd": late} for rating in NOTCHES for late in days]
    result = expected_credit_loss(lettered(moving), pd.DataFrame(grid), staging=rule, step=step)
    allowance = result.loans["ecl"].to_numpy().reshape(len(NOTCHES), len(days))
    assert min(np.diff(allowance, axis=axis).min() for axis in (0, 1)) > -1e-9
    assert result.total.item() == pytest.approx(allowance.sum())


@pytest.mark.tour
@settings(max_examples=15)
@given(TERMS, RULES)
def test_a_severer_scenario_never_lowers_a_stage_or_an_allowance(make_fit, terms, rule):
    fit = make_fit(rows(0.08), 0.15, 0.6, LETTERS, path=[0.0])
    loans = pd.DataFrame([LOAN | terms | {"rating": rating} for rating in NOTCHES])
    figures = [
        expected_credit_loss(fit, loans, staging=rule, scenarios=f"cycle:{level}", paths=16)
        .loans[["stage", "ecl"]]
        .astype(float)
        for level in (1, -1, -3)
    ]
    assert np.diff(figures, axis=0).min() > -1e-9


@pytest.mark.parametrize("grades", ["A1 A2 A3 B1 B2 B3 C", "A+ A A- B+ B B- C"])
def test_a_lenders_own_grades_are_not_counted_in_an_agencys_notches(make_fit, grades):
    grades = grades.split()
    moves = {"origination_rating": [grades[2], grades[0]], "rating": [grades[3], grades[2]]}
    fit = make_fit(rows(0.08), ratings=grades)
    loans = expected_credit_loss(fit, pd.DataFrame(LOAN | moves)).loans
    assert loans["notches_down"].tolist() == [1, 2]
