"""Estimates from rating totals (section 5.2), and population renewal (5.3)."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import migrato as mg
from migrato.data import read_totals
from migrato.inference.backends import evaluate, program
from migrato.inference.density import Density
from migrato.inference.estimators.totals.graph import build_graph
from migrato.inference.estimators.totals.regression import Regression
from migrato.inference.totals import matrix_from_totals
from migrato.models import Truth, portfolio
from migrato.models.coordinates.log_density import LogDensity

MEAN = np.array([[0.85, 0.1, 0.03, 0.02], [0.1, 0.7, 0.14, 0.06], [0.04, 0.16, 0.6, 0.2]])
ENTRY = {"A": 0.5, "B": 0.3, "C": 0.2}
SHARES = np.array([*ENTRY.values()])
RENEWED = MEAN[:, :3] + np.outer(MEAN[:, 3], SHARES)
vague = pytest.mark.filterwarnings("ignore:.*say little")


def population(periods, concentration=200, seed=1, start=(500, 1500, 4000)):
    """Moves [period, from, to] of a population whose defaulters are replaced, and its totals."""
    rng, held, moves = np.random.default_rng(seed), [np.array(start)], []
    for _ in range(periods):
        moves.append(rng.multinomial(held[-1], [rng.dirichlet(concentration * r) for r in MEAN]))
        *stayed, defaults = moves[-1].sum(axis=0)
        held.append(stayed + rng.multinomial(defaults, SHARES))
    frame = pd.DataFrame(held, columns=list(ENTRY)).rename_axis("period").reset_index()
    return np.array(moves), frame.assign(defaults=[None, *np.sum(moves, axis=1)[:, -1]])


def matrix(table, column="mean"):
    return table[column].to_numpy().reshape(table["from"].nunique(), -1)


@pytest.fixture(scope="module")
def long():
    return population(1500)[1]


def test_away_from_the_boundary_least_squares_is_the_plain_regression(long):
    held = long[list(ENTRY)].to_numpy()
    table = matrix_from_totals(read_totals(long.drop(columns="defaults")), draws=4)
    np.testing.assert_allclose(matrix(table), np.linalg.lstsq(held[:-1], held[1:])[0], atol=1e-6)


def test_unknown_entry_gives_the_renewed_matrix_and_known_entry_the_true_one(long):
    for entry, exact in [(None, RENEWED), (ENTRY, MEAN)]:
        table = matrix_from_totals(read_totals(long), entry=entry, draws=4)
        np.testing.assert_allclose(matrix(table), exact, atol=0.04)
        assert ("renewed matrix" in str(table.attrs["notes"])) == (entry is None)


@vague
def test_bootstrap_intervals_hold_the_truth_about_as_often_as_they_say():
    covered = []
    for seed in range(30):
        table = matrix_from_totals(
            read_totals(population(100, seed=seed)[1]), entry=ENTRY, draws=100
        )
        covered.append((matrix(table, "lower") <= MEAN) & (matrix(table, "upper") >= MEAN))
    assert 0.85 < np.mean(covered) < 0.97
    assert np.mean(covered, axis=0).min() > 0.7


@vague
def test_estimates_stay_probabilities_and_keep_to_the_band():
    table = matrix_from_totals(read_totals(population(12)[1]), entry=ENTRY, within=1, draws=20)
    assert matrix(table).min() >= 0
    np.testing.assert_allclose(matrix(table).sum(axis=1), 1)
    ruled_out = table[table["flag"] == "assumed"]
    assert ruled_out[["from", "to", "upper"]].values.tolist() == [["A", "C", 0], ["C", "A", 0]]


def test_a_steady_mix_is_said_to_tell_little():
    frame = population(12, start=(3000, 1900, 1100))[1]
    with pytest.warns(mg.MigratoWarning, match="say little about the rows"):
        table = matrix_from_totals(read_totals(frame), draws=50)
    assert "weakly identified" in set(table["flag"])


def test_the_graphs_likelihood_has_the_moments_of_the_beta_model():
    regression = Regression.of(read_totals(population(9)[1]), None, None)
    graph = build_graph(regression)
    density = Density(graph)
    position = density.start + np.random.default_rng(1).normal(0, 0.5, len(density.start))
    values = density.variables(position[None, None]).isel(chain=0, draw=0)
    shapes = values["concentration"].values[:, None] * values["matrix"].values + 1e-14
    expected = 0
    for starts, ends in zip(regression.starts, regression.ends, strict=True):
        law = stats.dirichlet_multinomial(shapes, starts)
        mean, covariance = law.mean().sum(axis=0), law.cov().sum(axis=0)[1:, 1:] + np.eye(3) / 12
        expected += stats.multivariate_normal.logpdf(ends[1:], mean[1:], covariance)
    inputs = [graph.rvs_to_values[variable] for variable in graph.free_RVs]
    found = program(inputs, evaluate(LogDensity.of(graph).start), [graph.potentiallogp])(position)[
        0
    ]
    assert found == pytest.approx(expected, rel=1e-8)


@vague
@pytest.mark.slow
def test_the_posterior_recovers_the_matrix_and_the_entry_together():
    table = matrix_from_totals(
        read_totals(population(100)[1]), "nuts", interval=0.99, progress=False
    )
    exact = np.vstack([MEAN, [*SHARES, 0]])
    assert "not converged" not in set(table["flag"])
    assert (matrix(table, "lower") <= exact).all()
    assert (exact <= matrix(table, "upper")).all()
    np.testing.assert_allclose(matrix(table)[:3], MEAN, atol=0.06)


def test_wide_long_shuffled_and_cumulative_tables_read_alike():
    wide = population(5)[1]
    long = wide.melt("period", var_name="rating", value_name="count").dropna()
    cumulative = wide.assign(defaulted=wide.pop("defaults").fillna(0).cumsum() + 7)
    first, *others = (read_totals(frame) for frame in (long, cumulative, cumulative[::-1]))
    for other in others:
        np.testing.assert_array_equal(other.obligors, first.obligors)
        np.testing.assert_array_equal(other.exits, first.exits)
    np.testing.assert_array_equal(first.entrants, first.exits["defaults"])


@pytest.mark.parametrize(
    ("text", "scale"),
    [
        ("period,B,A\n2001Q4,3,7\n2002Q1,4,6", None),
        ("date,A,B,Remarks\n31.12.2001,7,3,checked\n31.03.2002,6,4,", None),
        (",year,quarter,A,B\n0,2001,4,7,3\n1,2002,1,6,4", None),
        ("period,bad,good\n2001Q4,3,7\n2002Q1,4,6", "good, bad"),
    ],
)
def test_totals_as_people_write_them(tmp_path, text, scale):
    (tmp_path / "totals.csv").write_text(text)
    held = read_totals(tmp_path / "totals.csv", scale).obligors
    assert (list(held.index), held.to_numpy().tolist()) == (["2001Q4", "2002Q1"], [[7, 3], [6, 4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,A,B\n2001,5,5\n2003,5,5", "missing for 2002"),
        ("period,A,B\n2001,5,5\n2001,5,5", "row 3: period '2001' is given twice"),
        ("period,A,B\n2001,5,5\nlater,5,5", "row 3: period 'later' is not a period"),
        ("period,A,B\n2001,5,5\n2002,0.5,5", "row 3: A '0.5' is not a whole number"),
        ("period,A,B\n2001,5,5\n2002,,5", "A has no count for 2002"),
        ("period,A,B,D\n2001,5,5,0\n2002,5,4,1", "D may be no rating"),
        ("period,A,B\n2001,5,5\n2002,5,4", "in 2002, the ratings lose more obligors"),
        ("period,A,B,defaulted\n2001,5,5,2\n2002,5,6,1", "the number defaulted falls"),
        ("period,A,B\n2001,5,5\n2002,5,5", "at least 5 periods"),
        ("period,A,B\n" + "".join(f"{t},5,5\n" for t in range(9)), "keep a fixed ratio"),
        ("period,A,B\n" + "".join(f"{t},{t},5\n" for t in range(9)), "obligors enter"),
    ],
)
def test_bad_totals_are_refused(cli, tmp_path, text, message):
    (tmp_path / "totals.csv").write_text(text)
    result = cli("totals", tmp_path / "totals.csv")
    assert result.status == 2
    assert message in result.err


def test_the_command_takes_entry_shares(cli, tmp_path, long):
    long.to_csv(tmp_path / "totals.csv", index=False)
    flags = ["--entry", "A=0.5,B=0.3,C=0.2", "--draws", "4", "--format", "csv"]
    table = cli("totals", tmp_path / "totals.csv", *flags).table()
    np.testing.assert_allclose(matrix(table), MEAN, atol=0.04)
    assert "add up to 1" in cli("totals", tmp_path / "totals.csv", "--entry", "A=0.5").err


def test_renewal_gives_the_mix_that_a_simulated_population_settles_at(cli, tmp_path):
    moves, frame = population(400)
    layout = portfolio(dict.fromkeys(ENTRY, 100), "1", periods=400)
    truth = Truth(mg.preset("beta"), {"mean_row": MEAN, "concentration": [200] * 3}, layout)
    with pytest.raises(mg.InputError, match="do not show where new obligors start"):
        mg.risk.renewal(mg.assume(truth))
    np.testing.assert_allclose(mg.risk.renewal(mg.assume(truth), ENTRY).matrix[0, 0], RENEWED)

    fit = mg.assume(replace(truth, layout=replace(layout, moves=moves[:, None])))
    found, settled = mg.risk.renewal(fit), frame[50:].mean() / 6000
    np.testing.assert_allclose(found.entry[0, 0], SHARES, atol=0.01)
    np.testing.assert_allclose(found.mix[0, 0], settled[list(ENTRY)].astype(float), atol=0.01)
    fit.save(tmp_path / "fit.nc")
    table = cli("renewal", tmp_path / "fit.nc", "--show", "default-rate", "--format", "csv").table()
    assert table["mean"].item() == pytest.approx(settled["defaults"], rel=0.03)
