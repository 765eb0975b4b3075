import numpy as np
import pytest

import migrato as mg
from migrato.inference import warm_start


@pytest.fixture(scope="module")
def calm():
    return mg.fit("p3", mg.datasets.sp_annual().select(last=2019), seed=1, progress=False)


def test_an_update_through_a_crisis_agrees_with_a_cold_fit(calm, fitted):
    updated, cold = mg.update(calm, mg.datasets.sp_annual().select(2020)), fitted("p3")
    assert updated.verdict.converged
    assert updated.settings["warm_start"]
    assert mg.risk.changes(calm, cold)["shift"].abs().max() > 1
    warm, fresh = (mg.summarise(fit, latent=True) for fit in (updated, cold))
    assert warm["parameter"].equals(fresh["parameter"])
    assert (abs(warm["mean"] - fresh["mean"]) < 0.15 * fresh["sd"]).all()
    np.testing.assert_allclose(warm["sd"], fresh["sd"], rtol=0.15)


def test_a_seed_decides_an_update_whatever_the_cores(calm):
    later = mg.datasets.sp_annual().select(2020, 2020)
    one, two = (mg.update(calm, later, cores=cores).posterior for cores in (1, 2))
    assert one.equals(two)


def test_nuts_starts_afresh_where_a_warm_start_fails(calm, monkeypatch):
    monkeypatch.setattr(warm_start.WarmStart, "moved_to", lambda *given: np.full((9, 77), np.nan))
    updated = mg.update(calm, mg.datasets.sp_annual())
    assert updated.verdict.converged
    assert "warm_start" not in updated.settings


def test_the_command_prints_the_fits_row_and_says_what_moved(calm, cli, tmp_path):
    calm.save(old := tmp_path / "old.nc")
    done = cli("update", old, "sp-annual", "--last", 2020, "-o", old, "--format", "csv")
    assert done.table().columns[:4].tolist() == ["model", "method", "converged", "max_rhat"]
    assert "Added 2020." in done.err
    assert "next period's PD" in done.err
    moved = mg.risk.changes(calm, new := mg.load(old)).set_index(["kind", "name"])
    for column, fit in (("before", calm), ("after", new)):
        matrix = mg.risk.transition_matrix(fit).sel({"from": "B", "to": "D"})
        assert moved[column]["long-run PD", "B"] == pytest.approx(float(matrix.mean()), rel=0.01)
    refused = cli("update", old, "sp-annual", "--last", 2020, "-o", old)
    assert (refused.status, refused.out) == (2, "")
    short = cli("update", old, "sp-annual", "--draws", 30, "-o", old)
    assert (short.status, "NOT CONVERGED" in short.err) == (2, True)
    assert mg.load(old).posterior.equals(new.posterior)


def test_draws_that_were_not_fitted_are_refused(calm):
    with pytest.raises(mg.InputError, match="not fitted to data"):
        mg.update(mg.diagnostics.prior("p3", calm.data, draws=5), mg.datasets.sp_annual())
