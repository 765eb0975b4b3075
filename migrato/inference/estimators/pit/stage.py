"""What one stage of the chain hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from migrato.inference.verdict import Verdict


@dataclass(frozen=True, eq=False, repr=False)
class Stage:
    posterior: xr.Dataset
    """Draws, with chain and draw dims. A point estimate is repeated in every draw."""
    table: pd.DataFrame
    """The estimates, laid out as in the paper. Its `attrs` hold notes and cautions."""
    verdict: Verdict
    extras: xr.Dataset = field(default_factory=xr.Dataset)

    def __post_init__(self) -> None:
        unconverged = [] if self.verdict.converged else [str(self.verdict)]
        self.table.attrs = {"notes": list(self.verdict.remarks), "cautions": unconverged}

    def __repr__(self) -> str:
        table = self.table.to_string(index=False, float_format="{:.4g}".format)
        return "\n".join([table, str(self.verdict), *self.verdict.remarks])


def in_every_draw(values: xr.Dataset, chains: int, draws: int) -> xr.Dataset:
    return values.expand_dims(chain=range(chains), draw=range(draws))


def together(*verdicts: Verdict) -> Verdict:
    """The worst of each figure, and every problem and remark."""

    def worst(name: str, pick: Callable[..., Any]) -> Any:
        values = [getattr(v, name) for v in verdicts if getattr(v, name) is not None]
        return pick(values) if values else None

    return Verdict(
        tuple(dict.fromkeys(text for verdict in verdicts for text in verdict.problems)),
        worst("max_rhat", max),
        worst("min_ess_bulk", min),
        worst("min_ess_tail", min),
        worst("divergences", sum),
        tuple(dict.fromkeys(text for verdict in verdicts for text in verdict.remarks)),
        worst("max_tree_depth", max),
    )
