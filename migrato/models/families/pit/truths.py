"""Duan's Tables 1 to 3 as a truth to simulate from, with what the paper leaves out assumed."""

import json
from dataclasses import replace
from importlib.resources import files
from typing import Any

import numpy as np
from scipy import special

from migrato.arrays import Floats
from migrato.models.contract import Model
from migrato.models.dynamics import Gaussian, balanced_normals
from migrato.models.families.pit.cycle import Cycle
from migrato.models.families.pit.indices import Roles, Scales
from migrato.models.families.pit.rates import KINDS
from migrato.models.layout import portfolio
from migrato.models.truths import Truth

_COHORTS = {"AAA": 120, "AA": 680, "A": 1800, "BBB": 1700, "BB": 1000, "B": 1200, "CCC": 160}
"""About S&P's from 2000 to 2015."""
_MONTHS = 6
_MOST_PERSISTENCE = 0.98
"""For the Financial exit index, whose printed 1 is not stationary."""
_MONTHLY_LOGITS = {"default": -8.0, "exit": -5.0}
_LOGIT_SD, _UNEXPLAINED_SHARE = 0.4, 0.25


def published() -> dict[str, Any]:
    return json.loads(files(__package__).joinpath("estimates.json").read_text("utf-8"))


def _cycle(tables: dict[str, Any], sectors: list[str]) -> dict[str, Floats]:
    rows = [tables[f"{kind}_indices"][sector] for kind in KINDS for sector in sectors]
    found = dict(zip(tables["columns"], np.array(rows, float).T, strict=True))
    found["persistence"] = np.minimum(found["persistence"], _MOST_PERSISTENCE)
    pairs = np.diag([tables["pair_correlations"].get(sector, 0.0) for sector in sectors])
    found["index_correlation"] = np.eye(len(rows)) + np.kron(1 - np.eye(2), pairs)
    return found


def _link(table: dict[str, Any], sectors: list[str]) -> dict[str, Floats]:
    """The errors' sd follows from R², taking the regressors as uncorrelated.

    It includes the part of any sector that is left out.
    """
    slopes = {k: np.array(v) for k, v in table.items() if k not in ("Constant", "R2")}
    intercept, explained = np.array(table["Constant"]), sum(v**2 for v in slopes.values())
    total = np.divide(
        explained, table["R2"], (_UNEXPLAINED_SHARE * intercept) ** 2, where=explained > 0
    )
    coefficient = np.column_stack([slopes.get(sector, 0 * intercept) for sector in sectors])
    sd = np.sqrt(total - (coefficient**2).sum(axis=1))
    ratio = intercept / np.sqrt(total)
    density = np.exp(-(ratio**2) / 2) / np.sqrt(2 * np.pi)
    mean = intercept * special.ndtr(ratio) + np.sqrt(total) * density
    return {"intercept": intercept, "coefficient": coefficient, "sd": sd, "mean": mean}


def _scales(parameters: dict[str, Floats], roles: Roles) -> Floats:
    """The regressors are standardised by their stationary law."""
    count = len(roles.names)
    cycle = Cycle.of({name: value[None] for name, value in parameters.items()}, roles.partner)
    covariance = cycle.by_period(_MONTHS).stationary.covariance[:, :count, :count]
    normals = balanced_normals(np.random.default_rng(0), 1, 4000, count)
    location = np.zeros(count)
    for kind in KINDS:
        location[roles.leader(kind)] = _MONTHLY_LOGITS[kind]
    means = Gaussian(np.zeros((1, count)), covariance).at(normals)[0]
    scales = Scales.of(roles, means, location, np.full(count, _LOGIT_SD))
    return np.array([scales.location, scales.spread, scales.mean, scales.sd])


def paper_truth(model: Model, all_indices: bool = False) -> Truth:
    """32 half-years, driven by the global pair of monthly indices, which the data does not show.

    With `all_indices` all 22 drive it, and the data holds them and the four proxies as covariates.
    """
    tables = published()
    sectors = list(tables["default_indices"]) if all_indices else ["Global"]
    roles = Roles(*(tuple(f"{sector} {kind}" for sector in sectors) for kind in KINDS))
    parameters = _cycle(tables, sectors)
    parameters |= {"index_scales": _scales(parameters, roles), "steps": np.array(_MONTHS)}
    for kind in KINDS:
        link = _link(tables[f"{kind}_links"], sectors)
        parameters |= {f"{kind}_{name}": link[name] for name in ("intercept", "coefficient", "sd")}
        parameters.setdefault("usual_default", link["mean"])
    parameters |= {name: np.array(tables[name], float) for name in ("weight", "sensitivity")}
    parameters["error_correlation"] = np.eye(2 * len(_COHORTS))

    covariates: list[str] = []
    if all_indices:
        proxies = {rating: f"{rating} proxy" for rating in list(_COHORTS)[:4]}
        covariates = [*roles.names, *proxies.values()]
        model = model.with_options(
            default_indices=roles.default,
            exit_indices=roles.exit,
            proxies=tuple(map(":".join, proxies.items())),
        )
    layout = portfolio(_COHORTS, "2000H1", 32, covariates=covariates)
    layout = replace(layout, withdrawn=np.zeros_like(layout.cohorts))
    return Truth(model, parameters, layout, "Duan's Tables 1 to 3")
