"""Bundled data: S&P's corporate rating migrations, and US growth."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from migrato.data.counts import Counts
from migrato.data.options import ReadOptions
from migrato.data.readers.columns import recognise_shape
from migrato.data.readers.count_tables import UNDERSTATED_DEFAULTS, read_counts
from migrato.data.readers.sources import read_table
from migrato.errors import MigratoWarning

__all__ = ["gdp_growth", "sp_annual", "sp_annual_defaults", "sp_halfyear"]

GDP_GROWTH = "gdp-growth"
GDP_CREDIT = "US real GDP growth, in percent. Source: U.S. Bureau of Economic Analysis."

_FOLDER = Path(__file__).parent / "bundled"
_CREDIT = (
    "S&P's long-term corporate ratings. Source: ESMA's central repository (CEREP).",
    "The figures were copied from a public extract (fsantibanezleal/CAOS_Contraste) and grouped "
    "into letter grades. They have not been checked against ESMA's site.",
    "The AA cohort jumps in 2016, and most of it moves to A in 2021. That is in the source.",
)


def sp_annual(raw: bool = False) -> Counts:
    """S&P's yearly corporate migrations, 2000 to 2025, with every default counted.

    The published table shows only obligors still in default at the year's end. Unless `raw`, its
    default column is raised to the published number of defaults, which is an approximation.
    """
    return _warned(BUNDLED["sp-annual-raw" if raw else "sp-annual"]())


def sp_halfyear() -> Counts:
    """S&P's half-yearly corporate migrations, 2010 to 2025. Defaults are understated."""
    return _warned(BUNDLED["sp-halfyear"]())


def sp_annual_defaults() -> Counts:
    """S&P's yearly obligors and defaults by grade, 2000 to 2025."""
    return BUNDLED["sp-annual-defaults"]()


def gdp_growth() -> pd.DataFrame:
    """US real GDP growth in percent, 1999 to 2024, from the U.S. Bureau of Economic Analysis."""
    return pd.read_csv(_FOLDER / "us-gdp-growth.csv", dtype={"period": str}).set_index("period")


def _warned(counts: Counts) -> Counts:
    for caution in counts.cautions:
        warnings.warn(f"{counts.source}: {caution}", MigratoWarning, stacklevel=3)
    return counts


def _load(file: str, name: str, *cautions: str) -> Counts:
    table, options = read_table(_FOLDER / file), ReadOptions()
    counts = read_counts(table, *recognise_shape(table, options), options)
    return replace(counts, source=name, notes=_CREDIT, cautions=cautions)


def _with_every_default() -> Counts:
    """Take the missing defaults from the withdrawn and, where they run out, from the stayers."""
    counts = _load("sp-annual-transitions.csv", "sp-annual")
    assert counts.withdrawn is not None
    moves = counts.moves.copy()
    missing = sp_annual_defaults().moves[..., -1] - moves[..., -1]
    from_withdrawn = np.minimum(missing, counts.withdrawn)
    from_stayers = missing - from_withdrawn
    diagonal = np.arange(len(counts.ratings))
    moves[..., diagonal, diagonal] -= from_stayers
    moves[..., -1] += missing
    note = (
        f"The published transitions show only {counts.moves[..., -1].sum():,} of the "
        f"{moves[..., -1].sum():,} defaults: those still in default at the year's end. Column D "
        f"was set to the published default counts, taking {from_withdrawn.sum():,} obligors from "
        f"the withdrawn and {from_stayers.sum():,} from the diagonal. This is an approximation; "
        "sp-annual-raw is the table as published."
    )
    withdrawn = counts.withdrawn - from_withdrawn
    return replace(counts, moves=moves, withdrawn=withdrawn, notes=(*counts.notes, note))


BUNDLED: dict[str, Callable[[], Counts]] = {
    "sp-annual": _with_every_default,
    "sp-annual-raw": partial(
        _load, "sp-annual-transitions.csv", "sp-annual-raw", UNDERSTATED_DEFAULTS
    ),
    "sp-halfyear": partial(
        _load, "sp-halfyear-transitions.csv", "sp-halfyear", UNDERSTATED_DEFAULTS
    ),
    "sp-annual-defaults": partial(_load, "sp-annual-defaults.csv", "sp-annual-defaults"),
}
