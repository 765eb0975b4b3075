from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import migrato as mg
from migrato.diagnostics import simple_forecasts
from migrato.diagnostics.backtest_scores import interval_score

SHARES = np.array([0.05, 0.95])


def plain_shapes(moves, discount, concentration):
    weights = discount ** np.arange(len(moves))[::-1]
    rows = np.tensordot(weights, moves, 1) + weights.mean() / 10
    return concentration * rows / rows.sum(axis=-1, keepdims=True)


def test_the_rule_is_the_plain_search(monkeypatch):
    discounts, concentrations = [0.3, 0.6, 1.0], [10.0, 200.0, 3000.0]
    monkeypatch.setattr(simple_forecasts, "_DISCOUNTS", np.array(discounts))
    monkeypatch.setattr(simple_forecasts, "_CONCENTRATIONS", np.array(concentrations))
    counts = mg.datasets.sp_annual().select(2008, 2016)
    moves, law = counts.moves[:, 0], stats.dirichlet_multinomial

    def score(period, *choice):
        shapes = plain_shapes(moves[:period], *choice)
        return law.logpmf(moves[period], shapes, moves[period].sum(axis=-1))

    so_far = {
        d: np.array([sum(score(t, d, c) for t in range(1, 8)) for c in concentrations])
        for d in discounts
    }
    discount = max(discounts, key=lambda d: so_far[d].max(axis=0).sum())
    chosen = np.array(concentrations)[so_far[discount].argmax(axis=0), None]
    shapes = plain_shapes(moves[:8], discount, chosen)
    defaults = stats.betabinom(moves[8].sum(axis=-1), shapes[:, -1], shapes[:, :-1].sum(axis=-1))
    found = simple_forecasts.discounted_rule(counts, 1, SHARES)
    np.testing.assert_allclose(found.log_score, score(8, discount, chosen))
    np.testing.assert_allclose(found.expected, defaults.mean())
    np.testing.assert_array_equal(found.bounds, defaults.ppf(SHARES[:, None]))


def test_the_rule_has_its_reference_score_on_sp():
    """Made by another implementation, with a grid of its own."""
    windows = [mg.datasets.sp_annual().select(last=year) for year in range(2013, 2026)]
    scores = [simple_forecasts.discounted_rule(w, 1, SHARES).log_score.sum() for w in windows]
    assert sum(scores) == pytest.approx(-1000, abs=10)


def test_the_rule_uses_nothing_within_the_horizon_and_steps_over_gaps():
    counts = mg.datasets.sp_annual().select(last=2010).without(2000).without(2004)
    moves = counts.moves.copy()
    moves[-2:] = np.roll(moves[-2:], 1, axis=-1)
    first, second = (
        simple_forecasts.discounted_rule(c, 2, SHARES)
        for c in (counts, replace(counts, moves=moves))
    )
    assert np.isfinite(first.log_score).all()
    assert np.array_equal(first.expected, second.expected)


def test_the_interval_score_is_the_width_and_twenty_times_a_miss():
    assert interval_score(np.array([1, 5, 12]), 3, 10, 0.9).tolist() == [47, 7, 47]
