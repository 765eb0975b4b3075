"""The one way from a PyTensor graph to numbers and draws, by either of two backends.

`fast` leans on private names of PyTensor, Numba and nutpie. `pymc` is slower, and leans on none.
Each is a package with `function.prepare`, `function.programs` and `sampler.sample`, and is imported
only when used.
"""

import logging
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar, copy_context
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from migrato.arguments import check_choice
from migrato.arrays import Floats, Tensor
from migrato.errors import InputError, MigratoWarning
from migrato.inference.settings import Settings

if TYPE_CHECKING:
    from migrato.inference.backends.common import Program

BACKENDS = ("fast", "pymc")

_IN_USE: ContextVar[str | None] = ContextVar("backend", default=None)
_OF_NO_BACKEND = (InputError, MemoryError, Warning)


class CannotRunError(Exception):
    """The fast backend does not work here, which is no fault of the model or the data."""


class Outcome[Result](NamedTuple):
    result: Result
    backend: str
    notes: tuple[str, ...] = ()
    """Why it is not the fast one, where the caller named none."""


def run[Result](task: Callable[[], Result], backend: str | None = None) -> Outcome[Result]:
    """Run a task on one backend. With none named, start again on `pymc` if `fast` cannot run."""

    def on(name: str) -> Result:
        _IN_USE.set(name)
        return task()

    check_choice("the backend", backend, (*BACKENDS, None))
    try:
        return Outcome(copy_context().run(on, backend or "fast"), backend or "fast")
    except CannotRunError as error:
        why = f"fast backend cannot run ({error})"
        if backend:
            raise InputError(f"the {why}; use --backend pymc") from error
    logging.getLogger("migrato").info("The %s. Trying the pymc backend.", why)
    note = f"The {why}, so the slower pymc backend was used. It has the same posterior."
    return Outcome(copy_context().run(on, "pymc"), "pymc", (note,))


def in_use() -> str | None:
    """The backend of the task that is running, if there is one."""
    return _IN_USE.get()


def on_any[Result](task: Callable[[], Result]) -> Result:
    """Run a task on the backend in use, or else as `run` does, and warn of a fallback."""
    if in_use():
        return task()
    outcome = run(task)
    for note in outcome.notes:
        warnings.warn(note, MigratoWarning, stacklevel=3)
    return outcome.result


def _call(module: str, function: str, *arguments: Any) -> Any:
    """A model's fault that is taken for the fast backend's shows again on the other one."""
    found = None
    try:
        found = getattr(import_module(f"{__name__}.{in_use()}.{module}"), function)
        return found(*arguments)
    except Exception as error:
        if in_use() != "fast" or (found and isinstance(error, (CannotRunError, *_OF_NO_BACKEND))):
            raise
        first_line = str(error).strip().partition("\n")[0]
        raise CannotRunError(f"{type(error).__name__}: {first_line}") from error


def programs(
    inputs: Sequence[Tensor],
    example: Sequence[Floats],
    outputs: Sequence[Tensor],
    gradient: bool,
    *selections: Sequence[int],
    adjustable: Sequence[Tensor] = (),
) -> Callable[[Mapping[Tensor, Floats]], list["Program"]]:
    """As `program`, with one for each selection of places among the outputs and the gradients.

    They are made by calling the result, with other values for any of the `adjustable` shared
    variables. That is quick, as nothing is derived or compiled again.
    """
    from migrato.models.graph.precision import check_double_precision

    check_double_precision()
    arguments = (inputs, example, outputs, gradient, selections, adjustable)

    def prepare() -> Callable[[Mapping[Tensor, Floats]], list["Program"]]:
        backend, prepared = in_use(), _call("function", "prepare", *arguments)
        first = _call("function", "programs", prepared, {})

        def others(values: Mapping[Tensor, Floats]) -> list["Program"]:
            task = partial(_call, "function", "programs", prepared, values)
            return run(task, backend).result if values else first

        return others

    return on_any(prepare)


def program(
    inputs: Sequence[Tensor],
    example: Sequence[Floats],
    outputs: Sequence[Tensor],
    gradient: bool = False,
) -> "Program":
    """A function of the inputs, flattened and joined. `example` fixes their shapes.

    With `gradient`, the first output must be a scalar, and its gradient by each input comes last.
    """
    everything = range(len(outputs) + gradient * len(inputs))
    return programs(inputs, example, outputs, gradient, everything)({})[0]


def evaluate(expressions: Sequence[Tensor]) -> list[Floats]:
    """The values of expressions that have no inputs, with nothing compiled."""
    from migrato.inference.backends import common

    return common.evaluate(expressions)


def sample(
    log_density: "Program", scatter: Callable[[Any], Floats], settings: Settings
) -> tuple[Floats, dict[str, Floats]]:
    """NUTS on a value and its gradient: positions [chain, draw, size], and statistics by name.

    `scatter` gives a starting point from a seed. No setting but `cores` may be left open.
    """
    return on_any(partial(_call, "sampler", "sample", log_density, scatter, settings))
