import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import migrato as mg
from migrato.risk import Staging, expected_credit_loss, exports

YEAR = np.array([[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0, 0, 1]])
LOAN = {"rating": "B", "exposure": 1000, "lgd": 0.5, "maturity": 2, "rate": 0.1}


def book(*changes):
    return pd.DataFrame([LOAN | change for change in changes])


def test_a_case_worked_by_hand(static):
    # B defaults with 0.1 in the first year and 0.082 in the second; A with 0.02 and 0.026.
    # A two-year annuity at 10% still owes 1.1 / 2.1 of itself after a year.
    loans = book(
        {"amortisation": "bullet", "origination_rating": "B"},
        {"amortisation": "linear", "origination_rating": "A"},
        {"amortisation": "annuity", "origination_rating": "A"},
        {"amortisation": "bullet", "origination_rating": "A", "rating": "A"},
        {"amortisation": "bullet", "origination_rating": "A", "rating": "D"},
    )
    result = expected_credit_loss(static, loans, step="1Y")
    table = result.loans
    assert table["stage"].tolist() == ["1", "2", "2", "1", "3"]
    np.testing.assert_allclose(table["ecl_12m"], [45.4545] * 3 + [9.0909, 500], atol=1e-4)
    np.testing.assert_allclose(
        table["ecl_lifetime"], [79.3388, 62.3967, 63.2035, 19.8347, 500], atol=1e-4
    )
    np.testing.assert_allclose(
        result.summary()["ecl"], [54.5455, 125.6002, 500, 680.1456], atol=1e-4
    )
    cecl = expected_credit_loss(static, loans, standard="cecl", step="1Y")
    assert cecl.total.item() == pytest.approx(724.7737, abs=1e-4)


@settings(max_examples=20)
@given(
    st.integers(1, 60),
    st.sampled_from([-0.01, 0, 0.03, 0.3]),
    st.sampled_from(["bullet", "linear", "annuity"]),
)
def test_months_match_a_plain_repayment_schedule(static, months, rate, amortisation):
    monthly = (1 + rate) ** (1 / 12) - 1
    instalment = 1000 / sum((1 + monthly) ** -k for k in range(1, months + 1))
    month, reached, balance, expected = (
        linalg.fractional_matrix_power(YEAR, 1 / 12),
        np.eye(3)[1],
        1000,
        [],
    )
    for k in range(1, months + 1):
        expected.append(((reached @ month)[2] - reached[2]) * 0.5 * balance / (1 + monthly) ** k)
        reached = reached @ month
        balance -= {
            "bullet": 0,
            "linear": 1000 / months,
            "annuity": instalment - monthly * balance,
        }[amortisation]
    loans = book({"maturity": months / 12, "rate": rate, "amortisation": amortisation})
    row = expected_credit_loss(static, loans).loans.iloc[0]
    assert (row["ecl_12m"], row["ecl_lifetime"]) == pytest.approx(
        (sum(expected[:12]), sum(expected))
    )


def test_totals_loans_and_pd_curves_agree(uncertain):
    loans = book(
        {"rate": 0, "maturity": 2.5, "sector": "x"}, {"rating": "A", "maturity": 0.3, "sector": "y"}
    )
    options = {
        "scenarios": mg.risk.read_scenarios(["baseline", "1-in-20"], [0.7, 0.3]),
        "paths": 16,
    }
    result = expected_credit_loss(uncertain, loans, standard="cecl", **options)
    curve = mg.risk.forecast(uncertain, 2.5, **options).iloc[-1]
    expected = 500 * curve[["mean", "lower", "upper"]].astype(float)
    for table in (result.loans, result.summary("sector")):
        np.testing.assert_allclose(table.loc[0, ["ecl", "lower", "upper"]].astype(float), expected)
    baseline, bad, weighted = result.summary("scenario")["ecl"]
    assert baseline < bad
    assert weighted == pytest.approx(0.7 * baseline + 0.3 * bad)
    for by in ("stage", "rating", "sector"):
        assert result.summary(by)["ecl"].iloc[-1] == pytest.approx(result.loans["ecl"].sum())


def test_sectors_may_be_called_anything(static):
    loans = book(*({"sector": name} for name in ("(none)", "total", None, "x")))
    table = expected_credit_loss(static, loans).summary("sector")
    assert table["sector"].tolist() == ["total (sector)", "x", "(none)", "total"]
    assert table["loans"].tolist() == [1, 1, 2, 4]


def test_loans_follow_their_sector():
    fit, loans = mg.assume("s2"), book({"sector": "Energy"}, {"sector": "utility"}, {})
    table = expected_credit_loss(fit, loans.assign(maturity=0.5), paths=100).loans
    for found, sector in zip(table["pd_lifetime"], ("energy", "utility", None), strict=True):
        curve = mg.risk.default_curve(fit, 0.5, sector=sector, paths=100)
        assert found == pytest.approx(curve.sel(rating="B", horizon=0.5).item())
    with pytest.raises(mg.InputError, match="row 1: sector 'mining' is not among"):
        expected_credit_loss(fit, book({"sector": "mining"}))


@pytest.mark.parametrize(
    ("rule", "change", "reason"),
    [
        ({}, {}, "PD ratio"),
        ({"pd_ratio": 4}, {}, ""),  # It is 0.182 / 0.046 = 3.96.
        ({"pd_ratio": None, "downgrades": 1}, {}, "downgraded"),
        ({"low_risk": "B"}, {}, ""),
        ({"low_risk": "B"}, {"dpd": 31}, "past due"),
        ({"low_risk": "B"}, {"dpd": 30}, ""),
        ({}, {"dpd": 91}, "in default"),
        ({}, {"stage": "Stage 3"}, "in default"),
        ({}, {"origination_rating": None}, ""),
        ({}, {"origination_rating": "NR", "stage": 2}, "given"),
        ({"watch": "B"}, {"origination_rating": "B"}, "watch rating"),
    ],
)
def test_staging_rules(static, rule, change, reason):
    loans = book({"origination_rating": "A"} | change)
    row = expected_credit_loss(static, loans, staging=Staging(**rule)).loans.iloc[0]
    assert (row["reason"], row["stage"]) == (reason, {"": "1", "in default": "3"}.get(reason, "2"))


def test_a_severe_scenario_moves_an_unchanged_rating_to_stage_2(cyclical):
    loans = book({"origination_rating": "B"})
    results = [
        expected_credit_loss(cyclical, loans, scenarios=s, paths=200) for s in (None, "cycle:-3,-3")
    ]
    assert [result.loans["stage"][0] for result in results] == ["1", "2"]


@pytest.mark.parametrize(
    "text",
    [
        "rating,exposure,lgd,maturity,rate\nB,1000,0.5,2,0.1",
        'Grade,EAD,LGD (%),Term months,EIR\nb,"1,000.00",50,24,10%',
        "Loans\n\nrating;balance;recovery;maturity date;coupon\nB;1.000,00;0,5;31.12.2014;0,1",
        "rating,exposure,lgd,maturity,rate\nB,1000,0.5,2014-12-31,0.1",
    ],
)
def test_usual_spellings_give_the_same_loss(static, tmp_path, text):
    (tmp_path / "book.csv").write_text(text)
    result = expected_credit_loss(static, tmp_path / "book.csv", standard="cecl", step="1Y")
    assert result.total.item() == pytest.approx(79.3388, rel=1e-3)


def test_defaults_and_notches_are_stated():
    loans = pd.DataFrame({"rating": ["BB+", "CC", "X"], "exposure": 1, "severity": 0.1})
    portfolio = mg.risk.read_portfolio(loans, map={"X": "A"})
    table = expected_credit_loss(mg.assume("static"), portfolio).loans
    assert table["rating"].tolist() == ["BB", "CCC", "A"]
    assert "lgd is 0.45 and maturity is 2.5 years" in table.attrs["cautions"][-1]
    assert "columns not used: severity" in table.attrs["notes"][0]
    assert "In rating, read BB+ as BB, CC as CCC, X as A." in table.attrs["notes"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rating": "Z"}, "rating 'Z' is not on the fit's scale"),
        ({"rating": "NR"}, "rating 'NR' is not on"),
        ({"rating": None}, "rating is empty"),
        ({"origination_rating": "Z"}, "origination_rating 'Z' is not on"),
        ({"lgd": 45}, "lgd '45' is not between 0 and 1"),
        ({"lgd": None}, "lgd is empty"),
        ({"exposure": -1}, "exposure '-1' is not an amount"),
        ({"maturity": 0}, "maturity '0' is not above 0"),
        ({"maturity": 360}, "maturity '360' is not 0 to 100 years"),
        ({"rate": 5}, "rate '5' is not a yearly rate"),
        ({"amortisation": "often"}, "amortisation 'often' is not bullet"),
        ({"stage": 4}, "stage '4' is not 1, 2 or 3"),
    ],
)
def test_bad_loans_are_named(static, change, message):
    with pytest.raises(mg.InputError, match=f"rows 2, 4: {message}"):
        expected_credit_loss(static, book({}, change, {}, change))


def test_exports_keep_every_loan_and_its_text(static, tmp_path, monkeypatch):
    monkeypatch.setattr(exports, "SHEET_ROWS", 2)
    result = expected_credit_loss(
        static, book(*({"id": i, "sector": "=1+1"} for i in ("007", "{=A1}", "@x")))
    )
    result.save(tmp_path / "ecl.csv")
    saved = pd.read_csv(tmp_path / "ecl.csv")
    assert saved[["id", "sector"]].to_numpy().tolist()[::2] == [["007", "'=1+1"], ["'@x", "'=1+1"]]
    np.testing.assert_allclose(saved["ecl"], result.loans["ecl"])
    result.save(tmp_path / "ecl.xlsx")
    workbook = openpyxl.load_workbook(tmp_path / "ecl.xlsx")
    cells = [workbook["loans"]["A2"], workbook["loans"]["A3"], workbook["loans 2"]["C2"]]
    assert [(c.value, c.data_type) for c in cells] == [("007", "s"), ("{=A1}", "s"), ("=1+1", "s")]
    assert workbook["notes"]["A2"].value == "warning"


def loan_with(**columns):
    return pd.DataFrame({"rating": "B", "exposure": [1000, 1000], **columns})


@pytest.mark.parametrize("header", ["lgd_pct", "LGD %", "recovery_percent"])
def test_fractions_under_a_percent_header_are_refused(header):
    with pytest.raises(mg.InputError, match=r"row 2: .* if 0\.5 means 50%, take the percent out"):
        mg.risk.read_portfolio(loan_with(**{header: [0, 0.5]}))


@pytest.mark.parametrize(
    ("cells", "lgd"),
    [([0.5, 45], [0.005, 0.45]), (["0.5%", "1%"], [0.005, 0.01]), ([0, 0], [0, 0])],
)
def test_small_percentages_that_are_in_no_doubt_are_read(cells, lgd):
    np.testing.assert_allclose(mg.risk.read_portfolio(loan_with(lgd_pct=cells)).lgd, lgd)


def test_small_rates_under_a_percent_header_get_a_caution():
    portfolio = mg.risk.read_portfolio(loan_with(lgd=0.5, maturity=2, rate_pct=0.05))
    np.testing.assert_allclose(portfolio.rate, 0.0005)
    assert "if 0.05 means 5%" in portfolio.cautions[0]


@pytest.mark.parametrize(
    ("rivals", "best"),
    [
        ({"term": 10, "remaining_months": 12}, "remaining_months"),
        ({"maturity": 10, "remaining_term": 1}, "remaining_term"),
        ({"tenor": 10, "maturity_months": 12}, "maturity_months"),
        ({"term": 10, "maturity_date": "2013-12-31"}, "maturity_date"),
        ({"due_date": "2013-01-31", "years_to_maturity": 1}, "years_to_maturity"),
    ],
)
def test_the_time_left_beats_an_original_term(static, rivals, best):
    loans = expected_credit_loss(static, loan_with(lgd=0.5, **rivals)).loans
    np.testing.assert_allclose(loans["pd_lifetime"], 0.1, rtol=1e-3)
    assert f"read from '{best}', and not from" in loans.attrs["cautions"][-1]


def test_a_named_maturity_has_no_rival():
    loans = loan_with(lgd=0.5, term=10, remaining_months=12)
    portfolio = mg.risk.read_portfolio(loans, columns={"maturity": "term"})
    assert (portfolio.maturity.tolist(), portfolio.cautions) == ([10, 10], ())
    with pytest.raises(mg.InputError, match="only one of maturity, maturity_months"):
        mg.risk.read_portfolio(
            loans, columns={"maturity": "term", "maturity_months": "remaining_months"}
        )


def test_every_unused_column_is_listed():
    others = {f"x{n}": 1 for n in range(12)}
    note = mg.risk.read_portfolio(loan_with(value_A=1, **others)).notes[0]
    assert note.endswith(f"market: value_A; columns not used: {', '.join(others)}.")
