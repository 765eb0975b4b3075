"""Wendin and McNeil's posterior means (their Tables 2 to 10), as truths to simulate from."""

import json
from importlib import resources

import numpy as np

from migrato.models.contract import Model
from migrato.models.layout import portfolio
from migrato.models.truths import Truth

# The paper does not give its cohorts; these add up to about its average portfolio.
_COHORTS = {"AAA": 80, "AA": 320, "A": 560, "BBB": 420, "BB": 310, "B": 330, "CCC": 30}
_SECTORS = (
    "capital goods",
    "consumer",
    "leisure",
    "utility",
    "health care",
    "high tech",
    "financial",
    "insurance",
    "energy",
    "building",
)


def paper_truth(model: Model) -> Truth:
    """The paper's estimates, on 80 quarters. `static` takes P1's thresholds."""
    tables = json.loads(resources.files(__package__).joinpath("estimates.json").read_text("utf-8"))
    parameters = tables["p1" if model.name == "static" else model.name]
    origin = f"Wendin and McNeil (2006), Table {parameters.pop('table')}"
    if model.name == "static":
        del parameters["coefficient"]
    if "scaled_loading" in parameters:
        parameters["innovation_sd"] = np.mean(parameters["scaled_loading"])
        parameters["loading"] = np.divide(parameters["scaled_loading"], parameters["innovation_sd"])
    if "relative_shock_sd" in parameters:
        parameters["shock_sd"] = parameters["relative_shock_sd"] * parameters["innovation_sd"]
    layout = portfolio(
        _COHORTS,
        first="1981Q1",
        periods=80,
        sectors=_SECTORS if model.name in ("s1", "s2", "s3") else (),
        covariates=("activity",) if "coefficient" in parameters else (),
    )
    return Truth(model, parameters, layout, origin)
