"""Fits saved in each format, one of each family, open whole and still mean the same.

`python tests/inference/test_old_fits.py` adds the files of today's format that are missing.
Existing files are never made again.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import migrato as mg
from migrato.inference.storage import FORMAT_VERSION
from migrato.models.presets import presets

FOLDER = Path(__file__).resolve().parents[1] / "fixtures" / "fits"
FAMILIES = {entry.model.family: name for name, entry in presets().items()}


def facts(fit):
    matrix = mg.risk.transition_matrix(fit, at=fit.data.periods[3])
    return {
        "model": fit.model.to_dict(),
        "groups": sorted(fit.idata.children),
        "verdict": str(fit.verdict),
        "obligors": int(fit.data.moves.sum()),
        "sums": {str(name): float(draws.sum()) for name, draws in fit.posterior.items()},
        "matrix": matrix.mean(["chain", "draw"]).values.ravel().tolist(),
    }


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("family", FAMILIES)
def test_a_saved_fit_opens(family, version):
    found = json.loads(json.dumps(facts(mg.load(FOLDER / f"v{version}-{family}.nc"))))
    expected = json.loads((FOLDER / f"v{version}-{family}.json").read_text())
    np.testing.assert_allclose(found.pop("matrix"), expected.pop("matrix"), rtol=1e-6, atol=1e-12)
    assert found.pop("sums") == pytest.approx(expected.pop("sums"))
    assert found.pop("model").items() >= expected.pop("model").items()
    assert found == expected


if __name__ == "__main__":
    warnings.simplefilter("ignore", mg.MigratoWarning)
    FOLDER.mkdir(parents=True, exist_ok=True)
    for family, name in FAMILIES.items():
        if not (path := FOLDER / f"v{FORMAT_VERSION}-{family}.nc").exists():
            counts = mg.simulate(mg.models.truth(name).resized(periods=12), seed=1).counts
            fit = mg.fit(name, counts, seed=1, chains=1, draws=4, tune=80, progress=False)
            fit.save(path)
            path.with_suffix(".json").write_text(json.dumps(facts(fit)))
