"""Every command that prints a table gives, from each fit of format 1, the table that is on record.

`python tests/tour/test_old_fits_in_commands.py` records the tables that are missing. One that is on
record is replaced only to correct a wrong result: delete it, and say why in the commit.
The fits have four draws, which is too few for `compare`.
"""

import io
import json
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pandas as pd
import pytest

import migrato as mg
from migrato.cli import build_parser, main

FITS = sorted((Path(__file__).resolve().parents[1] / "fixtures" / "fits").glob("v1-*.nc"))
RECORDS = FITS[0].parents[1] / "fit-results"
REFUSED = "refused"
ROWS = 25
"""Of a longer table, about so many are kept, evenly spread."""


def commands(fit, folder):
    """By name: what follows the fit on the command line."""
    counts, loans = mg.load(fit).data, folder / "loans.csv"
    rows = [f"{rating},{counts.ratings[0]},100,0.4,3\n" for rating in counts.ratings]
    loans.write_text("rating,origination_rating,exposure,lgd,maturity\n" + "".join(rows))
    return {
        "summary": [],
        "cycle": [],
        "stages": [],
        "components": [],
        "check": [],
        "check sensitivity": ["--show", "sensitivity"],
        "compare": [],
        "correlations": [],
        "correlations downgrade": ["--kind", "downgrade"],
        "basel-curve": [],
        "matrix": [],
        "matrix at": ["--at", counts.periods[3], "--horizon", 2],
        "between": ["2007-02-03", "2008-04-05"],
        "renewal": ["--entry", f"{counts.ratings[0]}=1"],
        "forecast": ["--horizon", 2],
        "forecast stressed": ["--horizon", 2, "--scenario", "1-in-25"],
        "reverse-stress": ["--default-rate", 0.03],
        "ecl": [loans, "--by", "loan"],
        "loss": [loans, "--simulations", 10_000],
    }


def result(name, fit, arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()):
        status = main([name.split()[0], *map(str, [fit, *arguments]), "--format", "csv"])
    if status:
        return REFUSED
    table = pd.read_csv(io.StringIO(out.getvalue()))
    return table[:: len(table) // ROWS + 1].to_csv(index=False, float_format="%.6g").splitlines()


def as_frame(lines):
    return pd.read_csv(io.StringIO("\n".join(lines)))


@pytest.mark.tour
@pytest.mark.filterwarnings("ignore:Number of tail draws")
@pytest.mark.parametrize("fit", FITS, ids=lambda path: path.stem)
def test_an_old_fit_gives_the_recorded_tables(fit, tmp_path):
    recorded = json.loads((RECORDS / f"{fit.stem}.json").read_text("utf-8"))
    for name, arguments in commands(fit, tmp_path).items():
        if recorded[name] == REFUSED:
            continue
        found = result(name, fit, arguments)
        assert found != REFUSED, name
        expected = as_frame(recorded[name])
        pd.testing.assert_frame_equal(
            as_frame(found)[list(expected)],
            expected,
            rtol=1e-3,
            atol=1e-9,
            check_dtype=False,
            obj=name,
        )


def test_every_command_that_only_reads_a_fit_is_on_record(tmp_path):
    parsers = build_parser()._subparsers._group_actions[0].choices
    taking = {
        name
        for name, parser in parsers.items()
        if any("FIT" in str(action.metavar) for action in parser._get_positional_actions())
    }
    recorded = {name.split()[0] for name in commands(FITS[0], tmp_path)}
    assert taking == {"report", "update", *recorded}


if __name__ == "__main__":
    RECORDS.mkdir(exist_ok=True)
    for fit in FITS:
        path = RECORDS / f"{fit.stem}.json"
        recorded = json.loads(path.read_text("utf-8")) if path.exists() else {}
        with tempfile.TemporaryDirectory() as folder:
            for name, arguments in commands(fit, Path(folder)).items():
                recorded[name] = recorded.get(name) or result(name, fit, arguments)
        path.write_text(json.dumps(recorded, indent=1) + "\n", "utf-8")
