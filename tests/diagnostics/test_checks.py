from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import migrato as mg


@pytest.fixture(scope="module")
def own_data():
    return mg.fit("p3", mg.simulate("p3", seed=1).counts, seed=1, progress=False)


def test_p3_is_overdispersed_on_real_counts(fitted):
    checks = mg.diagnostics.predictive_checks(fitted("p3"))
    assert not checks.passed
    assert "overdispersed" in checks.verdict
    assert checks.table["observed"][0] > 5 * checks.table["upper"][0]


def test_p3_passes_on_its_own_simulated_data(own_data):
    checks = mg.diagnostics.predictive_checks(own_data)
    assert checks.passed, checks.verdict
    assert stats.kstest(checks.rates.query("cycle == 'fitted'")["pit"], "uniform").pvalue > 0.01


def test_observed_rates_are_the_datas(fitted):
    rates = mg.diagnostics.predictive_checks(fitted("p3")).rates.set_index(
        ["cycle", "kind", "period", "rating"]
    )
    row = fitted("p3").data.moves[9, 0, 5]
    for kind, moved in (
        ("default", row[7]),
        ("downgrade", row[6:].sum()),
        ("upgrade", row[:5].sum()),
    ):
        assert rates.loc[("fitted", kind, "2009", "B"), "observed"] == pytest.approx(
            moved / row.sum()
        )


def test_the_prior_is_checked_without_the_counts():
    prior = mg.diagnostics.prior(
        mg.preset("p3").with_priors(innovation_sd="HalfNormal(0.2)"),
        mg.datasets.sp_annual(),
        draws=300,
    )
    assert (
        stats.kstest(prior.posterior["innovation_sd"][0], stats.halfnorm(scale=0.2).cdf).pvalue
        > 0.01
    )
    checks = mg.diagnostics.predictive_checks(prior)
    assert set(checks.table["cycle"]) == {"new"}
    assert checks.verdict.startswith("The prior of p3")


def test_power_scaling_finds_a_prior_that_fights_the_data(own_data):
    def sensitivity(fit):
        return (
            mg.diagnostics.prior_sensitivity(fit)
            .set_index("parameter")
            .loc["coefficient[activity]"]
        )

    model = own_data.model.with_priors(coefficient="Normal(-0.2, 0.05)")
    stubborn = sensitivity(mg.fit(model, own_data.data, seed=1, progress=False))
    assert stubborn["prior"] > 0.2 > 0.05 > sensitivity(own_data)["prior"]
    assert "prior" in stubborn["flag"]
    assert np.isfinite(stubborn["likelihood"])


@pytest.mark.filterwarnings("ignore:Number of tail draws")
def test_power_scaling_names_the_priors_that_it_leaves_alone():
    fit = mg.load(Path(__file__).parents[1] / "fixtures" / "fits" / "v1-directional.nc")
    caution = mg.diagnostics.prior_sensitivity(fit).attrs["cautions"][-1]
    assert "priors of baseline, loading, shock_sd, onward are hierarchical" in caution
