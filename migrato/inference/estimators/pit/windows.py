"""Density-tempered SMC for one pair of indices, whose window lengths are discrete.

The target is `cycle_graph`'s. Its likelihood is evaluated here from cross-products, for all
particles at once, and a test holds the two together.
"""

import numpy as np

from migrato.arrays import Floats
from migrato.inference.smc.population import Population
from migrato.models.families.pit.cycle import PRIOR_MEANS, PRIOR_SDS, Regressions

_SWEEPS, _LAST_SWEEPS = 3, 10
_MEMORY = 0.5
"""How much of a particle's distance from the mean a proposal keeps."""


class Windows(Population):
    """A particle is each index's place among the candidate windows, then the other parameters."""

    def __init__(
        self, terms: Regressions, allowed: Floats, particles: int, rng: np.random.Generator
    ) -> None:
        """`allowed` is [2, index]: the first and last place that each window may take."""
        self.terms, self.allowed, self.count = terms, allowed, terms.series.shape[1]
        lengths = {name: self.count for name in PRIOR_MEANS} | {"tie": 1}  # noqa: C420
        if self.count == 1:
            lengths |= {"spillover": 0, "tie": 0}
        self.names = np.repeat(list(lengths), list(lengths.values()))
        self.prior_mean, self.prior_sd = (
            np.array([table[name] for name in self.names]) for table in (PRIOR_MEANS, PRIOR_SDS)
        )
        columns = np.hstack(
            [terms.now, terms.last, terms.other, *(terms.gaps / terms.gap_sd[:, None])]
        )
        self.products = columns.T @ columns

        places = rng.integers(allowed[0], allowed[1] + 1, (particles, self.count))
        values = rng.normal(self.prior_mean, self.prior_sd, (particles, len(self.names)))
        super().__init__(np.hstack([places, values]), rng)
        self.prior_logp, self.likelihood_logp = self.log_densities(self.tempered_posterior)

    def parameters(self, particles: Floats) -> dict[str, Floats]:
        """By name, [particle, index]. An index without a partner has zeros for the pair's."""
        values, none = particles[:, self.count :], np.zeros((len(particles), 1))
        found = {name: values[:, self.names == name] for name in PRIOR_MEANS}
        found = {name: value if value.size else none for name, value in found.items()}
        return found | {"place": particles[:, : self.count].astype(int)}

    def log_densities(self, particles: Floats) -> tuple[Floats, Floats]:
        """The log prior, up to a constant, and the log-likelihood."""
        given, count, times = self.parameters(particles), self.count, len(self.terms.now)
        sd, tie = np.exp(given["log_sd"]), np.tanh(given["tie"][:, 0])
        slopes = [np.ones_like(sd), *(-given[n] for n in ("persistence", "spillover", "pull"))]
        shock = np.stack(slopes, axis=-1) / sd[..., None]
        blocks = np.arange(4) + given["place"][..., None] * (np.arange(4) == 3)
        at = count * blocks + np.arange(count)[:, None]

        def product(i: int, j: int) -> Floats:
            between = self.products[at[:, i, :, None], at[:, j, None]]
            return np.einsum("pa,pab,pb->p", shock[:, i], between, shock[:, j])

        squares = product(0, 0)
        if count == 2:
            squares = (squares + product(1, 1) - 2 * tie * product(0, 1)) / (1 - tie**2)
        volume = 2 * given["log_sd"].sum(axis=1) + np.log1p(-(tie**2)) + count * np.log(2 * np.pi)
        prior = (((particles[:, count:] - self.prior_mean) / self.prior_sd) ** 2).sum(axis=1)
        return -prior / 2, -(squares + times * volume) / 2

    def tune(self) -> None:
        values = self.tempered_posterior[:, self.count :]
        self.centre = values.mean(axis=0)
        self.root = np.linalg.cholesky(np.cov(values.T) + 1e-12 * np.eye(len(self.centre)))
        self.whitening = np.linalg.inv(self.root)

    def mutate(self) -> None:
        for _ in range(_LAST_SWEEPS if self.beta == 1 else _SWEEPS):
            self._move_values()
            for index in np.flatnonzero(self.allowed[0] < self.allowed[1]):
                self._move_window(int(index))

    def _move_values(self) -> None:
        """A step that leaves the particles' Gaussian approximation as it is."""
        proposed = self.tempered_posterior.copy()
        here = (proposed[:, self.count :] - self.centre) @ self.whitening.T
        memory = self.rng.choice([0, _MEMORY], (self.draws, 1))
        there = memory * here + np.sqrt(1 - memory**2) * self.rng.standard_normal(here.shape)
        proposed[:, self.count :] = self.centre + there @ self.root.T
        self._accept(proposed, (there**2 - here**2).sum(axis=1) / 2)

    def _move_window(self, index: int) -> None:
        """To a neighbouring window or to any, around a ring so that the proposal is symmetric."""
        first, last = self.allowed[:, index]
        near = self.rng.choice([-1, 1], self.draws)
        anywhere = self.rng.integers(last - first + 1, size=self.draws)
        proposed = self.tempered_posterior.copy()
        proposed[:, index] += np.where(self.rng.random(self.draws) < 0.5, near, anywhere)
        proposed[:, index] = first + (proposed[:, index] - first) % (last - first + 1)
        self._accept(proposed, 0.0)

    def _accept(self, proposed: Floats, correction: Floats | float) -> None:
        prior, likelihood = self.log_densities(proposed)
        gain = prior - self.prior_logp + self.beta * (likelihood - self.likelihood_logp)
        taken = -self.rng.standard_exponential(self.draws) < gain + correction
        self.tempered_posterior[taken] = proposed[taken]
        self.prior_logp[taken], self.likelihood_logp[taken] = prior[taken], likelihood[taken]

    def run(self) -> dict[str, Floats]:
        """Temper from the prior to the posterior, and give its particles' parameters."""
        self.temper()
        return self.parameters(self.tempered_posterior)
