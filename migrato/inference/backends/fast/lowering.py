"""From the nodes of a PyTensor graph to calls on a tape.

Whatever the inputs do not decide, shapes included, is worked out at once in Python. What is left is
rearranging, elementwise arithmetic and sums; any other Op is compiled by PyTensor on its own, or
run in Python if it has no other form.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache, reduce
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode
from pytensor.compile.ops import DeepCopyOp, TypeCastingOp
from pytensor.graph import Apply, Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import toposort
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from migrato.arrays import Tensor
from migrato.errors import InputError
from migrato.inference.backends.common import perform
from migrato.inference.backends.fast import routines
from migrato.inference.backends.fast.structure import fingerprint, is_shareable
from migrato.inference.backends.fast.tape import Slots, Tape
from migrato.models.graph.kernel import Kernel

_UNCHANGED = (
    TypeCastingOp,
    DeepCopyOp,
    basic.TensorFromScalar,
    basic.ScalarFromTensor,
    SpecifyShape,
)
_REARRANGING = (
    DimShuffle,
    subtensor.Subtensor,
    subtensor.AdvancedSubtensor,
    Reshape,
    JoinDims,
    SplitDims,
    basic.ExtractDiag,
    basic.Split,
)
_UPDATING = (subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor)
_ARITHMETIC = {
    ps.Add: "x0 + x1",
    ps.Mul: "x0 * x1",
    ps.Sub: "x0 - x1",
    ps.TrueDiv: "x0 / x1",
    ps.Neg: "-x0",
}
_NEUTRAL = {ps.Add: 0, ps.Mul: 1}
_POWERS = {
    2.0: "x0 * x0",
    -1.0: "1 / x0",
    -2.0: "1 / (x0 * x0)",
    0.5: "np.sqrt(x0)",
    -0.5: "1 / np.sqrt(x0)",
    -1.5: "1 / (x0 * np.sqrt(x0))",
}

type Value = Any
"""`Slots`, or the constant itself."""


def lower(tape: Tape, outputs: Sequence[Tensor], given: Mapping[Tensor, Value]) -> list[Value]:
    """The values of `outputs`. Shared variables that are not `given` are read now."""
    known = dict(given)

    def value_of(variable: Tensor) -> Value:
        if variable not in known:
            known[variable] = (
                variable.data if isinstance(variable, Constant) else variable.get_value()
            )
        return known[variable]

    with np.errstate(all="ignore"):
        for node in toposort(outputs, blockers=list(given)):
            results = _lower_node(tape, node, [value_of(variable) for variable in node.inputs])
            known.update(zip(node.outputs, results, strict=True))
    return [value_of(variable) for variable in outputs]


def _moves(*values: Value) -> bool:
    return any(isinstance(value, Slots) for value in values)


def _lower_node(tape: Tape, node: Apply, values: list[Value]) -> list[Value]:
    op = node.op
    if isinstance(op, Elemwise):
        # PyTensor's gradients are wrong where a length of one was not declared.
        arrays = [value.at if _moves(value) else np.asarray(value) for value in values]
        try:
            op._check_runtime_broadcast(node, arrays)
        except ValueError as error:
            raise InputError(str(error).partition("\n")[0]) from error
    if isinstance(op, Blockwise) and op.batch_ndim(node) == 0:
        return _lower_node(tape, op.core_op.make_node(*node.inputs), values)
    if isinstance(op, OpFromGraph):
        return lower(tape, op.fgraph.outputs, dict(zip(op.fgraph.inputs, values, strict=True)))
    if isinstance(op, Elemwise) and isinstance(op.scalar_op, ps.Second):
        both = np.broadcast_shapes(*map(np.shape, values))
        fill = values[1]
        return [
            Slots(np.broadcast_to(fill.at, both)) if _moves(fill) else np.broadcast_to(fill, both)
        ]
    if isinstance(op, Kernel):
        return _whole_arrays(tape, node, values)
    if not _moves(*values):
        return perform(node, values)
    if isinstance(op, Shape | Shape_i):
        return perform(node, [values[0].at])
    if isinstance(op, _UNCHANGED) or (
        isinstance(op, CheckAndRaise) and not _moves(*values[1:]) and all(values[1:])
    ):
        return values[:1]
    if (
        isinstance(op, Elemwise)
        and len(node.outputs) == 1
        and not isinstance(op.scalar_op, HasInnerGraph)
    ):
        return [_elementwise(tape, node, values)]
    if isinstance(op, CAReduce) and isinstance(op.scalar_op, ps.Add):
        return [_sum(tape, values[0], op.axis)]
    if (
        isinstance(op, _UPDATING)
        and not _moves(*values[2:])
        and not getattr(op, "ignore_duplicates", False)
    ):
        return [_update(tape, op, values)]
    if isinstance(op, _REARRANGING) and not _moves(*values[1:]):
        return [Slots(np.asarray(at)) for at in perform(node, [values[0].at, *values[1:]])]
    if isinstance(op, basic.Alloc) and not _moves(*values[1:]):
        return [Slots(np.broadcast_to(values[0].at, tuple(map(int, values[1:]))))]
    if isinstance(op, basic.MakeVector):
        return [Slots(np.array([tape.place(value).at for value in values]))]
    if isinstance(op, basic.Join):
        return [Slots(np.concatenate([tape.place(value).at for value in values], op.axis))]
    return _whole_arrays(tape, node, values)


def _sum(tape: Tape, slots: Slots, axes: tuple[int, ...] | None) -> Slots:
    axes = tuple(range(slots.at.ndim)) if axes is None else axes
    at = np.moveaxis(slots.at, axes, range(-len(axes), 0))
    kept = at.shape[: at.ndim - len(axes)]
    length = int(np.prod(at.shape[len(kept) :]))
    return Slots(at.reshape(kept)) if length == 1 else tape.sums(at, np.full(kept, length))


def _update(tape: Tape, op: Any, values: list[Value]) -> Slots:
    """x with x[index] = y or, counting repeated indices, x[index] += y."""
    old, new, *indices = values
    index = tuple(subtensor.unflatten_index_variables(indices, op.idx_list))
    at = tape.place(old).at.copy()
    targets = np.arange(at.size).reshape(at.shape)[index]
    sources = np.broadcast_to(tape.place(new).at, targets.shape).ravel()
    targets = np.ravel(targets)
    from_zero = not _moves(old) and not np.any(old)
    if op.set_instead_of_inc or (from_zero and np.bincount(targets).max(initial=0) <= 1):
        at.flat[targets] = sources
        return Slots(at)
    if not from_zero:
        targets = np.concatenate([np.arange(at.size), targets])
        sources = np.concatenate([at.ravel(), sources])
    lengths = np.bincount(targets, minlength=at.size).reshape(at.shape)
    return tape.sums(sources[np.argsort(targets, kind="stable")], lengths)


@cache
def _formula(expression: str, operands: int) -> int:
    return routines.routine(routines.elementwise_source(expression, ["float64"] * operands))


@cache
def _scalar_routine(op: Any, dtypes: tuple[str, ...]) -> int:
    node = op.make_node(*(ps.get_scalar_type(dtype)() for dtype in dtypes))
    expression = f"inner({', '.join(f'x{n}' for n in range(len(dtypes)))})"
    source = routines.elementwise_source(expression, list(dtypes))
    return routines.routine(
        source, lambda: numba_funcify(op, node=node), *fingerprint(node.inputs, node.outputs)
    )


def _elementwise(tape: Tape, node: Apply, values: list[Value]) -> Value:
    op = node.op.scalar_op
    kind, is_bool = type(op), node.outputs[0].dtype == "bool"
    if kind is ps.Identity or (kind is ps.Cast and node.outputs[0].dtype == "float64"):
        return values[0]
    if kind in _NEUTRAL and not is_bool:
        both = np.broadcast_shapes(*map(np.shape, values))
        terms = [value for value in values if _moves(value)]
        if constants := [np.asarray(value, float) for value in values if not _moves(value)]:
            constant = reduce(np.add if kind is ps.Add else np.multiply, constants)
            terms += [constant] * bool((constant != _NEUTRAL[kind]).any())
        terms.sort(key=lambda term: term.size)
        total = reduce(lambda *pair: tape.elementwise(_formula(_ARITHMETIC[kind], 2), pair), terms)
        return Slots(np.broadcast_to(total.at, both))
    if kind in _ARITHMETIC and not is_bool:
        return tape.elementwise(_formula(_ARITHMETIC[kind], len(values)), values)
    if kind is ps.Pow and not _moves(values[1]) and np.size(values[1]) == 1:
        if (exponent := float(np.ravel(values[1])[0])) == 1:
            return values[0]
        if exponent in _POWERS:
            return tape.elementwise(_formula(_POWERS[exponent], 1), values[:1])
    if kind is ps.Switch:
        if not _moves(values[0]):
            return Slots(np.where(values[0], *(tape.place(value).at for value in values[1:])))
        return tape.elementwise(_formula("x1 if x0 else x2", 3), values)
    # All that a double holds exactly can be compared or transformed as one.
    exact = isinstance(op, ps.LogicalComparison) or node.outputs[0].dtype == "float64"
    dtypes = tuple("float64" if exact else variable.dtype for variable in node.inputs)
    if is_shareable(op):
        with suppress(routines.NeedsPythonError):
            return tape.elementwise(_scalar_routine(op, dtypes), values)
    return _whole_arrays(tape, node, values)[0]


def _whole_arrays(tape: Tape, node: Apply, values: list[Value]) -> list[Value]:
    """Any other Op. Static shapes are forgotten, so that one routine serves all sizes."""
    inputs, operands, arrays = [], [], []
    shareable = is_shareable(node.op)
    for variable, value in zip(node.inputs, values, strict=True):
        if isinstance(variable, Constant) and not (
            variable.type.__class__.__name__ == "TensorType" and variable.ndim
        ):
            operands.append(variable)
            continue
        unit = [1 if length == 1 else None for length in variable.type.shape]
        shape = [None] * len(unit) if isinstance(node.op, Kernel) else unit
        inputs.append(variable.type.clone(shape=shape)() if shareable else variable.type())
        operands.append(inputs[-1])
        arrays.append(value if _moves(value) else np.array(value, variable.dtype, order="C"))
    outputs = node.op.make_node(*operands).outputs

    def function(mode: Any) -> Any:
        borrowed = [pytensor.In(variable, borrow=True, mutable=False) for variable in inputs]
        results = [pytensor.Out(variable, borrow=True) for variable in outputs]
        return pytensor.function(borrowed, results, mode=mode, on_unused_input="ignore")

    kinds = [(v.dtype, v.ndim, _moves(array)) for v, array in zip(inputs, arrays, strict=True)]
    source = routines.array_source(kinds, [variable.ndim for variable in outputs])
    try:
        key = fingerprint(inputs, outputs)
        routine = routines.routine(source, lambda: function("NUMBA").vm.jit_fn, *key)
    except routines.NeedsPythonError:
        routine = routines.interpreted(source, function(Mode("py", "minimum_compile")))

    arguments, reads = [], []
    for array in arrays:
        where = (
            tape.run_of(array, strided=False)[0] if isinstance(array, Slots) else array.ctypes.data
        )
        arguments += [where, *array.shape]
        reads += [where + np.arange(array.size)] * _moves(array)
    asked = np.array(arguments + [-1] * sum(1 + variable.ndim for variable in outputs), np.int64)
    if tape.try_out(routine, asked):
        raise InputError(f"{node.op} fails at the model's starting values")
    start, results = tape.used, []
    for variable in outputs:
        lengths = asked[len(arguments) + 1 :][: variable.ndim].tolist()
        arguments += [tape.used, *lengths]
        results.append(tape.allocate(tuple(lengths)))
    tape.record(routine, arguments, reads, start, arrays)
    if not _moves(*arrays):
        return [
            np.asarray(tape.memory[r.at], v.dtype) for r, v in zip(results, outputs, strict=True)
        ]
    return list(results)
