"""P3 in JAGS, the kind of Gibbs sampler that Wendin and McNeil used."""

import subprocess
import time
from pathlib import Path

import arviz as az
import numpy as np

_MODEL = """model {
  for (k in 1:K) {
    for (l in 1:K) { unsorted[k, l] ~ dnorm(0, 0.01) }
    thresholds[k, 1:K] <- sort(unsorted[k, ])
  }
  persistence ~ dunif(-1, 1)
  sd ~ dnorm(0, 1) T(0,)
  coefficient ~ dnorm(0, 1)
  b[1] ~ dnorm(0, (1 - persistence^2) / sd^2)
  for (t in 2:N) { b[t] ~ dnorm(persistence * b[t - 1], 1 / sd^2) }
  for (t in 1:N) { for (k in 1:K) {
    below[t, k, 1] <- 0
    for (l in 1:K) { below[t, k, l + 1] <- ilogit(thresholds[k, l] - b[t] - coefficient * x[t]) }
    below[t, k, K + 2] <- 1
    moves[t, k, ] ~ dmulti(below[t, k, 2:(K + 2)] - below[t, k, 1:(K + 1)], cohorts[t, k])
  } }
}"""
_SCRIPT = """model in model.bug
data in data.R
compile
parameters in start.R
initialize
update 400
monitor thresholds
monitor persistence
monitor sd
monitor coefficient
update 1000
coda *, stem(out)
"""


def _dump(**arrays: object) -> str:
    def text(value: np.ndarray) -> str:
        entries = f"c({', '.join(map(str, value.ravel(order='F')))})"
        return f"structure({entries}, .Dim=c{value.shape})" if value.ndim > 1 else entries

    return "".join(f"{name} <- {text(np.asarray(value))}\n" for name, value in arrays.items())


def run(moves: np.ndarray, covariate: np.ndarray, folder: Path) -> dict[str, float]:
    """Two chains side by side, on `moves` [period, from, to]."""
    periods, ratings, _ = moves.shape
    data = _dump(N=periods, K=ratings, x=covariate, moves=moves[..., ::-1], cohorts=moves.sum(-1))
    shares = (moves.sum(axis=0)[:, ::-1] + 0.5).cumsum(axis=1)
    start = _dump(unsorted=np.log(shares[:, :-1] / (shares[:, -1:] - shares[:, :-1])), sd=0.3)
    started, chains = time.perf_counter(), []
    for seed in (1, 2):
        home = folder / f"jags{seed}"
        home.mkdir()
        rng = f'.RNG.name <- "base::Mersenne-Twister"\n.RNG.seed <- {seed}\n'
        files = {"model.bug": _MODEL, "data.R": data, "start.R": start + rng, "run": _SCRIPT}
        for name, content in files.items():
            (home / name).write_text(content)
        chains.append(
            (home, subprocess.Popen(["jags", "run"], cwd=home, stdout=subprocess.DEVNULL))
        )
    if any([process.wait() for _, process in chains]):  # noqa: C419 - both must end
        raise RuntimeError("JAGS failed")
    seconds = time.perf_counter() - started
    draws = np.array(
        [np.loadtxt(home / "outchain1.txt")[:, 1].reshape(-1, 1000).T for home, _ in chains]
    )
    ess = az.ess(az.from_dict({"posterior": {"all": draws}}))["all"].min()
    return {"seconds": seconds, "ess": float(ess), "divergences": float("nan")}
