"""Which of several fits predicts the same counts best."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from migrato.data import Counts
from migrato.diagnostics.leave_one_out import Refit, loo_of_each
from migrato.errors import InputError, listing
from migrato.files import PathLike
from migrato.inference.record import Fit
from migrato.models.process import log_multinomial_coefficient

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDDataLOO

type Fits = Fit | Mapping[str, Fit] | Sequence[Fit]

_UNREPAIRED = {
    "integrated": " Its elpd is probably too high: leave out --quick, so that they are refitted.",
    "harmonic": " Refit them exactly with --refit.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    table: pd.DataFrame
    """One row for each model, best first. `elpd_diff` is negative for the worse ones."""
    loo: Mapping[str, "ELPDDataLOO"]
    """In the table's order, ready for `arviz.compare`."""

    @property
    def log_cpo(self) -> pd.DataFrame:
        """By period (the index) and model."""
        return pd.DataFrame({name: found.elpd_i.to_series() for name, found in self.loo.items()})

    @property
    def wins(self) -> pd.DataFrame:
        """In how many periods the column's model beats the row's: Wendin and McNeil's Table 13."""
        values, names = self.log_cpo.to_numpy(), list(self.loo)
        counted = (values[:, None, :] > values[:, :, None]).sum(axis=0)
        return pd.DataFrame(counted, pd.Index(names, name="model"), names)

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(index=False), *self.table.attrs["cautions"]])


def _only_fits(given: Iterable[object]) -> list[Fit]:
    fits = []
    for fit in given:
        if not isinstance(fit, Fit):
            raise InputError(
                f"only fits can be compared, and not a {type(fit).__name__}: make one with "
                "migrato.fit, or read one with migrato.load"
            )
        fits.append(fit)
    return fits


def named(fits: Fits) -> dict[str, Fit]:
    """Fits by their preset's name, with the method and then a number added where names repeat."""
    if isinstance(fits, Mapping):
        return dict(zip(fits, _only_fits(fits.values()), strict=True))
    fits = _only_fits(fits if isinstance(fits, Iterable) and not isinstance(fits, str) else [fits])
    names = [fit.name for fit in fits]
    methods = {name: {fit.method for fit in fits if fit.name == name} for name in names}
    names = [f"{f.name} ({f.method})" if len(methods[f.name]) > 1 else f.name for f in fits]
    return dict(zip(numbered(names), fits, strict=True))


def numbered(names: Sequence[str]) -> list[str]:
    """With a number after each name that repeats."""
    return [
        f"{name} #{names[: at + 1].count(name)}" if names.count(name) > 1 else name
        for at, name in enumerate(names)
    ]


def _difference(counts: Counts, reference: Counts) -> str | None:
    """Why two data sets are not the same observations. Counts without sectors may be a sum."""
    if counts.periods != reference.periods:
        spans = (f"{data.periods[0]} to {data.periods[-1]}" for data in (counts, reference))
        return f"their periods differ ({' against '.join(spans)}); refit with --first and --last"
    if (counts.states, counts.defaults_only) != (reference.states, reference.defaults_only):
        scales = (" ".join(data.destinations) for data in (counts, reference))
        return f"their states differ ({' against '.join(scales)})"
    if counts.sectors and counts.sectors != reference.sectors:
        return "their sectors differ"
    unequal = counts.moves != (reference if counts.sectors else reference.pooled()).moves
    if unequal.any():
        periods = np.array(counts.periods)[unequal.any(axis=(1, 2, 3))]
        return f"their counts differ in {listing(periods)}"
    return None


def _on_sector_counts(found: "ELPDDataLOO", by_sector: Counts) -> "ELPDDataLOO":
    """A model that knows no sectors shares each pooled count among them at random."""
    tables = (by_sector.moves, by_sector.pooled().moves)
    split, pooled = (log_multinomial_coefficient(moves).sum(axis=(1, 2)) for moves in tables)
    terms = found.elpd_i + (split - pooled)[by_sector.cohorts.any(axis=(1, 2))]
    se = float(np.sqrt(terms.size * terms.var()))
    return replace(found, elpd=float(terms.sum()), se=se, elpd_i=terms)


def cross_validate(
    fits: Fits,
    *,
    method: Literal["integrated", "harmonic"] = "integrated",
    refit: Refit | None = None,
    executor: Executor | None = None,
    draws: int | None = None,
    checkpoints: PathLike | None = None,
    progress: bool = True,
) -> Comparison:
    """Compare fits to the same counts by `loo`, which takes the same options.

    Unreliable periods are refitted unless `refit` is False, or the method is `harmonic`.
    """
    fits = named(fits)
    if not fits:
        raise InputError("there are no fits to compare")
    finest, reference = max(fits.items(), key=lambda item: len(item[1].data.sectors))
    for name, fit in fits.items():
        if reason := _difference(fit.data, reference.data):
            raise InputError(f"{name} and {finest} are fits to different observations: {reason}")
    refit = method == "integrated" if refit is None else refit
    found = loo_of_each(fits, method, refit, executor, draws, checkpoints, progress)
    for name, fit in fits.items():
        if reference.data.sectors and not fit.data.sectors:
            found[name] = _on_sector_counts(found[name], reference.data)
    return ranked(found, fits, method)


def ranked(
    found: Mapping[str, "ELPDDataLOO"], fits: Mapping[str, Fit], method: str = "integrated"
) -> Comparison:
    found = dict(sorted(found.items(), key=lambda item: -item[1].elpd))
    terms = np.array([result.elpd_i for result in found.values()])
    table = pd.DataFrame(
        {
            "model": list(found),
            "elpd": terms.sum(axis=1),
            "se": [result.se for result in found.values()],
            "elpd_diff": (terms - terms[0]).sum(axis=1),
            "unreliable": [int(result.elpd_i["unreliable"].sum()) for result in found.values()],
            "diff_se": np.sqrt(terms.shape[1] * (terms - terms[0]).var(axis=1)),
            "weight": _stacking(found),
            "mean_log_cpo": terms.mean(axis=1),
            "converged": [fits[name].verdict.converged for name in found],
        }
    )
    evidence = [fits[name].settings.get("log_marginal_likelihood") for name in found]
    if None not in evidence and len({fits[name].data.sectors for name in found}) == 1:
        table["log_marginal_likelihood"] = evidence
    cautions = [caution for name in found for caution in fits[name].cautions]
    for name, result in found.items():
        if doubtful := list(result.elpd_i["period"].values[result.elpd_i["unreliable"].values]):
            tried = result.elpd_i["refitted"][result.elpd_i["unreliable"]].all()
            advice = " Even refits leave them in doubt." if tried else _UNREPAIRED[method]
            cautions.append(
                f"{name}: the estimate is not reliable for {listing(doubtful)}.{advice}"
            )
    notes = ["These are harmonic-mean CPOs, which flatter latent-factor models."] * (
        method == "harmonic"
    )
    refits = {name: int(result.elpd_i["refitted"].sum()) for name, result in found.items()}
    if told := [f"{count} of {name}" for name, count in refits.items() if count]:
        notes.append(f"Periods that were left out by a refit: {', '.join(told)}.")
    table.attrs = {"notes": notes, "cautions": list(dict.fromkeys(cautions))}
    return Comparison(table, found)


def _stacking(found: Mapping[str, "ELPDDataLOO"]) -> np.ndarray:
    """The mixture of the models that predicts left-out periods best, by the EM algorithm."""
    terms = np.array([result.elpd_i for result in found.values()])
    densities, weights = np.exp(terms - terms.max(axis=0)), np.full(len(terms), 1 / len(terms))
    for _ in range(5000):
        weights = weights * (densities / (weights @ densities)).mean(axis=1)
    return weights.round(6)


def compare(
    fits: Fits,
    *,
    method: Literal["integrated", "harmonic"] = "integrated",
    refit: Refit | None = None,
    executor: Executor | None = None,
    draws: int | None = None,
    checkpoints: PathLike | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The table of `diagnostics.cross_validate`: models by expected log predictive density."""
    return cross_validate(
        fits,
        method=method,
        refit=refit,
        executor=executor,
        draws=draws,
        checkpoints=checkpoints,
        progress=progress,
    ).table
