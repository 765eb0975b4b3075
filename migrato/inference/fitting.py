"""One entry point for every model and method."""

import hashlib
import json
import os
import pkgutil
import secrets
import warnings
from collections.abc import Mapping
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module
from importlib.metadata import version
from typing import Any, Self

import numpy as np
import xarray as xr

from migrato.data import Counts, Histories, read
from migrato.errors import InputError, MigratoWarning, listing
from migrato.files import PathLike
from migrato.inference import backends, nuts
from migrato.inference.agreement import check_graph_against_process
from migrato.inference.method import Method
from migrato.inference.needs import Need
from migrato.inference.record import Fit, load
from migrato.inference.rounding import rounded
from migrato.inference.settings import ON_A_WORKER, Estimate, Settings
from migrato.inference.signature import code_digest
from migrato.inference.smc import method as smc
from migrato.inference.storage import is_fit_file
from migrato.inference.warm_start import GROUP, WarmStart
from migrato.models.composed import Composed
from migrato.models.contract import Model, Reference, is_shipped
from migrato.models.presets import preset, presets

_LIBRARIES = ("migrato", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "xarray")
_MOST_THREADS = 8
_WARNS = ContextVar("warns", default=True)
"""A warning filter would not do: a library at work in another thread may drop it."""
_START: ContextVar[WarmStart | None] = ContextVar("start", default=None)


@cache
def _declared() -> list[Method]:
    found = [nuts.METHOD, smc.METHOD]
    package = import_module("migrato.inference.estimators")
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        found += getattr(import_module(module.name), "METHODS", [])
    return found


def serving(model: Model) -> dict[str, Method]:
    """By name, the method that is written for the nearest of the model's classes."""
    classes = reversed(type(model).__mro__)
    return {one.name: one for kind in classes for one in _declared() if one.serves is kind}


def methods_for(model: str | Model, counts: Counts) -> list[str]:
    """The methods that can fit this model to these counts."""
    model = preset(model)
    return sorted(name for name, one in serving(model).items() if not one.refusal(model, counts))


def _method(name: str, model: Model, counts: Counts) -> Method:
    if found := serving(model).get(name):
        if not (why := found.refusal(model, counts)):
            return found
    elif served := {entry for one in _declared() if one.name == name for entry in one.presets}:
        why = f"that method is for {listing((entry for entry in presets() if entry in served), 99)}"
    else:
        why = "there is no such method"
    raise InputError(
        f"{model.name} cannot be fitted by {name}: {why}; "
        f"use {listing(methods_for(model, counts), 99)}"
    )


def _untaken(method: str, settings: Mapping[str, Any]) -> list[str]:
    """The sampler's settings that are given, though this method has no use for them."""
    taken = {name for one in _declared() if one.name == method for name in one.takes}
    return [n for n in ("tune", "target_accept") if settings.get(n) is not None and n not in taken]


def _observed(counts: Counts) -> xr.Dataset:
    return counts.to_xarray().sel(to=list(counts.destinations)).to_dataset(name="counts")


def _opened(source: Any) -> Counts | Fit:
    if isinstance(source, str | os.PathLike) and is_fit_file(source):
        source = load(source)
    if not isinstance(source, Fit):
        return (source if isinstance(source, Counts | Histories) else read(source)).to_counts()
    if source.is_anchored:
        raise InputError("a reference lends what was fitted: give its fit without the anchor")
    return source


def _reference(source: Counts | Fit, settings: Mapping[str, Any], model: Model) -> Reference:
    """A fit of the `model`'s class is used as it is. Of any other, the counts are fitted anew."""
    if isinstance(source, Fit):
        source.require(Need.DATA)
        if type(source.model) is not type(model) or source.is_prior:
            source = source.data
    found = source if isinstance(source, Fit) else Recipe(model, settings).fit(source)
    cautions = tuple(text for text in found.cautions if text not in found.model_cautions)
    return Reference(found.data, found.posterior, cautions)


def fit(
    model: str | Model,
    counts: Counts,
    *,
    method: str | None = None,
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = True,
    backend: str | None = None,
    reference: PathLike | Counts | Histories | Fit | None = None,
) -> Fit:
    """Fit a preset or a specification to counts, and warn if the result cannot be trusted.

    The method is the model's usual one unless named. Without a seed one is drawn, and recorded in
    `Fit.settings`. Settings left open are chosen by the method, and one that the method does not
    take is refused. So is a model of the user's whose graph and process disagree.

    The `backend` is `fast` or `pymc`. With none named, `pymc` stands in where `fast` cannot run,
    and the fit's cautions say so.

    A `reference` is a longer history, whose cycle `directional` then shares and whose estimates
    become its priors: counts, a fit, a file of either, or a bundled name such as `sp-annual`.
    """
    model = preset(model)
    if not isinstance(counts, Counts):
        raise InputError("fit needs Counts: use migrato.read(...).to_counts(...)")
    model.check(counts)
    seed = secrets.randbits(31) if seed is None else seed
    about = {}
    if reference is not None:
        reference = _opened(reference)
        common = {"seed": seed, "cores": cores, "backend": backend, "progress": progress}
        model, counts = model.with_reference(counts, partial(_reference, reference, common))
        about["reference"] = (reference.data if isinstance(reference, Fit) else reference).source
        model.check(counts)
    if ON_A_WORKER.get():
        cores, progress = cores or 1, False
    settings = Settings(seed, chains, draws, tune, target_accept, cores, progress, _START.get())
    method = method or model.usual_method
    estimator = _method(method, model, counts)
    given: dict[str, Any] = {
        "chains": chains,
        "draws": draws,
        "tune": tune,
        "target_accept": target_accept,
    }
    if untaken := _untaken(method, given):
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in untaken)
        raise InputError(f"the method {method} takes no {' or '.join(untaken)}: leave out {flags}")

    def run() -> tuple[list[str], Estimate]:
        return check_graph_against_process(model, counts), estimator.run(model, counts, settings)

    (doubts, estimate), used, notes = backends.run(run, backend)
    given["backend"], groups = backend, {"observed_data": _observed(counts), **estimate.groups}
    # A hand-written model's variables may be bound in ways that rounding would break.
    if is_shipped(type(model)) or isinstance(model, Composed):
        groups["posterior"] = rounded(groups["posterior"], counts)
    chosen = {name: np.array(value).item() for name, value in given.items() if value is not None}
    remarks = (*estimator.shortfall, *model.remarks(groups["posterior"], counts), *doubts, *notes)
    result = Fit(
        model=model,
        data=counts,
        idata=xr.DataTree.from_dict(groups),
        method=method,
        verdict=replace(estimate.verdict, remarks=(*estimate.verdict.remarks, *remarks)),
        settings={
            "seed": int(seed),
            "backend": used,
            **chosen,
            **estimate.details,
            **about,
            "chosen": list(chosen),
        },
        versions={name: version(name) for name in _LIBRARIES},
        unidentified=estimate.unidentified,
    )
    if _WARNS.get():
        for text in (*notes, *result.cautions[: not result.verdict.converged]):
            warnings.warn(text, MigratoWarning, stacklevel=2)
    return result


@dataclass(frozen=True)
class Recipe:
    """A model and the keyword arguments of `fit`: all that a refit needs besides its data."""

    model: Model
    settings: Mapping[str, Any]

    @classmethod
    def of(cls, fit: Fit) -> Self:
        """The method and seed of a fit, with the settings that its maker chose."""
        chosen = {name: fit.settings[name] for name in fit.settings.get("chosen", ())}
        return cls(fit.model, {"method": fit.method, "seed": fit.settings.get("seed", 0), **chosen})

    def fit(self, counts: Counts, start: WarmStart | None = None) -> Fit:
        """Fit without warning: the caller reports the verdict.

        One set of settings may serve several methods, so each takes those that apply to it.
        """
        untaken = _untaken(self.method, self.settings)
        settings = {name: value for name, value in self.settings.items() if name not in untaken}
        context = copy_context()
        context.run(_WARNS.set, False)
        context.run(_START.set, start)
        return context.run(fit, self.model, counts, **{"progress": False, **settings})

    @property
    def method(self) -> str:
        return self.settings.get("method") or self.model.usual_method

    def check(self, counts: Counts) -> None:
        """Refuse at once what `fit` would, before any work is begun."""
        self.model.check(counts)
        _method(self.method, self.model, counts)

    @property
    def threads(self) -> int:
        """How many such fits to run at once. The pymc backend holds the interpreter's lock."""
        usual = min(os.cpu_count() or 1, _MOST_THREADS)
        return 1 if self.settings.get("backend") == "pymc" else self.settings.get("cores") or usual

    def identity(self, counts: Counts, *options: Any) -> str:
        """Text that holds all that decides a fit to these counts, and the `options` of its use."""
        dataset = counts.to_dataset()
        content = hashlib.sha256(b"".join(table.to_numpy().tobytes() for table in dataset.values()))
        settings = {name: value for name, value in self.settings.items() if name != "cores"}
        parts = [version("migrato"), self.model.to_dict(), settings, dataset.attrs, options]
        parts += [code_digest(self.model)] * (not is_shipped(type(self.model)))
        return json.dumps([*parts, content.hexdigest()], sort_keys=True, default=str)


def warm_start_of(fit: Fit) -> WarmStart | None:
    """None for fits by other methods than NUTS, and for those of format 1."""
    return WarmStart.read(fit.idata[GROUP]) if GROUP in fit.idata else None
