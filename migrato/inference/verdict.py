"""Whether a fit can be trusted, in plain words."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from migrato.inference.mixing import mixing, tail_ess

MAX_RHAT = 1.01
MIN_ESS = 400
DEEPEST_TREE = 10
"""Both backends stop doubling a path here."""


@dataclass(frozen=True)
class Verdict:
    """A fit has converged when it has no problems. Figures that a method lacks are None."""

    problems: tuple[str, ...] = ()
    """Each says what is wrong and what to do about it."""
    max_rhat: float | None = None
    min_ess_bulk: float | None = None
    min_ess_tail: float | None = None
    divergences: int | None = None
    remarks: tuple[str, ...] = ()
    """What a reader must know even of a converged fit, such as that its draws are no posterior."""
    max_tree_depth: int | None = None
    """Of any draw by NUTS, whose limit is `DEEPEST_TREE`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "problems", tuple(self.problems))
        object.__setattr__(self, "remarks", tuple(self.remarks))

    @property
    def converged(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        figures = [
            text.format(value)
            for text, value in (
                ("largest R-hat {:.3f}", self.max_rhat),
                ("smallest bulk ESS {:,.0f}", self.min_ess_bulk),
                ("{} divergences", self.divergences),
                ("tree depth at most {}", self.max_tree_depth),
            )
            if value is not None
        ]
        headline = "Converged" if self.converged else "NOT CONVERGED"
        return " ".join([f"{headline}{': ' * bool(figures)}{', '.join(figures)}.", *self.problems])


def reported(draws: xr.Dataset) -> xr.Dataset:
    """Leave out the variables that exist only for the sampler."""
    return draws[[name for name in draws.data_vars if not str(name).endswith("_raw")]]


def judge_chains(posterior: xr.Dataset, divergences: int | None = None) -> Verdict:
    """R-hat and effective sample sizes over every reported variable, latent ones included."""
    names, columns = [], []
    for name, variable in reported(posterior).items():
        values = variable.transpose("chain", "draw", ...).to_numpy()
        flat = values.reshape(*values.shape[:2], -1)
        if not np.isfinite(flat).all():
            return Verdict((f"Some draws of {name} are not finite. Tighten its prior.",))
        # Entries that a model fixes have no diagnostics.
        columns.append(np.moveaxis(flat[..., np.ptp(flat, axis=(0, 1)) > 0], -1, 0))
        names += [name] * len(columns[-1])
    series = np.ascontiguousarray(np.concatenate(columns))
    is_parameter = np.array(["period" not in posterior[name].dims for name in names])

    problems = []
    rhat, found = None, mixing(series)
    if posterior.sizes["chain"] < 2:
        problems.append("One chain cannot show convergence: run at least 2 (--chains).")
    else:
        rhats = np.nan_to_num(found.rhat, nan=np.inf, posinf=np.inf)
        if (rhat := float(rhats.max())) > MAX_RHAT:
            problems.append(
                f"The chains disagree about {names[rhats.argmax()]} (R-hat above {MAX_RHAT}): run "
                "longer (--tune, --draws), and if that does not help, choose a simpler model."
            )
    bulk = np.nan_to_num(found.bulk_ess)
    if bulk.min() < MIN_ESS:
        problems.append(
            f"There are too few effective draws of {names[bulk.argmin()]} (under {MIN_ESS}): "
            "raise --draws."
        )
    if divergences:
        problems.append(
            "The sampler diverged, so it may have missed part of the posterior: raise "
            "--target-accept towards 0.99, tighten the priors, or choose a simpler model."
        )
    tail = tail_ess(series[is_parameter])
    return Verdict(tuple(problems), rhat, float(bulk.min()), float(np.min(tail)), divergences)


def judge_run(posterior: xr.Dataset, statistics: xr.Dataset) -> Verdict:
    """`judge_chains`, with the sampler's statistics. A path that was cut short biases nothing."""
    verdict = judge_chains(posterior, int(statistics["diverging"].sum()))
    if "tree_depth" not in statistics:
        return verdict
    share = float(statistics["reached_max_treedepth"].mean())
    slow = (
        f"{share:.0%} of the draws reached the largest tree depth, {DEEPEST_TREE}, so the sampler "
        "is slow on this posterior. Tighter priors may help."
    )
    depth = int(statistics["tree_depth"].max())
    return replace(verdict, max_tree_depth=depth, remarks=(slow,) * (share >= 0.01))


def judge_particles(posterior: xr.Dataset) -> Verdict:
    """Independent populations are judged as chains are, but they have no tuning phase."""
    verdict = judge_chains(posterior)
    problems = (text.replace("(--tune, --draws)", "(--draws)") for text in verdict.problems)
    return replace(verdict, problems=tuple(problems))
