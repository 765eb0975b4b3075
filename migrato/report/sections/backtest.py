"""How the model would have forecast the later periods."""

from collections.abc import Iterator

from migrato.report.blocks import Block, Caution, Plot, Study, TableBlock
from migrato.report.plots import plot_backtest, plot_calibration

TITLE, ORDER = "Out of sample", 22

_BY_RATING = [
    *("rating", "obligors", "observed", "expected", "rule_expected", "actual_to_expected"),
    *("coverage", "interval_score", "rule_interval_score"),
]


def blocks(study: Study) -> Iterator[Block]:
    result = study.extras.get("backtest")
    if result is None:
        return
    if isinstance(result, str):
        yield result
        return
    periods, ratings = result.periods["period"], result.ratings[_BY_RATING]
    yield (
        f"Each period from {periods.iloc[0]} to {periods.iloc[-1]} was forecast by a fit of "
        f"{result.name} to the periods before it. {result.headline}"
    )
    if len(study.fits) > 1:
        yield "The models were compared on all periods, these too, which flatters the best one."
    for caution in result.table.attrs["cautions"]:
        if caution not in study.fit.cautions:
            yield Caution(caution)
    caption = (
        "The log score is of all the moves. The rest is about the defaults: an interval scores its "
        f"width plus {2 / (1 - study.interval):.3g} times any miss."
    )
    yield TableBlock(result.models.round(2), caption, ["coverage"])
    yield Plot(plot_backtest(result), "Default rates against the range that had been forecast.")
    ratings.attrs = {}
    caption = "Defaults by rating. Below one, actual to expected says that the PDs were too high."
    yield TableBlock(ratings.round(2), caption, ["coverage"])
    caption = (
        "Calibration of the forecasts of defaults. A curve above the diagonal means that fewer "
        "came than were forecast. Ratings share the cycle, so these counts are not independent."
    )
    yield Plot(plot_calibration(result), caption)
