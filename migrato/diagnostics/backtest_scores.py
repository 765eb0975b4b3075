"""What a backtest found, by row, period, rating and model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from migrato.arrays import Floats

SIMPLE = {"rule_": "discounted rule", "baseline_": "pooled matrix"}
"""The forecasts that have no model, by the prefix of their columns."""

_SUMMED = ("expected", "log_score", "interval_score")
_FIRST = (
    *("rating", "obligors", "observed", "expected", "log_score", "baseline_log_score"),
    *("coverage", "baseline_coverage", "pd", "binomial_p", "jeffreys_p", "converged"),
)


def interval_score(observed: Any, lower: Floats, upper: Floats, interval: float) -> Floats:
    """Gneiting and Raftery's (2007): the width, plus 2 / (1 − interval) times any miss."""
    miss = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return np.round(upper - lower + 2 / (1 - interval) * miss, 9)


def pd_tests(table: pd.DataFrame) -> dict[str, Floats]:
    """One-sided p-values that the PD is too low. Both take defaults to be independent."""
    obligors, defaults = table["obligors"].to_numpy(), table["observed"].to_numpy()
    chance = np.divide(table["expected"], obligors, np.full(len(table), np.nan), where=obligors > 0)
    chance = np.asarray(chance)
    return {
        "pd": chance,
        "binomial_p": special.bdtrc(defaults - 1, obligors, chance),
        "jeffreys_p": special.betainc(defaults + 0.5, obligors - defaults + 0.5, chance),
    }


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Log scores are log predictive densities, so higher is better. Lower interval scores are.

    All tables carry cautions. With several models, each table starts with a column `model`.
    """

    table: pd.DataFrame
    """By period and rating: the default count, its interval, and the score of the whole row."""
    periods: pd.DataFrame
    """By period: the score of all rows together, which rewards their dependence too."""
    name: str = "model"
    """Of the model, where there is only one."""

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        return table if "model" in table else table.assign(model=self.name)

    def _totals(self, *keys: str) -> pd.DataFrame:
        rows, prefixes = self._named(self.table[self.table["obligors"] > 0]), ("", *SIMPLE)
        covered = {
            f"{p}coverage": rows["observed"].between(rows[f"{p}lower"], rows[f"{p}upper"])
            for p in prefixes
        }
        summed = ["obligors", "observed", *(p + name for p in prefixes for name in _SUMMED)]
        how = dict.fromkeys(summed, "sum") | dict.fromkeys(covered, "mean") | {"converged": "all"}
        return rows.assign(**covered).groupby([*keys], sort=False).agg(how).reset_index()

    @property
    def ratings(self) -> pd.DataFrame:
        """By rating, over all periods: scores, interval coverage, bias, and tests of the PD.

        `bias` is the mean forecast PD less the default rate, so it is negative for too low a PD.
        """
        table = self._totals("model", "rating")
        table = table.assign(
            **pd_tests(table),
            converged=table.groupby("model")["converged"].transform("all"),
            bias=(table["expected"] - table["observed"]) / table["obligors"],
            actual_to_expected=table["observed"] / table["expected"],
        )
        later = ["bias", "actual_to_expected", "interval_score", "baseline_interval_score"]
        later += [f"rule_{name}" for name in (*_SUMMED, "coverage")]
        table = table[["model"] * ("model" in self.table) + [*_FIRST, *later]]
        table.attrs = self.table.attrs
        return table

    @property
    def models(self) -> pd.DataFrame:
        """The models and the two simple forecasts, best log score first.

        `log_score_diff` is from the best, and `diff_se` its standard error over the periods.
        """
        totals, periods = self._totals("model").set_index("model"), self._named(self.periods)
        scores = {str(name): own for name, own in periods.groupby("model", sort=False)}
        first, shown = next(iter(scores)), ("interval_score", "coverage", "expected")
        sources = [(name, name, "") for name in scores]
        sources += [(name, first, prefix) for prefix, name in SIMPLE.items()]
        terms = np.array([scores[model][f"{prefix}log_score"] for _, model, prefix in sources])
        gaps = pd.DataFrame(terms - terms[terms.sum(axis=1).argmax()])
        table = pd.DataFrame(
            {
                "model": [name for name, _, _ in sources],
                "log_score": terms.sum(axis=1),
                "log_score_diff": gaps.sum(axis=1),
                "diff_se": gaps.std(axis=1) * np.sqrt(terms.shape[1]),
                **{n: [totals.loc[model, p + n] for _, model, p in sources] for n in shown},
                "observed": totals.loc[first, "observed"],
                "converged": [bool(p or totals.loc[m, "converged"]) for _, m, p in sources],
            }
        ).sort_values("log_score", ascending=False, kind="stable", ignore_index=True)
        table.attrs = self.table.attrs
        return table

    @property
    def headline(self) -> str:
        table = self.models
        simple = table["model"].isin(SIMPLE.values())
        best, scores = table[~simple].iloc[0], table[simple].set_index("model")
        rule, pooled = (scores.loc[name] for name in SIMPLE.values())
        whose = f" for {best['model']}, the best" * ("model" in self.table)
        return (
            f"Log score over {self.periods['period'].nunique()} periods: "
            f"{best['log_score']:,.1f}{whose}. The discounted rule has {rule['log_score']:,.1f}, "
            f"and the pooled cohort matrix has {pooled['log_score']:,.1f}; higher is better. "
            f"Interval score of the default counts: {best['interval_score']:,.0f}, against the "
            f"rule's {rule['interval_score']:,.0f}; lower is better."
        )

    def __repr__(self) -> str:
        table = self.models if "model" in self.table else self.ratings
        return "\n".join([self.headline, table.to_string(index=False), *table.attrs["cautions"]])
