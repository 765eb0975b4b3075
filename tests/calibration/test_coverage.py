"""The intervals of each prior-free method hold, or its fits say by how much they fall short."""

import pandas as pd
import pytest

import migrato as mg
from benchmarks.coverage import STUDIES, held, summary
from migrato.inference.fitting import serving


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_intervals_hold_or_the_shortfall_is_told(study):
    table = summary(pd.concat(held(study, seed) for seed in range(101, 201)))
    print(f"\n{table.round(3).to_string()}")
    assert table["met"].all()


def test_a_fit_tells_its_methods_shortfall():
    counts = mg.simulate(mg.models.probit_design(1), seed=1).counts
    narrow, sound = (mg.fit("probit", counts, method=m, seed=1, draws=20) for m in ("cl1", "ml"))
    assert f"held only {serving(narrow.model)['cl1'].coverage:.0%}" in " ".join(narrow.cautions)
    assert "held only" not in " ".join(sound.cautions)
