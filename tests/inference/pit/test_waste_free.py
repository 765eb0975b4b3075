import numpy as np
import pytest
from scipy import special

from migrato.inference.estimators.pit.waste_free import WasteFree
from migrato.inference.smc.bridges import LogDensities

SHAPES = np.array([1.0, 3.0, 20.0])


class ToLogGammas:
    """From wide normals to the logs of gamma variables, whose moments and mass are known."""

    def draw(self, rng, particles):
        return rng.normal(0, 3, (particles, 3))

    def __call__(self, x, beta):
        base = -(x**2 / 18 + np.log(18 * np.pi) / 2).sum(axis=-1)
        target = (SHAPES * x - np.exp(x)).sum(axis=-1)
        return LogDensities(base, target - base, (beta - 1) * x / 9 + beta * (SHAPES - np.exp(x)))


@pytest.mark.parametrize("steered", [False, True], ids=["own gradient", "wrong gradient"])
def test_the_particles_and_the_mass_are_those_of_the_target(steered):
    class Misled(ToLogGammas):
        def __call__(self, x, beta):
            found = super().__call__(x, beta)
            return found._replace(gradient=0.9 * found.gradient)

    bridge, rng = Misled() if steered else ToLogGammas(), np.random.default_rng(1)
    kernel = WasteFree(bridge, 4000, 0.7, rng, step_size=0.5 * steered or None)
    with np.errstate(all="ignore"):
        kernel.temper()
        kernel.walk(2)
    sd = np.sqrt(special.polygamma(1, SHAPES))
    assert (
        np.abs(kernel.tempered_posterior.mean(axis=0) - special.digamma(SHAPES)) < sd / 10
    ).all()
    np.testing.assert_allclose(kernel.tempered_posterior.std(axis=0), sd, rtol=0.1)
    assert kernel.log_marginal_likelihood == pytest.approx(special.gammaln(SHAPES).sum(), abs=0.25)
