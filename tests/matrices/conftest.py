import numpy as np
import pandas as pd
import pytest

from migrato.data import Histories


@pytest.fixture(scope="session")
def simulate():
    """Histories of a continuous-time chain on A, B, C, D, with times in years.

    `speed(time, came_down)` multiplies the downgrade rates, by at most `bound`.
    """
    rates = np.array([[0, 0.15, 0.03, 0.01], [0.1, 0, 0.15, 0.03], [0.02, 0.2, 0, 0.25]])

    def run(seed, obligors=300, years=4, speed=lambda time, came_down: 1, bound=1):
        random, rows = np.random.default_rng(seed), []
        ceiling = bound * rates.sum(axis=1).max()
        for obligor in range(obligors):
            time, state, came_down = 0.0, obligor % 3, False
            rows.append((obligor, time, "ABCD"[state]))
            while state < 3 and (time := time + random.exponential(1 / ceiling)) < years:
                now = rates[state] * np.where(np.arange(4) > state, speed(time, came_down), 1)
                target = now.cumsum().searchsorted(ceiling * random.random())
                if target < 4:
                    state, came_down = target, target > state
                    rows.append((obligor, round(time, 6), "ABCD"[state]))
        frame = pd.DataFrame(rows, columns=["id", "time", "rating"])
        return Histories.from_frame(frame, scale="A,B,C,D", end=years)

    run.generator = np.vstack([rates, np.zeros(4)]) - np.diag([*rates.sum(axis=1), 0])
    return run
