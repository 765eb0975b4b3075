"""How many obligors hold each rating at each date, without who moved where."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class Totals:
    """The first period gives only the starting point."""

    obligors: pd.DataFrame
    """At each period's end, a column for each rating, best first."""
    exits: pd.DataFrame
    """During each period but the first: `defaults` and `withdrawals`, where they are known."""
    source: str = "totals"
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def entrants(self) -> pd.Series:
        """By period: the new obligors that the totals imply."""
        return self.obligors.sum(axis=1).diff().iloc[1:] + self.exits.sum(axis=1)
