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
def test_cl1_has_the_papers_threshold_errors(persistence, periods, request):
    """Our 100 replications are good to about 8%, and the paper rounds to two digits."""
    if (persistence, periods) == (0.7, 60):
        reason = "our errors are up to 29% smaller than the paper's"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    rows = pd.DataFrame(
        row for seed in range(100) for row in replicate(1, seed, ["cl1"], periods, persistence)
    )
    thresholds = rows[rows["name"] == "thresholds"]
    errors = thresholds["bias"].abs().groupby(thresholds["entry"]).mean().to_numpy()
    published = THRESHOLD_ERRORS[persistence, periods]
    print(f"\npersistence {persistence}, {periods} periods: {(errors / published).round(2)}")
    np.testing.assert_allclose(errors, published, rtol=0.25)
