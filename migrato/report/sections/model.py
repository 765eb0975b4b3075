"""The model, its priors, and how it was fitted."""

from collections.abc import Iterator

import pandas as pd

from migrato.inference.summary import summarise
from migrato.report.blocks import Block, Code, Study, TableBlock

TITLE, ORDER = "Model and fit", 30


def blocks(study: Study) -> Iterator[Block]:
    fit = study.fit
    yield Code(fit.model.formula())
    priors = [
        (name, str(fit.model.priors[name]), slot.meaning)
        for name, slot in fit.model.slots().items()
    ]
    if "point_estimate" not in fit.idata:
        yield TableBlock(pd.DataFrame(priors, columns=["parameter", "prior", "meaning"]), "Priors.")
    plain = {
        name: value for name, value in fit.settings.items() if isinstance(value, int | float | str)
    }
    settings = ", ".join(
        f"{name.replace('_', ' ')} {value:{'.4g' if isinstance(value, float) else ''}}"
        for name, value in {"method": fit.method, **plain}.items()
    )
    yield f"{fit.verdict} Settings: {settings}."
    table = summarise(fit, study.interval)
    single = ~table["parameter"].str.contains("[", regex=False)
    if single.any():
        yield TableBlock(table[single], "The main parameters.")
    if not single.all():
        yield TableBlock(table[~single], "All other parameters.", folded=True)
    versions = pd.DataFrame(fit.versions.items(), columns=["library", "version"])
    yield TableBlock(versions, "Software that made the fit.", folded=True)
