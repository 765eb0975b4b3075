"""When a result starts, and how far ahead it looks."""

from migrato.data import Counts, periods

THROUGH_THE_CYCLE = "ttc"


def length_of(count: int, counts: Counts) -> str:
    """So many of the data's periods, in months or years."""
    return periods.describe_length(round(12 * count * counts.period_years))


def horizon_note(horizon: int, counts: Counts) -> tuple[str, ...]:
    """The horizon's length, wherever a number of periods could be taken for years."""
    if counts.period_years == 1:
        return ()
    return (f"The horizon is {length_of(horizon, counts)}; a period is {length_of(1, counts)}.",)


def position(counts: Counts, label: str | int, first: bool = False) -> int:
    """Where a period lies. A longer one, such as a year, stands for its last or `first` part."""
    named, own = periods.recognise(label), periods.parse(counts.periods[0])
    if named and named.months and own.months and named.months > own.months:
        edge = named.position - (named.months - own.months) * first
        label = str(periods.Period(edge, own.months))
    return counts.position(label)


def is_through_the_cycle(as_of: object) -> bool:
    return str(as_of).lower() in (THROUGH_THE_CYCLE, "through-the-cycle")


def period_as_of(as_of: str | int | None, counts: Counts) -> int | None:
    """Where a period lies, or None for through the cycle. A year stands for its last part."""
    if as_of is None or is_through_the_cycle(as_of):
        return None
    return position(counts, as_of)
