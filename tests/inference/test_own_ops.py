"""Ops from outside the libraries: each is run as it is now, never as one that looks like it."""

import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
import pytest
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import wrap_py
from pytensor.graph import Apply, Op
from pytensor.tensor.elemwise import Elemwise

import migrato as mg
from migrato.inference.backends import program
from migrato.inference.backends.fast import routines
from migrato.inference.backends.fast.structure import fingerprint


class Times(Op):
    def __init__(self, factor):
        self.factor = factor

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, storage):
        storage[0][0] = np.asarray(inputs[0] * self.number())

    def number(self):
        return self.factor

    def pullback(self, inputs, outputs, cotangents):
        return [cotangents[0] * self.number()]


class Hidden(float):
    def __repr__(self):
        return "a number"


class TimesWithProps(Times):
    __props__ = ("factor",)


class ScalarTimes(ps.UnaryScalarOp):
    def __init__(self, factor):
        super().__init__()
        self.factor = factor

    def impl(self, x):
        return x * self.factor


def closure(factor):
    class Closed(Times):
        __props__ = ()

        def number(self):
            return factor

    return Closed(None)


def wrapped(factor):
    return wrap_py([pt.dvector], [pt.dvector])(lambda x: x * factor)


def inner_graph(factor):
    x = pt.vector()
    return OpFromGraph([x], [Times(factor)(x)])


def scanned(factor):
    return lambda x: pytensor.scan(Times(factor), x, return_updates=False)


KINDS = {
    "no props": Times,
    "props that print alike": lambda factor: TimesWithProps(Hidden(factor)),
    "scalar": lambda factor: Elemwise(ScalarTimes(factor)),
    "closure": closure,
    "wrapped function": wrapped,
    "inner graph": inner_graph,
    "scan": scanned,
    "batched": lambda factor: pt.vectorize(Times(factor), "()->()"),
}


def run(op, gradient=False):
    x = pt.vector()
    function = program([x], [np.zeros(2)], [op(x).sum()], gradient)
    return function.flat(np.array([1.0, 2.0])).tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_ops_that_look_alike_are_kept_apart(kind):
    assert [run(KINDS[kind](factor)) for factor in (1.0, 5.0)] == [[3], [15]]


def test_an_op_that_is_changed_between_fits_is_run_as_it_is_now():
    op = Times(1.0)
    assert run(op, gradient=True) == [3, 1, 1]
    op.factor = 5.0
    assert run(op, gradient=True) == [15, 5, 5]


def test_inner_graphs_that_differ_only_in_their_gradient_are_kept_apart():
    def with_slope(slope):
        x = pt.vector()
        return OpFromGraph([x], [x * 2], pullback=lambda _, __, given: [given[0] * slope])

    assert [run(with_slope(slope), gradient=True) for slope in (1, 5)] == [[6, 1, 1], [6, 5, 5]]


@pytest.mark.tour
@pytest.mark.parametrize("name", ["directional", "p3", "probit"])
def test_the_shipped_models_share_their_code(name):
    def hashed():
        target = mg.preset(name).log_density(mg.datasets.sp_annual())
        density = target.value
        shared = pytensor.graph.traversal.graph_inputs([density])
        inputs = [v for v in shared if not isinstance(v, pytensor.graph.Constant)]
        return fingerprint(inputs, [density, *pt.grad(density, target.coordinates)])

    assert hashed() == hashed()


@dataclass(frozen=True, kw_only=True, repr=False)
class Scaled(mg.models.Model):
    family = "scaled"
    truth: float = 1.0

    def slots(self):
        return {}

    def build(self, counts):
        with pm.Model() as graph:
            level = pm.Normal("level", 0, 100)
            pm.Normal("counts", Times(1 / self.truth)(level), 0.01, observed=1.0)
        return graph

    def process(self, draws, counts):
        raise NotImplementedError


def test_two_models_of_ones_own_each_give_their_own_value():
    settings = {"seed": 1, "chains": 2, "draws": 1500, "tune": 200, "progress": False}
    for truth in (1.0, 5.0):
        fit = mg.fit(Scaled(truth=truth), mg.datasets.sp_annual(), **settings)
        assert float(fit.posterior["level"].mean()) == pytest.approx(truth, rel=0.005)


SCRIPT = """
import numba, numpy as np, pytensor.tensor as pt
from pytensor.graph import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key
from migrato.inference.backends import program
import helper

class InPython(Op):
    __props__, itypes, otypes = (), [pt.dvector], [pt.dvector]
    def perform(self, node, inputs, storage):
        storage[0][0] = helper.times(inputs[0])

class InNumba(InPython):
    pass

register_funcify_default_op_cache_key(InNumba)(lambda op, **_: numba.njit(helper.times))
x = pt.vector()
# PyTensor's own `repeat` has no Numba form for a matrix.
repeated = pt.extra_ops.Repeat(axis=0)(x[:, None], np.array([1, 3]))
outputs = [InPython()(x).sum(), InNumba()(x).sum(), repeated.sum()]
print(*program([x], [np.zeros(2)], outputs).flat(np.array([1.0, 2.0])))
"""


@pytest.mark.tour
def test_python_ops_work_in_a_second_process_and_follow_their_source(tmp_path):
    (tmp_path / "model.py").write_text(SCRIPT)
    for factor in (1, 5):
        (tmp_path / "helper.py").write_text(f"def times(x): return x * {factor}")
        done = subprocess.run(
            [sys.executable, "-B", tmp_path / "model.py"],
            env=os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path.as_posix()}"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        assert [float(text) for text in done.stdout.split()] == [3 * factor, 3 * factor, 7]


def test_a_python_op_that_fails_rejects_only_that_point():
    def root(x):
        if (x < 0).any():
            raise ValueError
        return np.sqrt(x)

    x = pt.vector()
    function = program([x], [np.ones(1)], [wrap_py([pt.dvector], [pt.dvector])(root)(x)])
    np.testing.assert_equal(function.flat(np.array([[-1.0], [4.0]])), [[np.nan], [2]])


@pytest.mark.parametrize("library", ["pymc", "pytensor", "numba", "llvmlite", "numpy", "scipy"])
def test_compiled_code_is_not_shared_between_versions(library, monkeypatch):
    before, installed = routines._environment.__wrapped__(), routines.version
    monkeypatch.setattr(routines, "version", lambda name: installed(name) + "1" * (name == library))
    assert routines._environment.__wrapped__() != before
