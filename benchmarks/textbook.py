"""P3 and S3 as one would first write them in PyMC: `python -m benchmarks.textbook DATA.npz ...`.

It prints one line of JSON. It imports nothing from migrato, so its wall time is its own.
"""

import argparse
import json
import time

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt


def graph(moves: np.ndarray, covariate: np.ndarray) -> pm.Model:
    """`moves` is [period, sector, from, to]. One sector gives P3, and several S3."""
    periods, sectors, ratings, states = moves.shape
    with pm.Model() as model:
        rising = pm.Normal(
            "thresholds",
            0,
            10,
            shape=(ratings, states - 1),
            transform=pm.distributions.transforms.ordered,
            initval=np.tile(np.linspace(-3, 3, states - 1), (ratings, 1)),
        )
        persistence = pm.Uniform("persistence", -1, 1)
        sd = pm.HalfNormal("innovation_sd", 1) if sectors == 1 else 1.0
        first = pm.Normal.dist(0, sd / pt.sqrt(1 - persistence**2))
        risk = pm.AR(
            "factor", persistence[None], sigma=sd, init_dist=first, shape=periods, ar_order=1
        )
        risk = risk[:, None, None]
        if sectors > 1:
            shock = pm.Normal("shock", 0, pm.HalfNormal("shock_sd", 2), shape=(periods, sectors, 1))
            risk = pm.HalfNormal("loading", 1, shape=ratings) * (risk + shock)
        risk = risk + pm.Normal("coefficient", 0, 1) * covariate[:, None, None]
        below = pm.math.sigmoid(rising - risk[..., None])
        edge = pt.zeros_like(below[..., :1])
        cells = pt.diff(pt.concatenate([edge, below, edge + 1], axis=-1), axis=-1)
        pm.Multinomial("counts", moves.sum(axis=-1), cells, observed=moves[..., ::-1])
    return model


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("data")
    parser.add_argument("--sampler", choices=("nutpie", "numpyro"), default="nutpie")
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--tune", type=int, default=400)
    arguments = parser.parse_args()
    with np.load(arguments.data) as data:
        model = graph(data["moves"], data["covariate"])
    sizes = {"draws": arguments.draws, "tune": arguments.tune, "chains": 2}
    if arguments.sampler == "nutpie":
        compiled = nutpie.compile_pymc_model(model)
        started = time.perf_counter()
        idata = nutpie.sample(compiled, **sizes, seed=1, progress_bar=False)
    else:
        started = time.perf_counter()
        idata = pm.sample(
            **sizes, nuts_sampler="numpyro", model=model, random_seed=1, progressbar=False
        )
    seconds = time.perf_counter() - started
    names = [v.name for v in model.free_RVs if v.name not in ("factor", "shock")]
    ess = min(float(values.min()) for values in az.ess(idata, var_names=names).values())
    divergences = int(idata["sample_stats"]["diverging"].sum())
    print(json.dumps({"seconds": seconds, "ess": ess, "divergences": divergences}))


if __name__ == "__main__":
    main()
