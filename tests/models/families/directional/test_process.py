"""The directional model's probabilities, against a plain implementation and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import migrato as mg
from migrato.errors import InputError
from migrato.models.families.directional.truths import typical_truth
from migrato.models.forecast_origin import hermite_grid
from migrato.models.moves import RatingBands, band_of_rating
from migrato.models.parts.factors import heavy
from migrato.models.process import covariate_values

MODEL = mg.preset("directional")


def plain_row(known, state, covariate, sector, k):
    """One row, question by question, as the docs state it."""
    values, bands = known.parameters, RatingBands.of(known.layout, known.model.band_size)
    scale, ratings = bands.sequence, known.layout.ratings
    factors = dict(zip(scale.directions, state, strict=False))

    def chance(kind):
        if (label := f"{ratings[k]} {kind}") not in scale.moves.labels:
            return 0.0
        m, c = scale.moves.labels.index(label), scale.kinds.index(kind)
        direction = {"far upgrade": "upgrade", "far downgrade": scale.directions[0]}.get(kind, kind)
        effect = values["coefficient"][scale.directions.index(direction), 0] * covariate
        z = state[len(factors) + bands.of_move[m]]
        if kind in ("upgrade", "downgrade"):
            z *= np.sqrt((1 + values["tail_weight"] * z**2) / (1 + 3 * values["tail_weight"]))
        loading, sd = values["loading"][m], values["shock_sd"][m]
        conditions = loading * (factors[direction] + effect) + sd * z
        conditions += values["sector_loading"][c] * state[sector - 2 - len(scale.kinds)]
        reach = np.sqrt(1 - k / (len(ratings) - 1))
        conditions += values["drift_sd"][c] * reach * state[c - len(scale.kinds)]
        shift = values["sector_level"][sector, c] + conditions * (1 if "up" in kind else -1)
        if kind != "default":
            return special.expit(values["baseline"][m] + shift)
        threshold = stats.norm.ppf(special.expit(values["baseline"][m]))
        return stats.norm.cdf(threshold * np.sqrt(1 + loading**2 + sd**2) + shift)

    row = np.zeros(len(ratings) + 1)
    row[-1] = chance("default")
    down = (1 - row[-1]) * chance("downgrade")
    up = (1 - row[-1] - down) * chance("upgrade")
    row[k] = 1 - row[-1] - down - up
    onward = dict(zip(scale.onward.labels, special.expit(values.get("onward", [])), strict=True))
    for moving, kind, ends in (
        (down, "far downgrade", range(k + 1, len(ratings))),
        (up, "far upgrade", range(k - 1, -1, -1)),
    ):
        for j in ends:
            past = onward.get(f"{ratings[k]} past {ratings[j]}", chance(kind) * (abs(j - k) == 1))
            row[j], moving = moving * (1 - past), moving * past
    return row[: len(known.layout.destinations)]


@given(st.lists(st.integers(0, 60), min_size=2, max_size=7), st.booleans(), st.integers(0, 999))
def test_rows_are_those_of_the_questions_asked_in_turn(sizes, has_default, seed):
    rng = np.random.default_rng(seed)
    cohorts = {f"R{k}": size for k, size in enumerate(sizes)}
    layout = mg.models.portfolio(cohorts, periods=3, sectors=("x", "y"), covariates=("gdp",))
    if not has_default:
        layout = replace(layout, moves=layout.moves[..., :-1], default=None)
    known = typical_truth(MODEL, layout)
    varied = {
        name: value * rng.uniform(0.7, 1, np.shape(value))
        for name, value in known.parameters.items()
    }
    known = replace(known, parameters=varied)
    process = MODEL.process(known.draws, layout)
    state = rng.normal(0, 2, process.dynamics.size)
    drivers = process.drivers(state[None, None])
    covariate = covariate_values(layout).mean(axis=0) + 0.8
    expected = [[plain_row(known, state, 0.8, s, k) for k in range(len(sizes))] for s in range(2)]
    np.testing.assert_allclose(
        process.probabilities(drivers, covariate)[0, 0], expected, atol=1e-12
    )
    logs = process.log_probabilities(drivers, covariate)[0, 0]
    np.testing.assert_allclose(np.exp(logs), expected, atol=1e-12)


@pytest.mark.parametrize("size", [-40, 40])
def test_logs_stay_finite_far_out_in_the_tails(size):
    known = mg.models.truth("directional")
    process = MODEL.process(known.draws, known.layout)
    drivers = process.drivers(np.full((1, 1, process.dynamics.size), float(size)))
    assert np.isfinite(process.log_probabilities(drivers, np.zeros(1))).all()


@pytest.mark.parametrize("weight", [0, 0.3, 3])
def test_shocks_keep_variance_one_however_heavy(weight):
    nodes, weights = hermite_grid(1, 40)
    shocks = heavy(nodes[:, 0], weight)
    assert weights @ shocks**2 == pytest.approx(1)
    kurtosis = (3 + 30 * weight + 105 * weight**2) / (1 + 3 * weight) ** 2
    assert weights @ shocks**4 == pytest.approx(kurtosis)


def test_default_baselines_are_long_run_pds_and_correlations_are_vasiceks():
    grades = mg.models.portfolio({"A": 100, "B": 100, "C": 100})
    moves = np.stack([grades.cohorts, 0 * grades.cohorts], axis=-1)
    known = typical_truth(MODEL, replace(grades, moves=moves, defaults_only=True))
    fit = mg.assume(known)
    pds = mg.risk.transition_matrix(fit).sel(to="D").to_numpy().ravel()[:3]
    np.testing.assert_allclose(pds, special.expit(known.parameters["baseline"]), rtol=1e-6)
    systematic = 0.25**2 + 0.08**2 * np.eye(3)
    found = mg.diagnostics.correlations(fit, "asset").to_numpy()[0, 0]
    np.testing.assert_allclose(found, systematic / (1 + 0.25**2 + 0.08**2), atol=1e-4)


def test_heavy_tails_barely_move_long_horizon_pds():
    known = mg.models.truth("directional")

    def ten_years(weight):
        fit = mg.assume(replace(known, parameters={**known.parameters, "tail_weight": weight}))
        return mg.risk.default_curve(fit, 10, as_of="ttc", paths=4000).sel(horizon=10).to_numpy()

    np.testing.assert_allclose(ten_years(3.0), ten_years(0.0), rtol=0.08)


@pytest.mark.parametrize(
    ("sizes", "least", "expected"),
    [
        ([100, 30, 500], 30, [0, 1, 2]),
        ([5, 20, 10, 40, 3], 30, [0, 0, 0, 1, 1]),
        ([0, 50, 0, 50], 30, [0, 0, 1, 1]),
        ([3, 4], 30, [0, 0]),
        ([3, 0, 4], 0, [0, 1, 2]),
    ],
)
def test_thin_ratings_share_a_band(sizes, least, expected):
    layout = mg.models.portfolio({f"R{k}": size for k, size in enumerate(sizes)}, periods=4)
    assert band_of_rating(layout, least).tolist() == expected
    assert band_of_rating(layout.without(2002), least).tolist() == expected


@pytest.mark.parametrize("option", [{"monotone": "yes"}, {"band_size": -1}, {"band_size": 2.5}])
def test_a_bad_option_is_refused_by_name(option):
    with pytest.raises(InputError, match=next(iter(option))):
        mg.preset("directional", **option)


def test_monotone_needs_a_default_state():
    counts = mg.datasets.sp_annual()
    with pytest.raises(InputError, match="no default"):
        mg.preset("directional", monotone=True).check(
            replace(counts, moves=counts.moves[..., :-1], default=None)
        )


def test_cautions_name_what_the_data_cannot_tell():
    assert "Nobody defaults from AAA:" in " ".join(MODEL.cautions(mg.datasets.sp_annual()))
    many = mg.models.portfolio({"A": 999}, sectors=[f"s{n}" for n in range(101)])
    cautions = " ".join(MODEL.cautions(many))
    assert "101 were added together" in cautions
    assert "rests largely on the prior" in cautions
