"""The probability of one period's counts, given a law for that period's state."""

from dataclasses import replace

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.diagnostics.laplace import Integrand, log_integral
from migrato.models.dynamics import Gaussian
from migrato.models.process import Process, covariate_values


def importance_points(process: Process) -> int:
    """Rows with several drivers are further from Gaussian, and need more."""
    return 8 if process.loadings.shape[3] == 1 else 32


def log_mean(values: Floats, log_weights: Floats | None = None) -> tuple[Floats, Floats]:
    """The log of the weighted mean of exp(values) over the last axis, and its Monte Carlo error."""
    log_weights = (
        np.full(values.shape, -np.log(values.shape[-1])) if log_weights is None else log_weights
    )
    mean = special.logsumexp(values + log_weights, axis=-1, keepdims=True)
    shares = np.exp(values + log_weights - mean) - np.exp(log_weights)
    return mean[..., 0], np.sqrt((shares**2).sum(axis=-1))


def _geometry(process: Process, state: Gaussian) -> tuple[Floats, Floats]:
    return process.drivers(state.mean[:, None])[:, 0], process.loadings @ state.root[:, None, None]


def _counts_integrand(
    process: Process, state: Gaussian, covariates: Gaussian, moves: Integers
) -> Integrand:
    """Covariates that are not known join the drivers of every row."""
    centre, slopes = _geometry(process, state)
    latent, uncertain = centre.shape[-1], bool(covariates.covariance.any())
    if uncertain:
        rows, series = centre.shape[:-1], covariates.mean.shape[-1]
        centre = np.concatenate([centre, np.zeros((*rows, series))], axis=-1)
        slopes = np.pad(slopes, [(0, 0)] * 3 + [(0, series)] * 2)
        slopes[..., latent:, -series:] = np.eye(series)

    def split(drivers: Floats) -> tuple[Floats, Floats]:
        if not uncertain:
            return drivers, covariates.mean[:, None]
        return drivers[..., :latent], covariates.at(drivers[:, :, 0, 0, latent:])

    def log_cells(drivers: Floats) -> Floats:
        cells = process.log_probabilities(*split(drivers))
        kept = moves.shape[-1]
        return special.log_softmax(cells[..., :kept], axis=-1) if cells.shape[-1] > kept else cells

    return Integrand(
        lambda drivers: process.log_likelihood(*split(drivers), moves),
        centre,
        slopes,
        (log_cells, moves),
    )


def log_predictive(
    process: Process,
    state: Gaussian,
    covariates: Gaussian,
    moves: Integers,
    rng: np.random.Generator,
) -> Floats:
    """log p(moves [sector, from, to]) for each draw. Rows of zeros count as not observed."""
    if (closed := process.marginal_log_likelihood(moves)) is not None:
        return closed.sum(axis=(1, 2))
    integrand = _counts_integrand(process, state, covariates, moves)
    return log_integral(integrand, rng, 2 * importance_points(process))[:, 1]


def given_other_periods(
    process: Process, counts: Counts, period: int, rng: np.random.Generator
) -> Floats:
    """`log_predictive` for a period that the draws have not seen, given its neighbours' states."""
    covariates, moves = Gaussian.known(covariate_values(counts)[None, period]), counts.moves[period]
    if (closed := process.marginal_log_likelihood(moves)) is not None:
        return closed.sum(axis=(1, 2))
    return log_predictive(process, process.left_out(period), covariates, moves, rng)


def left_out(
    process: Process, counts: Counts, periods: Integers, rng: np.random.Generator
) -> Floats:
    """[draw, period, 3] for draws that saw every period, with the period's state integrated out.

    The first entry is the likelihood by which the period entered the fit, and the second that of
    its cohort counts. They differ for a model fitted to more, such as events and time at risk.
    The third is the second without the draw's own state among the points: see `log_integral`.
    """
    found = np.empty((process.draws, len(periods), 3))
    root = None
    for column, period in enumerate(periods):
        moves = counts.moves[period]
        if (closed := process.marginal_log_likelihood(moves)) is not None:
            found[:, column] = closed.sum(axis=(1, 2))[:, None]
            continue
        assert process.path is not None
        state, drawn = process.left_out(period), process.path[:, period]
        if state.root is not root:
            root, whitening = state.root, np.linalg.pinv(state.root, rcond=1e-6)
        own = np.matvec(whitening, drawn - state.mean)
        usual = np.broadcast_to(own.mean(axis=0), own.shape)
        covariates = Gaussian.known(covariate_values(counts)[None, period])
        scored = _counts_integrand(process, state, covariates, moves)
        fitted = Integrand(
            lambda drivers, period=period: process.fitted_log_likelihood(counts, period, drivers),  # type: ignore[misc]
            scored.centre,
            scored.slopes,
        )
        points = importance_points(process)
        if _fitted_to_counts(process) or np.allclose(
            scored.log_density(own[:, None]), fitted.log_density(own[:, None]), rtol=0
        ):
            found[:, column] = log_integral(scored, rng, points, usual, own)[:, [0, 0, 1]]
        else:
            found[:, column, 0] = log_integral(fitted, rng, points, usual, own)[:, 0]
            found[:, column, 1:] = log_integral(scored, rng, points, usual)
    return found


def _fitted_to_counts(process: Process) -> bool:
    return type(process).fitted_log_likelihood is Process.fitted_log_likelihood


def given_own_state(process: Process, counts: Counts, periods: Integers) -> Floats:
    """As `left_out`, at each draw's own state: the harmonic-mean CPO is made from these."""
    assert process.path is not None
    found = np.empty((process.draws, len(periods), 3))
    for column, period in enumerate(periods):
        drivers = process.drivers(process.path[:, [period]])
        scored = process.log_likelihood(
            drivers, covariate_values(counts)[period], counts.moves[period]
        )
        fitted = process.fitted_log_likelihood(counts, period, drivers)
        found[:, column] = np.stack([fitted, scored, scored], axis=-1).sum(axis=(1, 2, 3))
    return found


def of_own_draws(process: Process, counts: Counts) -> Floats:
    """[draw, period]: the counts' log-likelihood at each draw's state, or in closed form."""
    if process.marginal_log_likelihood(counts.moves[0]) is not None:
        closed = [process.marginal_log_likelihood(moves) for moves in counts.moves]
        return np.array(closed).sum(axis=(2, 3)).T
    if process.path is None:
        empty = np.zeros((process.draws, len(counts.periods), process.dynamics.size))
        process = replace(process, path=empty)
    return given_own_state(process, counts, np.arange(len(counts.periods)))[..., 1]
