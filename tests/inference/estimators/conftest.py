import numpy as np
import pytest

import migrato as mg
from migrato.models.families.probit.truths import probit_design, simulate_with_reentry


@pytest.fixture(scope="session")
def design():
    return probit_design(1).resized(periods=60)


@pytest.fixture(scope="session")
def sample(design):
    return simulate_with_reentry(design, seed=1)


@pytest.fixture(scope="session")
def rich_truth():
    """Five ratings, with the options' parameters already in the model's normal form."""

    def make(periods=80, obligors=800, series=(), **options):
        model = mg.preset("probit", **options)
        volatility = np.array([1, 1.1, 0.9, 1.2, 1])
        tilt = np.array([0.3, 0.15, 0, -0.15, -0.3])
        general = np.array([0.3, 0.5, 0.4, 0.3, 0.45])
        parameters = {
            "thresholds": 2.0 * np.arange(5),
            "level": 2.0 * np.arange(5) - 0.8,
            "volatility": volatility,
        }
        if model.factors == 1:
            parameters |= {"sensitivity": general * volatility, "persistence": 0.6}
        if model.factors == 2:
            parameters["sensitivity"] = np.stack([general, tilt], axis=-1) * volatility[:, None]
            parameters["persistence"] = [[0.6, 0.2], [-0.1, 0.3]]
        if model.lags:
            parameters["lagged_sensitivity"] = (0.5 * tilt * volatility)[:, None]
        if series:
            parameters["coefficient"] = np.array([[0.1], [0.3], [0.2], [0.25], [0.4]])
        layout = mg.models.portfolio(dict.fromkeys("ABCEF", obligors), "1901", periods, (), series)
        return mg.models.Truth(model, parameters, layout)

    return make
