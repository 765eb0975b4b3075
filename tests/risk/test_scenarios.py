import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import migrato as mg
from migrato.models.dynamics import Dynamics
from migrato.risk import Scenario
from migrato.risk.scenarios.conditioning import Condition, corrections


def pd_of_b(fit, scenarios, horizon=1, **options):
    curve = mg.risk.default_curve(fit, horizon, scenarios=scenarios, **options)
    return curve.sel(rating="B").to_numpy()[0, 0]


def vasicek(cycle, variance=0.0):
    return special.ndtr((special.ndtri(0.1) - np.sqrt(0.2) * cycle) / np.sqrt(0.8 + 0.2 * variance))


@given(st.integers(0, 10**6), st.lists(st.integers(0, 2), min_size=1, max_size=5))
def test_conditioning_matches_the_dense_gaussian_formula(seed, counts):
    rng, periods = np.random.default_rng(seed), len(counts)
    transition, root = 0.3 * rng.normal(size=(3, 3)), np.eye(3) + 0.2 * rng.normal(size=(3, 3))
    innovation, free = root @ root.T, rng.normal(size=(periods, 1, 1, 3))
    conditions = [Condition(rng.normal(size=(1, n, 3)), rng.normal(size=(1, n))) for n in counts]
    found = corrections(
        Dynamics(transition[None], innovation[None]), innovation[None], free, conditions
    )

    power = np.linalg.matrix_power
    impulse = np.block(
        [
            [power(transition, max(t - s, 0)) * (t >= s) for s in range(periods)]
            for t in range(periods)
        ]
    )
    joint = impulse @ np.kron(np.eye(periods), innovation) @ impulse.T
    picks = np.vstack([np.kron(np.eye(periods)[t], c.weights[0]) for t, c in enumerate(conditions)])
    missed = np.concatenate([c.values[0] for c in conditions]) - picks @ free.ravel()
    expected = joint @ picks.T @ np.linalg.solve(picks @ joint @ picks.T, missed)
    np.testing.assert_allclose(np.ravel(found), expected, atol=1e-6)


def test_one_in_25_is_vasicek_at_the_4_percent_point(cyclical):
    assert pd_of_b(cyclical, "1-in-25", paths=2) == pytest.approx(vasicek(special.ndtri(0.04)))


def test_one_in_25_means_years_whatever_the_period(make_fit):
    fit = make_fit(correlation=0.2, persistence=0.7, first="2001Q1")
    lags = abs(np.subtract.outer(np.arange(4), np.arange(4)))
    level = special.ndtri(0.04) * np.sqrt((0.7**lags).mean())
    expected = pd_of_b(fit, Scenario.path(cycle=[level] * 4), paths=2)
    np.testing.assert_allclose(pd_of_b(fit, Scenario.one_in(25), paths=2), expected)
    assert expected[0] == pytest.approx(vasicek(level))


def test_after_its_end_a_scenario_reverts_by_the_dynamics(cyclical):
    table = mg.risk.through_the_cycle(cyclical, 4, scenarios="cycle:-3")
    decay = 0.7 ** np.arange(4)
    assert table["mean"][1] == pytest.approx(vasicek(-3 * decay, 1 - decay**2).mean(), rel=0.003)
    assert "It ends with 2013" in table.attrs["notes"][1]


def test_a_gap_is_bridged(cyclical):
    # Between -1 now and -3 in two years, an AR(1) has this mean and variance.
    expected = vasicek(0.7 * (-1 - 3) / (1 + 0.7**2), (1 - 0.7**2) / (1 + 0.7**2))
    assert pd_of_b(cyclical, Scenario.path(cycle=[np.nan, -3])) == pytest.approx(
        expected, rel=0.002
    )


def test_a_replay_repeats_the_fitted_periods(cyclical):
    first, second = (
        mg.risk.transition_matrix(cyclical, at=at)[0, 0].to_numpy() for at in (2011, 2012)
    )
    found = pd_of_b(cyclical, "replay:2011:2012", 2, paths=2)
    np.testing.assert_allclose(found, [vasicek(-2), (first @ second)[1, 2]])


def test_a_year_stands_for_its_quarters(make_fit):
    fit = make_fit(correlation=0.2, persistence=0.7, first="2001Q1", path=np.arange(12) / 6)
    for by_year, by_quarter in [
        ({"scenarios": "replay:2002"}, {"scenarios": "replay:2002Q1:2002Q4"}),
        ({"scenarios": None, "as_of": 2002}, {"scenarios": None, "as_of": "2002Q4"}),
    ]:
        expected = pd_of_b(fit, **by_quarter, paths=2)
        np.testing.assert_array_equal(pd_of_b(fit, **by_year, paths=2), expected)


def test_the_factor_is_in_its_own_units(cyclical):
    assert pd_of_b(cyclical, Scenario.path(factor=[-1]), paths=2) == pytest.approx(vasicek(-2))
    with pytest.raises(mg.InputError, match="contradict"):
        pd_of_b(cyclical, Scenario.path(factor=[-1], cycle=[1]), paths=2)


@pytest.mark.parametrize("name", ["k2", "k3", "p1"])
def test_with_several_factors_the_cycle_tracks_the_default_rate(name):
    """A quarter with the cycle at its 5% point has about the 95% point of the default rate."""
    fit = mg.assume(name)
    shares = fit.data.cohorts[0, 0] / fit.data.cohorts[0, 0].sum()
    rates = (
        mg.risk.default_curve(fit, 0.25, as_of="ttc", realised=True)[0, ..., 0].to_numpy() @ shares
    )
    stressed = mg.risk.default_curve(fit, 0.25, as_of="ttc", scenarios="cycle:-1.645", paths=4000)
    assert np.mean(rates < stressed[0, 0, :, 0].to_numpy() @ shares) == pytest.approx(
        0.95, abs=0.012
    )


def test_weights_average_the_scenarios(cyclical):
    scenarios = mg.risk.read_scenarios(["cycle:1", "cycle:-2"], [0.96, 0.04])
    table = mg.risk.forecast(cyclical, 1, scenarios=scenarios, interval=0.95).iloc[-1]
    assert table["scenario"] == "weighted"
    assert table["mean"] == pytest.approx(0.96 * vasicek(1) + 0.04 * vasicek(-2))
    assert (table["rate_lower"], table["rate_upper"]) == pytest.approx((vasicek(1), vasicek(-2)))


@pytest.mark.parametrize(
    "text",
    [
        "period,gdp\n2013,-3\n",
        "Year;GDP\n2011;1,5\n2012;2,5\n2013;-3,0\n",
        "date,gdp\n2013-12-31,-3\n",
        "period,gdp,Remarks\n2013,-3,checked\n",
        "date,gdp\n2013-01-01,-3\n2014-01-01,5\n",
        "period,gdp\n2013Q1,-6\n2013Q2,-4\n2013Q3,-2\n2013Q4,0\n2014Q1,9\n",
        "period,gdp\n1,-3\n2,0\n",
    ],
)
@pytest.mark.parametrize("standardise", [False, True])
def test_files_give_covariates_in_their_own_units(with_growth, write, text, standardise):
    usual = with_growth().data.covariates["gdp"].mean()
    found = pd_of_b(with_growth(standardise=standardise), write(text), paths=2)
    assert found == pytest.approx(special.ndtr(special.ndtri(0.1) - 0.1 * (-3 - usual)))


def test_a_lagged_covariate_acts_later(with_growth):
    fit = with_growth(lag=1)
    frame = pd.DataFrame({"gdp": [-3, 9]}, index=[2012, 2013])
    shift = 0.1 * (-3 - fit.data.covariates["gdp"].mean())
    assert pd_of_b(fit, frame, paths=2) == pytest.approx(special.ndtr(special.ndtri(0.1) - shift))


def test_other_units_get_a_caution(with_growth, write):
    for value in ("-30", "-300"):
        fit, file = with_growth(), write(f"period,gdp\n2013,{value}\n")
        curve = mg.risk.default_curve(fit, 1, scenarios=file, paths=2)
        assert "are the units the same" in curve.attrs["cautions"][-1]


def test_one_file_holds_several_scenarios(write):
    text = "scenario,probability,period,gdp\nbase,70%,2013,\nbad,30%,2013,-3\nbad,,2014,-1\n"
    base, bad = mg.risk.read_scenarios(write(text))
    assert (base.is_baseline, base.weight, bad.weight) == (True, 0.7, 0.3)
    assert bad.series[0].values.tolist() == [-3, -1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,oil\n2013,1\n2014,2\n", r"rows 2, 3: 'oil' is not a series .* cycle, gdp"),
        ("scenario,weight,period,gdp\na,0.5,2013,1\nb,0.6,2013,2\n", r"sum to 1.1.*row 2.*row 3"),
        ("scenario,weight,period,gdp\na,-1,2013,1\nb,2,2013,2\n", "between 0 and 1"),
        ("scenario,weight,period,gdp\na,1,2013,1\na,0.5,2014,2\n", "rows 2, 3: .* several values"),
        ("scenario,weight,period,gdp\na,1,2013,1\nb,,2013,2\n", "row 3: weight is empty"),
        ("period,gdp\n2013,1\n2013,2\n", "rows 2, 3: .* more than once"),
        ("period,gdp\n2013,low\n", "row 2: gdp 'low' is not a number"),
        ("period,gdp\n2005,1\n", "covers no whole period after 2012"),
        ("period,gdp\n2913,1\n", "too far"),
        ("period,gdp\n0,1\n", "count from 1"),
        ("period,gdp\n2013,\n", "needs a series with values"),
        ("gdp,oil\n1,2\n", "no column 'period'"),
    ],
)
def test_bad_files_are_refused(with_growth, write, text, message):
    with pytest.raises(mg.InputError, match=message):
        pd_of_b(with_growth(), write(text), paths=2)


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ("cycle:-2", "no cycle to stress"),
        ("1-in-1", "above 1"),
        ("1-in-25:3M", "whole number of periods of 12 months, and is 3M"),
        ("1-in-25:18M", "whole number of periods"),
        ("cycle:bad", "cannot read"),
        ("replay:1990", "no period 1990"),
        ("replay:2009:2008", "after its last"),
        ("adverse.csv", "no such file"),
        (["baseline", "baseline"], "already in use"),
        ([Scenario(weight=1), Scenario.replay(2008)], "has no weight"),
    ],
)
def test_bad_scenarios_are_refused(static, scenarios, message):
    with pytest.raises(mg.InputError, match=message):
        pd_of_b(static, scenarios)


def test_reverse_stress_inverts_vasicek(cyclical):
    found = mg.risk.reverse_stress(cyclical, vasicek(-2.5), rating="B", paths=2)
    assert found["cycle"].item() == pytest.approx(-2.5, abs=1e-3)
    assert found["probability"].item() == pytest.approx(special.ndtr(-2.5), rel=0.01)
    with pytest.raises(mg.InputError, match="no level of the cycle"):
        mg.risk.reverse_stress(cyclical, 0.9999, paths=2)


def test_a_reverse_stress_run_forward_gives_its_default_rate():
    fit, book = mg.assume("k2"), pd.DataFrame({"rating": ["BB", "B", "D"], "exposure": [3, 1, 9]})
    level = mg.risk.reverse_stress(fit, 0.04, portfolio=book, paths=1000)["cycle"].item()
    curve = mg.risk.default_curve(fit, 1, scenarios=Scenario.path(cycle=[level] * 4), paths=1000)
    rates = curve.sel(rating=["BB", "B"], horizon=1).to_numpy()[0, 0]
    assert rates @ [0.75, 0.25] == pytest.approx(0.04, rel=0.01)


def test_reverse_stress_takes_no_scenario_and_carries_its_notes(cyclical):
    with pytest.raises(TypeError, match="scenarios"):
        mg.risk.reverse_stress(cyclical, 0.1, scenarios="cycle:-3")
    found = mg.risk.reverse_stress(cyclical, 0.1, paths=2)
    assert "expected default rate of 10%" in found.attrs["notes"][0]
    assert found.attrs["cautions"] == list(cyclical.cautions)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"return_period": -5}, "above 1"),
        ({"return_period": "25"}, "above 1"),
        ({"return_period": 25, "years": -1}, "from a day"),
        ({"weight": 20}, "between 0 and 1"),
        ({"years": 2}, "needs one"),
        ({"series": {"cycle": [-2]}}, "Scenario.path"),
        ({"replayed": "2008"}, "Scenario.replay"),
        ({"replayed": ("2008", "2008"), "return_period": 25}, "only one of"),
    ],
)
def test_a_scenario_checks_its_fields(fields, message):
    with pytest.raises(mg.InputError, match=message):
        Scenario("a", **fields)


def test_a_rare_year_lasts_as_long_as_it_is_told(cyclical):
    level = special.ndtri(1 / 25)
    np.testing.assert_allclose(
        pd_of_b(cyclical, Scenario.one_in(25, years="2Y"), 3, paths=2),
        pd_of_b(cyclical, Scenario.path(cycle=[level, level]), 3, paths=2),
    )


@pytest.mark.parametrize("weight", [0, 0.2])
def test_one_of_a_weighted_set_can_be_used_alone(cyclical, weight):
    _, bad = mg.risk.read_scenarios(["baseline", "cycle:-2"], [1 - weight, weight])
    loans = pd.DataFrame({"rating": ["B"], "exposure": 1, "lgd": 1, "maturity": 1})
    table = mg.risk.loss_distribution(
        cyclical, loans, scenarios=bad, simulations=100, levels=0.9
    ).measures
    assert table["value"][0] == pytest.approx(vasicek(-2))
    assert "is used alone" in table.attrs["cautions"][-1]
    with pytest.raises(mg.InputError, match="weights sum to"):
        mg.risk.read_scenarios(bad, [weight])


def test_a_year_and_its_quarter_in_two_columns_are_one_time(write):
    (split,) = mg.risk.read_scenarios(write("year,quarter,growth\n2030,4,1\n2031,1,-2\n"))
    (whole,) = mg.risk.read_scenarios(write("period,growth\n2030Q4,1\n2031Q1,-2\n"))
    assert len(split.series) == 1
    assert repr(split.series) == repr(whole.series)
