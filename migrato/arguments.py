"""Checks of the kinds of argument that many functions take."""

from numbers import Integral

from migrato.errors import InputError, listing


def check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value}")


def check_choice(option: str, value: object, choices: tuple[object, ...]) -> None:
    """Refuse an option's value unless it is among `choices`."""
    if not any(value == choice and type(value) is type(choice) for choice in choices):
        raise InputError(f"{option} cannot be {value!r}; choose from {listing(choices, 99)}")


def check_interval(interval: float) -> None:
    if not 0 < interval < 1:
        raise InputError(f"the interval must lie between 0 and 1, such as 0.9, not {interval}")


def tails(interval: float) -> tuple[float, float]:
    """The quantiles that bound an equal-tailed interval."""
    check_interval(interval)
    return (1 - interval) / 2, (1 + interval) / 2
