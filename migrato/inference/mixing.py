"""Vehtari et al.'s (2021) rank-normalised R-hat and effective sample sizes, of many series at once.

A test holds them to ArviZ's. That takes one series at a time, and together with its import costs
as much as sampling does.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from migrato.arrays import Floats

_FEWEST_DRAWS = 4
_CHUNK_FLOATS = 2**17
_TAILS = (0.05, 0.95)


class Mixing(NamedTuple):
    rhat: Floats
    bulk_ess: Floats


def _halves(series: Floats) -> Floats:
    half = series.shape[-1] // 2
    return np.concatenate([series[..., :half], series[..., -half:]], axis=1)


@lru_cache(4)
def _quantiles(size: int) -> Floats:
    """For each whole and half rank."""
    return special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))


def _normal_scores(series: Floats) -> Floats:
    """The normal quantile of each draw's rank within its series. Ties share their mean rank."""
    flat = series.reshape(len(series), -1)
    size, order = flat.shape[1], np.argsort(flat, axis=-1)
    rises = np.diff(np.take_along_axis(flat, order, axis=-1), axis=-1) > 0
    quantiles, ranks = _quantiles(size), np.tile(2 * np.arange(size), (len(flat), 1))
    # Each run of ties is found by its two ends.
    rows, ends = np.nonzero(np.diff(rises, prepend=True, append=True))
    first, lengths = ends[::2], ends[1::2] - ends[::2] + 1
    places = np.repeat(rows[::2] * size + first - lengths.cumsum() + lengths, lengths)
    ranks.ravel()[places + np.arange(len(places))] = np.repeat(2 * first + lengths - 1, lengths)
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, quantiles[ranks], axis=-1)
    return scores.reshape(series.shape)


def _variances(series: Floats) -> tuple[Floats, Floats]:
    """Within chains, and overall: the paper's W and var⁺."""
    within = series.var(axis=-1, ddof=1).mean(axis=-1)
    between = series.mean(axis=-1).var(axis=-1, ddof=1)
    return within, within * (1 - 1 / series.shape[-1]) + between


def _rhat(series: Floats) -> Floats:
    within, overall = _variances(series)
    return np.sqrt(overall / within)


def _ess(series: Floats) -> Floats:
    """By Geyer's initial monotone sequence of the sums of neighbouring autocorrelations."""
    count, chains, draws = series.shape
    length = fft.next_fast_len(2 * draws, real=True)
    spectrum = fft.rfft(series - series.mean(axis=-1, keepdims=True), length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, length)[:, : draws - draws % 2] / draws
    within, overall = _variances(series)
    correlation = 1 - (within[:, None] - covariance) / overall[:, None]
    correlation[:, 0] = 1

    pairs, places = correlation[:, ::2] + correlation[:, 1::2], np.arange(draws // 2)
    end = ((pairs <= 0) | (2 * places + 4 >= draws)).argmax(axis=-1)
    kept = (np.minimum.accumulate(pairs, axis=-1) * (places < end[:, None])).sum(axis=-1)
    beyond, last_pair = correlation[np.arange(count), 2 * end], pairs[np.arange(count), end]
    time = 2 * kept - 1 + beyond * ((beyond > 0) | (last_pair >= 0))
    total = chains * draws
    return np.where(overall > 0, total / np.maximum(time, 1 / np.log10(total)), total)


def _chunks(series: Floats) -> list[Floats]:
    return np.array_split(series, min(1 + series.size // _CHUNK_FLOATS, len(series)))


def mixing(series: Floats) -> Mixing:
    """Of each of `series` [series, chain, draw]. They are NaN where the chains are too short."""
    if series.shape[-1] < _FEWEST_DRAWS:
        return Mixing(*np.full((2, len(series)), np.nan))
    rhats, sizes = [], []
    with np.errstate(all="ignore"):
        for halves in map(_halves, _chunks(series)):
            scores, centre = _normal_scores(halves), np.median(halves, (1, 2), keepdims=True)
            rhats.append(np.fmax(_rhat(scores), _rhat(_normal_scores(np.abs(halves - centre)))))
            sizes.append(_ess(scores))
    return Mixing(np.concatenate(rhats), np.concatenate(sizes))


def tail_ess(series: Floats) -> Floats:
    """The smaller of the effective sample sizes of the 5% and the 95% quantile."""
    if series.shape[-1] < _FEWEST_DRAWS:
        return np.full(len(series), np.nan)
    sizes = []
    with np.errstate(all="ignore"):
        for chunk in _chunks(series):
            cuts = np.quantile(chunk, _TAILS, axis=(1, 2), keepdims=True)
            sizes.append(np.minimum(*(_ess(_halves(1.0 * (chunk <= cut))) for cut in cuts)))
    return np.concatenate(sizes)
