"""What a model must provide. Everything downstream is written against this alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from migrato.arguments import check_choice
from migrato.arrays import Draws, Floats
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.models.histories import draw_histories
from migrato.models.priors import Prior, Slot
from migrato.models.process import Process, SeriesInState, covariate_values
from migrato.models.rules import Rule, rule_of
from migrato.threads import graph_work

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from migrato.models.coordinates.log_density import LogDensity, Transport

REGISTERED: dict[str, type["Model"]] = {}
"""Specification classes by their `family`, the name that fit files know them by."""
SHIPPED = ("beta", "directional", "intensity", "jacobi", "logit-ar", "ordered", "pit", "probit")


class Reference(NamedTuple):
    """A fit to a longer history, from which another borrows."""

    counts: Counts
    posterior: "xr.Dataset"
    cautions: tuple[str, ...]


class Priors(dict[str, Prior]):
    """Priors by name. Read-only, so that a specification stays a value."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError("priors are read-only: use model.with_priors(...)")

    __setitem__ = __delitem__ = __ior__ = update = pop = popitem = clear = setdefault = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Priors, (dict(self),)


def _plain(value: Any) -> Any:
    """NumPy's numbers and text as Python's, which is how a fit file gives them back."""
    if isinstance(value, tuple | list | np.ndarray) and np.iterable(value):
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic | np.ndarray) else value


def is_shipped(definition: Any) -> bool:
    """Whether a class or function is migrato's own."""
    return definition.__module__.startswith("migrato.")


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """A model specification: an immutable value with no data and no fit inside.

    A subclass is a frozen dataclass whose fields are its options (strings, numbers, booleans, None
    or tuples of these). It sets a `family` of its own, and writes `slots`, `build` and `process`.

    In the graph, the counts are an observed variable, the credit cycle is called `factor`, latent
    variables have a `period` dim, and names that end in `_raw` are not reported.
    """

    family: ClassVar[str]
    usual_method: ClassVar[str] = "nuts"
    usual_settings: ClassVar[Mapping[str, Any]] = {}
    """Where NUTS should start from other defaults, such as more `draws`."""
    former_options: ClassVar[Mapping[str, Any]] = {}
    """For each option that a saved fit may lack, the value that it was then fitted with."""
    empirical_bayes: ClassVar[bool] = False
    """Whether the graph takes priors or regressors from the outcomes. A user's model is tested."""

    name: str = "custom"
    priors: Mapping[str, Any] = field(default_factory=dict)
    """Overrides on the way in; afterwards every slot's `Prior`."""

    def __init_subclass__(cls) -> None:
        if "family" not in vars(cls):
            return
        if cls.family in SHIPPED and not is_shipped(cls):
            raise InputError(
                f"{cls.__name__} cannot have the family {cls.family}, which is one of migrato's "
                "own: saved fits are told apart by it, so choose another"
            )
        REGISTERED[cls.family] = cls

    def __post_init__(self) -> None:
        if "family" not in vars(type(self)):
            raise InputError(
                f"{type(self).__name__} needs a family of its own, or its saved fits cannot be "
                'opened as this model: put family = "some-name" in the class'
            )
        for name, value in self.options.items():
            object.__setattr__(self, name, _plain(value))
        slots = self.slots()
        if unknown := [name for name in self.priors if name not in slots]:
            raise InputError(
                f"{self.name} has no prior named {listing(unknown)}; it has {listing(slots, 99)}"
            )
        priors = {
            name: slot.accept(name, self.priors.get(name, slot.default))
            for name, slot in slots.items()
        }
        object.__setattr__(self, "priors", Priors(priors))

    def _settle_switch(self, option: str, *choices: object) -> None:
        """Check an option that None, "none" or False switches off, and keep each as None."""
        if getattr(self, option) is False or getattr(self, option) == "none":
            object.__setattr__(self, option, None)
        check_choice(option, getattr(self, option), (*choices, None))

    @abstractmethod
    def slots(self) -> dict[str, Slot]:
        """The priors that this specification takes, by name."""

    @abstractmethod
    def build(self, counts: Counts) -> "pm.Model":
        """The PyMC graph on these counts."""

    @abstractmethod
    def process(self, draws: Draws, counts: Counts) -> Process:
        """Fill in the parameters. `counts` is the data they belong to, for labels and scaling.

        Latent variables may be missing from `draws`; the process then has no path.
        """

    def coordinates(self, graph: "pm.Model", counts: Counts) -> Mapping[str, "Transport"]:
        """Changes of variables that ease sampling, for a graph that `build` gave.

        They suit `counts`, which are those of the graph, perhaps with a period left out.
        """
        observed = graph.named_vars.get("counts")
        declared = observed is not None and getattr(observed.tag, "coordinates", None)
        return declared(graph, counts) if declared else {}

    def log_density(self, counts: Counts) -> "LogDensity":
        """The posterior on these counts, in the sampler's coordinates."""
        from migrato.models.coordinates.log_density import LogDensity

        with graph_work():
            graph = self.build(counts)
            return LogDensity.of(graph, self.coordinates(graph, counts))

    def formula(self) -> str:
        """The model in a few lines of plain text."""
        return self.family

    @property
    def uses_covariates(self) -> bool:
        return False

    @property
    def ignores_covariates(self) -> bool:
        """Whether they play no part at all. A model may use them otherwise than as regressors."""
        return not self.uses_covariates

    @property
    def borrows(self) -> bool:
        """Whether its covariates are a reference's cycles, and its priors that one's estimates."""
        return False

    def series_in_state(self, draws: Draws, counts: Counts) -> dict[str, SeriesInState]:
        """By name, the observed series that are parts of the state. Scenarios can fix them."""
        return {}

    def reads_histories(self, counts: Counts) -> bool:
        """Whether the likelihood is of dated jumps, in which a leaver counts until it leaves."""
        return False

    def outcomes(self, counts: Counts) -> tuple[str, ...]:
        """Where an obligor can end a period. A model of exits adds the withdrawn label."""
        return counts.destinations

    def check(self, counts: Counts) -> None:
        """Raise `InputError` if the model cannot be fitted to these counts."""
        if counts.overlapping:
            raise InputError(
                f"{counts.source}: overlapping periods count each move several times, so they "
                "cannot enter a likelihood; use periods that follow one another"
            )
        observed = counts.cohorts.any(axis=(1, 2))
        if observed.sum() < 2:
            raise InputError(
                f"{counts.source}: a fit needs counts in at least 2 periods, and this has "
                f"{observed.sum()}; 'migrato estimate' gives the matrix of a single period"
            )
        if self.uses_covariates:
            spread = np.ptp(covariate_values(counts)[observed], axis=0)
            if flat := [n for n, s in zip(counts.covariate_names, spread, strict=True) if s == 0]:
                raise InputError(f"covariate {listing(flat)} does not vary over the periods")

    def rules(self) -> dict[str, Rule]:
        """What parameters must obey when a user gives them: at first, their priors' ranges."""
        return {name: rule for name, slot in self.slots().items() if (rule := rule_of(slot))}

    def cautions(self, counts: Counts) -> list[str]:
        """What these counts cannot tell about this model, a sentence each."""
        found = []
        obligors = counts.cohorts.sum(axis=(0, 1))
        if empty := [r for r, total in zip(counts.ratings, obligors, strict=True) if total == 0]:
            found.append(f"Nobody starts a period in {listing(empty)}: no data is behind that row.")
        if counts.covariate_names and self.ignores_covariates:
            found.append(
                f"{self.name} does not use covariates ({listing(counts.covariate_names)})."
            )
        return found

    def prior_cautions(self, counts: Counts) -> list[str]:
        """Where the priors distort what these counts say. An estimator that has none omits them."""
        return []

    def remarks(self, posterior: "xr.Dataset", counts: Counts) -> list[str]:
        """What must be said with a fit's numbers, and can be told only from its draws."""
        return []

    def with_reference(
        self, counts: Counts, fitted: Callable[["Model"], Reference]
    ) -> tuple["Model", Counts]:
        """The model and the counts that borrow from a longer history, as `fitted` by a model."""
        raise InputError(f"{self.name} cannot borrow from a reference; directional can")

    def unsupported(self, counts: Counts) -> dict[str, Any]:
        """For each parameter, a boolean array of the entries that rest on the prior alone."""
        return {}

    def simulate(
        self, parameters: Draws, layout: Counts, rng: np.random.Generator
    ) -> tuple[Counts, Floats]:
        """New counts with the cohorts and covariates of `layout`, and the state path behind them.

        `parameters` holds a single draw.
        """
        rows, path = self._draw_rows(parameters, layout, rng)
        moves = rng.multinomial(layout.cohorts, rows / rows.sum(axis=-1, keepdims=True))
        kept = len(layout.destinations)
        withdrawn = moves[..., kept] if moves.shape[-1] > kept else None
        counts = replace(layout, moves=moves[..., :kept], withdrawn=withdrawn, exposure=None)
        return counts, path

    def simulate_histories(
        self, parameters: Draws, layout: Counts, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, Floats]:
        """As `simulate`, but obligor by obligor. A continuous-time model overrides this."""
        rows, path = self._draw_rows(parameters, layout, rng)
        return draw_histories(rows, layout, rng), path

    def _draw_rows(
        self, parameters: Draws, layout: Counts, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        process = self.process(parameters, layout)
        path = process.draw_path(rng, layout)
        return process.probabilities(process.drivers(path), covariate_values(layout))[0], path[0]

    @property
    def options(self) -> dict[str, Any]:
        names = [option.name for option in fields(self) if option.name not in ("name", "priors")]
        return {name: getattr(self, name) for name in names}

    def with_options(self, **options: Any) -> Self:
        """A copy with other options. Overridden priors are kept where they still apply."""
        if unknown := [name for name in options if name not in (*self.options, "name")]:
            raise InputError(
                f"{self.name} has no option {listing(unknown)}; it has {listing(self.options, 99)}"
            )
        changed = replace(self, priors={}, **{k: _plain(v) for k, v in options.items()})
        kept = {
            name: self.priors[name]
            for name, slot in self.slots().items()
            if name in changed.priors and self.priors[name] != slot.default
        }
        return changed.with_priors(**kept)

    def with_priors(self, **priors: Prior | str) -> Self:
        """A copy with priors overridden by name: `with_priors(persistence="Uniform(0, 1)")`."""
        return replace(self, priors={**self.priors, **priors})

    def with_paper_priors(self) -> Self:
        """A copy with priors as near the paper's as proper ones can be."""
        paper = {name: slot.paper for name, slot in self.slots().items() if slot.paper}
        if not paper:
            raise InputError(f"{self.name} has no priors from a paper")
        return self.with_priors(**paper)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values. Every prior is written out, so later defaults cannot change a fit."""
        priors = {name: prior.to_dict() for name, prior in self.priors.items()}
        return {"family": self.family, "name": self.name, **self.options, "priors": priors}

    def __repr__(self) -> str:
        lines = [*self.formula().splitlines(), *(f"{k} ~ {v}" for k, v in self.priors.items())]
        return "\n  ".join([f"Model {self.name}", *lines])
