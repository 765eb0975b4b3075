"""Priors as plain values: a family's name and its numbers."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from migrato.errors import InputError, listing

FAMILIES: dict[str, tuple[str, ...]] = {
    "Normal": ("mu", "sigma"),
    "StudentT": ("nu", "mu", "sigma"),
    "Laplace": ("mu", "b"),
    "HalfNormal": ("sigma",),
    "HalfStudentT": ("nu", "sigma"),
    "Exponential": ("lam",),
    "LogNormal": ("mu", "sigma"),
    "Gamma": ("alpha", "beta"),
    "InverseGamma": ("alpha", "beta"),
    "LogUniform": ("lower", "upper"),
    "Uniform": ("lower", "upper"),
    "Beta": ("alpha", "beta"),
    "Dirichlet": ("concentration",),
    "LogisticNormal": ("sigma",),
    "OrderedNormal": ("sigma",),
    "RelativeNormal": ("sigma",),
    "AbsoluteNormal": ("sigma",),
    "LKJ": ("eta",),
    "InverseWishart": ("surplus", "scale"),
}
"""Each family's parameters, named as in PyMC where PyMC has the family."""

REAL = ("Normal", "StudentT", "Laplace", "Uniform")
POSITIVE = (
    "HalfNormal",
    "HalfStudentT",
    "Exponential",
    "LogNormal",
    "Gamma",
    "InverseGamma",
    "LogUniform",
    "Uniform",
)
BOUNDED = ("Beta", "Uniform")
ROW_FAMILIES = ("Dirichlet", "LogisticNormal")


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A distribution, such as `Prior("HalfNormal", sigma=0.5)`."""

    family: str
    values: tuple[float, ...]

    def __init__(self, family: str, **parameters: float) -> None:
        if family not in FAMILIES:
            raise InputError(f"unknown prior family {family}; choose from {listing(FAMILIES, 99)}")
        names = FAMILIES[family]
        if set(parameters) != set(names):
            raise InputError(f"a {family} prior takes {listing(names)}")
        for name, value in parameters.items():
            signed = name == "mu" or family == "Uniform"
            if not math.isfinite(value) or not (signed or value > 0):
                need = "finite" if signed else "positive and finite"
                raise InputError(f"a {family} prior's {name} must be {need}, not {value}")
        if "lower" in parameters and parameters["lower"] >= parameters["upper"]:
            raise InputError(f"a {family} prior's lower must be below its upper")
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "values", tuple(float(parameters[name]) for name in names))

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `Normal(0, 1)` or `Normal(mu=0, sigma=1)`."""
        unreadable = InputError(f"cannot read the prior '{text}'; write it like Normal(0, 1)")
        if not (match := re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text)):
            raise unreadable
        family, parts = match[1], match[2].split(",")
        names = FAMILIES.get(family, ())
        if names and len(parts) != len(names):
            raise InputError(f"a {family} prior takes {listing(names)}")
        parameters = {}
        for positional, part in zip(names, parts, strict=False):
            name, _, value = part.rpartition("=")
            try:
                parameters[name.strip() or positional] = float(value)
            except ValueError:
                raise unreadable from None
        return cls(family, **parameters)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(FAMILIES[self.family], self.values, strict=True))

    def to_dict(self) -> dict[str, Any]:
        return {"family": self.family, **self.parameters}

    def __repr__(self) -> str:
        return f"{self.family}({', '.join(f'{k}={v:g}' for k, v in self.parameters.items())})"


@dataclass(frozen=True)
class Slot:
    """A place in a model that takes a prior."""

    meaning: str
    default: Prior
    families: tuple[str, ...] = REAL
    bounds: tuple[float, float] = (-math.inf, math.inf)
    """The parameter's range. A Beta prior is stretched over it."""
    paper: Prior | None = None
    """The nearest proper prior to the paper's, where that is not the default."""

    def accept(self, name: str, given: Prior | str | Mapping[str, Any]) -> Prior:
        """Read a prior for this slot, and refuse one that does not suit it."""
        if isinstance(given, str):
            given = Prior.parse(given)
        if not isinstance(given, Prior | Mapping):
            raise InputError(
                f"the prior of {name} must be a distribution, such as '{self.default}', "
                f"not {given!r}"
            )
        prior = given if isinstance(given, Prior) else Prior(**given)
        if prior.family not in self.families:
            raise InputError(
                f"{name} cannot have a {prior.family} prior; choose from {listing(self.families)}"
            )
        low, high = self.bounds
        if prior.family == "Uniform" and not low <= prior.values[0] < prior.values[1] <= high:
            raise InputError(f"{name} lies between {low:g} and {high:g}, and {prior} does not")
        return prior


def scale_slot(meaning: str, sigma: float = 1.0, paper: Prior | None = None) -> Slot:
    """A standard deviation, half-normal by default."""
    return Slot(meaning, Prior("HalfNormal", sigma=sigma), POSITIVE, (0, math.inf), paper)


def persistence_slot(meaning: str = "the factor's autocorrelation from period to period") -> Slot:
    """An autoregressive coefficient. The default leans positive and vanishes at the unit root."""
    uniform = Prior("Uniform", lower=-1, upper=1)
    return Slot(meaning, Prior("Beta", alpha=3, beta=2), BOUNDED, (-1, 1), uniform)


def normal_slot(meaning: str, mean: float, sd: float) -> Slot:
    """A place that takes only a normal prior."""
    return Slot(meaning, Prior("Normal", mu=mean, sigma=sd), ("Normal",))


def spread_slot(meaning: str, sd: float, kind: str = "Relative") -> Slot:
    """How far values lie from their usual one: `Relative` to its size, or `Absolute`."""
    return Slot(meaning, Prior(f"{kind}Normal", sigma=sd), (f"{kind}Normal",))
