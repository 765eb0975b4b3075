"""What moved from one fit to another of the same model."""

from collections.abc import Iterator

import pandas as pd

from migrato.errors import InputError
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.summary import summarise
from migrato.risk.curves import default_curve
from migrato.risk.level import level_cautions

KINDS = LONG_RUN, NEXT, PARAMETER = "long-run PD", "next period's PD", "parameter"

_DRAWS, _PATHS = 1000, 32


def _figures(fit: Fit) -> Iterator[pd.DataFrame]:
    if fit.data.default is not None:
        starts: dict[str, str | None] = {LONG_RUN: "ttc"}
        if fit.gives(Need.CYCLE) and fit.gives(Need.DYNAMICS):
            starts[NEXT] = None
        for kind, as_of in starts.items():
            pds = default_curve(fit, fit.data.period_years, as_of=as_of, draws=_DRAWS, paths=_PATHS)
            yield summarise(pds).rename(columns={"rating": "name"}).assign(kind=kind)
    yield summarise(fit).rename(columns={"parameter": "name"}).assign(kind=PARAMETER)


def changes(before: Fit, after: Fit) -> pd.DataFrame:
    """The posterior means of the one-period PDs and the parameters, `before` and `after`.

    `shift` is their difference in posterior sds of the earlier fit, so a tenth is about what Monte
    Carlo error alone can give. Each fit's next period is the one after its own last. Parameters
    come last, with the largest shift first.
    """
    if not isinstance(before, Fit) or not isinstance(after, Fit):
        raise InputError("changes needs two fits: the earlier one, and then the later")
    if before.data.states != after.data.states or before.model.family != after.model.family:
        raise InputError(f"{before.name} and {after.name} differ in their family or their states")
    old, new = (pd.concat(_figures(fit), ignore_index=True) for fit in (before, after))
    both = old.merge(new, on=["kind", "name"], suffixes=("", "_after"))
    table = both[["kind", "name"]].assign(
        before=both["mean"],
        after=both["mean_after"],
        shift=(both["mean_after"] - both["mean"]) / both["sd"].where(both["sd"] > 0),
    )
    if not (before.verdict.converged and after.verdict.converged):
        table["flag"] = "not converged"
    parameters = table[table["kind"] == PARAMETER].sort_values("shift", key=abs, ascending=False)
    table = pd.concat([table[table["kind"] != PARAMETER], parameters], ignore_index=True)
    earlier = [f"Before: {text}" for text in before.cautions[: not before.verdict.converged]]
    table.attrs = {"notes": [], "cautions": [*earlier, *after.cautions, *level_cautions(after)]}
    return table
