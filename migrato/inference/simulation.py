"""Known parameters: simulating from them, and taking them as if they were a fit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from migrato.arguments import check_count
from migrato.arrays import Floats
from migrato.data import Counts
from migrato.inference.prior import prior_draws
from migrato.inference.record import ASSUMED, Fit
from migrato.inference.verdict import Verdict, reported
from migrato.models.composed import Composed
from migrato.models.contract import Model
from migrato.models.known import parameters_in_use
from migrato.models.layout import LETTER_GRADES, portfolio
from migrato.models.presets import truth
from migrato.models.truths import Truth


@dataclass(frozen=True, eq=False)
class Simulation:
    counts: Counts
    truth: Truth
    path: Floats
    """The latent state behind the counts, [period, state]. Factors come first."""

    def __repr__(self) -> str:
        return f"Simulation of {self.truth.model.name} ({self.truth.origin})\n{self.counts!r}"


def prior_truth(model: Model, seed: int) -> Truth:
    """A draw from the priors, on 30 years of letter grades and any covariate or sectors needed."""
    check_count("seed", seed, 0)
    parts = model.parts().values() if isinstance(model, Composed) else ()
    by_sector = any("sector" in getattr(part, "dims", ()) for part in parts)
    sectors, series = ["industry", "services", "finance"] * by_sector, ["activity"]
    layout = portfolio(LETTER_GRADES, "1991", 30, sectors, series * model.uses_covariates)
    drawn = reported(prior_draws(model.build(layout), 1, seed)).drop_dims("period", errors="ignore")
    values = {str(name): variable.to_numpy()[0, 0] for name, variable in drawn.items()}
    origin = f"a draw from the priors of {model.name}"
    return Truth(model, parameters_in_use(model, values, layout), layout, origin)


def _truth(source: str | Truth) -> Truth:
    if isinstance(source, str):
        return truth(source)
    source.check()
    return source


def simulate(source: str | Truth, *, seed: int = 0) -> Simulation:
    """Counts from a preset's ready-made truth, or from any `Truth`."""
    check_count("seed", seed, 0)
    known = _truth(source)
    counts, path = known.model.simulate(known.draws, known.layout, np.random.default_rng(seed))
    note = f"Simulated from {known.model.name} with seed {seed}. Parameters: {known.origin}."
    return Simulation(replace(counts, source="simulated counts", notes=(note,)), known, path)


def simulate_histories(source: str | Truth, *, seed: int = 0) -> tuple[pd.DataFrame, Floats]:
    """A table `id,date,rating[,sector]`, and the latent path behind it.

    The first cohorts are the layout's, and each obligor who leaves is replaced.
    """
    check_count("seed", seed, 0)
    known = _truth(source)
    return known.model.simulate_histories(known.draws, known.layout, np.random.default_rng(seed))


def truth_table(known: Truth, path: Floats) -> pd.DataFrame:
    """The parameters, with positions counted from 0, and then the latent state of each period."""
    rows = [
        (f"{name}[{','.join(map(str, index))}]" if index else name, value)
        for name, values in known.draws.items()
        for index, value in np.ndenumerate(values[0])
    ]
    periods = known.layout.periods
    rows += [(f"state[{periods[t]},{i}]", value) for (t, i), value in np.ndenumerate(path)]
    return pd.DataFrame(rows, columns=["parameter", "value"])


def assume(source: str | Truth) -> Fit:
    """A fit whose single draw is the given parameters, so that any result can be had for them."""
    known = _truth(source)
    posterior = xr.Dataset(
        {
            name: (
                ("chain", "draw", *(f"{name}_dim_{i}" for i in range(value.ndim - 1))),
                value[None],
            )
            for name, value in known.draws.items()
        },
        {"chain": [0], "draw": [0]},
    )
    remark = f"The parameters are assumed ({known.origin}), so results carry no uncertainty."
    return Fit(
        model=known.model,
        data=known.layout,
        idata=xr.DataTree.from_dict({"posterior": posterior}),
        method=ASSUMED,
        verdict=Verdict(remarks=(remark,)),
    )
