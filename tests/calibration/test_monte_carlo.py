"""Djogbenou et al.'s Monte Carlo study of CL(1), in design 1: their Tables 7, 8 and 9."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.estimators import replicate

pytestmark = pytest.mark.slow

THRESHOLD_ERRORS = {
    (0.0, 60): [0.10, 0.26, 0.45, 0.69, 0.98, 1.30],
    (0.0, 120): [0.07, 0.17, 0.31, 0.49, 0.69, 0.94],
    (0.0, 240): [0.05, 0.13, 0.22, 0.35, 0.49, 0.66],
    (0.4, 60): [0.11, 0.25, 0.44, 0.67, 0.95, 1.30],
    (0.4, 120): [0.07, 0.16, 0.28, 0.44, 0.64, 0.87],
    (0.4, 240): [0.05, 0.12, 0.22, 0.33, 0.47, 0.64],
    (0.7, 60): [0.13, 0.29, 0.50, 0.76, 1.10, 1.50],
    (0.7, 120): [0.08, 0.19, 0.33, 0.50, 0.72, 0.98],
    (0.7, 240): [0.07, 0.15, 0.25, 0.38, 0.53, 0.72],
}


@pytest.mark.parametrize(("persistence", "periods"), THRESHOLD_ERRORS)
def test_cl1_has_the_papers_threshold_errors(persistence, periods):
    """Our 100 replications are good to about 8%, and the paper rounds to two digits.

    In the shortest and most persistent samples errors have heavy tails, which take its own 1,000.
    """
    replications = 1000 if (persistence, periods) == (0.7, 60) else 100
    rows = pd.DataFrame(
        row
        for seed in range(replications)
        for row in replicate(1, seed, ["cl1"], periods, persistence)
    )
    thresholds = rows[rows["name"] == "thresholds"]
    errors = thresholds["bias"].abs().groupby(thresholds["entry"]).mean().to_numpy()
    published = THRESHOLD_ERRORS[persistence, periods]
    print(f"\npersistence {persistence}, {periods} periods: {(errors / published).round(2)}")
    np.testing.assert_allclose(errors, published, rtol=0.25)


def test_estimated_risks_are_near_table_17s():
    """Design 3 with ρ = 0.4 and T = 120. The paper's DP(1), DP(2) by CL(2) are 34.25 and 46.04."""
    rows = pd.DataFrame(
        row for seed in range(100) for row in replicate(3, seed, ["cl2", "ml"], with_risks=True)
    )
    means = rows.pivot_table("estimate", "method", "risk")
    print(means)
    exact = {"DP(1)": 32.432, "DP(2)": 43.867, "PD(12)": 3.369, "PD(24)": 3.086, "PD(36)": 3.078}
    np.testing.assert_allclose(means.loc["ml", list(exact)], list(exact.values()), rtol=0.06)
    np.testing.assert_allclose(means.loc["cl2", ["DP(1)", "DP(2)"]], [34.25, 46.04], rtol=0.06)
