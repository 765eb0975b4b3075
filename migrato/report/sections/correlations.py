"""Asset and migration correlations."""

from collections.abc import Iterator

from migrato.diagnostics import correlations
from migrato.errors import InputError
from migrato.inference.derived import structure
from migrato.inference.needs import Need
from migrato.inference.summary import summarise
from migrato.report.blocks import Block, HeatMap, Study

TITLE, ORDER = "Correlations", 70

_DRAWS, _DRAWS_OF_MANY_ROWS, _MANY_ROWS = 400, 100, 150
_CAPTIONS = {
    "asset": "Asset correlations.",
    "default": "Default correlations.",
    "downgrade": "Downgrade correlations, with default counted as a downgrade.",
    "upgrade": "Upgrade correlations.",
}


def blocks(study: Study) -> Iterator[Block]:
    study.fit.require(Need.CORRELATIONS)
    shape = structure(study.fit)
    if not shape.state_size:
        yield f"{study.fit.name} has no latent factor, so it takes obligors to move independently."
        return
    yield "Between two obligors with the given ratings, over one period and through the cycle."
    requests = [(kind, "within") for kind in _CAPTIONS]
    if shape.sectors > 1:
        requests[2:2] = [("asset", "across"), ("default", "across")]
    rows = shape.sectors * len(study.data.ratings)
    draws = _DRAWS_OF_MANY_ROWS if rows > _MANY_ROWS else _DRAWS
    for kind, sectors in requests:
        try:
            found = correlations(study.fit, kind, sectors=sectors, draws=draws)
        except InputError as error:
            yield f"No {kind} correlations: {error}."
        else:
            yield HeatMap(summarise(found, study.interval), _CAPTIONS[kind])
