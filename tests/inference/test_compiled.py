"""Programs against PyTensor's own interpreter, and the cache of routines."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from migrato.inference.backends import program
from migrato.inference.backends.fast.structure import fingerprint

INTERPRETED = pytensor.compile.Mode(linker="py", optimizer="minimum_compile")
EXPRESSIONS = {
    "broadcast": lambda x, v: (
        (x * v - v / (2 + x**2)).sum(axis=0, keepdims=True) + x[:, 0][:, None]
    ),
    "slices": lambda x, v: x[::-1, 1:] * x[:, :-1] + x.T.reshape((-1,))[1],
    "repeated indices": lambda x, v: x[[0, 0, 1], [1, 1, 0]] * v[[0, 0, 1]],
    "updates": lambda x, v: x[0].set(v)[[1, 1], :].inc(v**2)[:, 0].inc(v[1]),
    "joins": lambda x, v: pt.concatenate([x, v[None], pt.ones_like(x)]).cumsum(axis=0) ** 2,
    "scalars": lambda x, v: pt.stack([x.mean(), v[0], 3.0]) * x.shape[0],
    "conditions": lambda x, v: pt.switch((x > 0) & ~(v < -0.5), pt.exp(x), pt.maximum(x, v)),
    "powers": lambda x, v: sum((1 + x**2) ** power for power in (-2, -1.5, -1, -0.5, 0.5, 1, 3)),
    "special": lambda x, v: (
        pt.gammaln(1 + x**2) + pt.softplus(x) * pt.erfc(v) + pt.log(pt.sigmoid(40 * x))
    ),
    "matrices": lambda x, v: pt.linalg.cholesky(x.T @ x + pt.diag(1 + v**2)) @ v,
    "softmax": lambda x, v: pt.special.log_softmax(x + v, axis=-1),
    "sorting": lambda x, v: v[pt.argmax(x[0])] * x,
}


@pytest.mark.parametrize("name", EXPRESSIONS)
@settings(max_examples=5)
@given(st.integers(0, 2**32), st.integers(2, 5), st.integers(2, 5))
def test_a_program_gives_what_pytensor_gives(name, seed, rows, columns):
    x, v = pt.matrix(), pt.vector()
    result = EXPRESSIONS[name](x, v)
    total = pt.sin(result).sum()
    reference = pytensor.function(
        [x, v],
        [total, result, *pt.grad(total, [x, v], disconnected_inputs="ignore")],
        mode=INTERPRETED,
        on_unused_input="ignore",
    )
    rng = np.random.default_rng(seed)
    example, point = (
        [rng.normal(size=(rows, columns)), rng.normal(size=columns)] for _ in range(2)
    )
    found = program([x, v], example, [total, result], gradient=True)(
        np.r_[point[0].ravel(), point[1]]
    )
    for value, expected in zip(found, reference(*point), strict=True):
        assert value.shape == expected.shape
        np.testing.assert_allclose(value, expected, rtol=1e-6, atol=1e-6)


def test_new_data_in_a_remembered_graph_is_used():
    def total(data):
        x = pt.scalar()
        return program([x], [np.zeros(())], [(pytensor.shared(data) * x).sum()])(np.array([2.0]))[0]

    assert [total(np.arange(3.0)), total(np.arange(5.0))] == [6, 20]


def test_graphs_that_differ_have_different_fingerprints():
    x = pt.matrix()
    graphs = [
        x + 1,
        x + 2,
        x - 1,
        x.sum(axis=0),
        x.sum(axis=1),
        x[1:],
        x[:1],
        x.T,
        x.cumsum(0),
        x.cumprod(0),
    ]
    assert len({fingerprint([x], [graph]) for graph in graphs}) == len(graphs)


def test_threads_do_not_disturb_each_other():
    x = pt.vector()
    function = program([x], [np.zeros(5000)], [pt.exp(x).sum()])
    points = np.random.default_rng(1).normal(size=(8, 40, 5000))
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(function.flat, points))
    np.testing.assert_allclose(np.squeeze(found), np.exp(points).sum(axis=-1))


SCRIPT = """
import logging, sys
log = logging.getLogger("migrato")
log.addHandler(logging.StreamHandler(sys.stdout))
log.setLevel("INFO")
import numpy as np, pytensor.tensor as pt
from migrato.inference.backends import program
x, size = pt.vector(), int(sys.argv[1])
print(program([x], [np.zeros(size)], [pt.tanh(x).sum()])(np.full(size, 50.0))[0])
"""


@pytest.mark.tour
def test_the_cache_serves_other_processes_and_survives_damage(tmp_path):
    def start(size):
        environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT, str(size)],
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
        )

    def output(process):
        with process:
            return process.communicate()[0]

    together = [output(process) for process in [start(3), start(4)]]
    assert [text.split()[-1] for text in together] == ["3.0", "4.0"]
    assert "Compiling" in "".join(together)
    assert output(start(7)) == "7.0\n"
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    assert output(start(5)).split()[-1] == "5.0"
    assert output(start(6)) == "6.0\n"


def test_a_length_of_one_that_was_not_declared_is_refused():
    x, y = pt.vectors("x", "y")
    with pytest.raises(ValueError, match="broadcasting"):
        program([x, y], [np.zeros(1), np.zeros(3)], [(x * y).sum()], gradient=True)
