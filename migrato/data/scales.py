"""Rating scales: ratings from best to worst, then default and withdrawal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from migrato.data import agencies
from migrato.data.agencies import plain
from migrato.data.options import ReadOptions
from migrato.errors import flag

# The states that follow the ratings are numbered alike on every scale, worst last.
WITHDRAWN, DEFAULT = 100, 101


@dataclass
class Scale:
    """Ratings from best to worst, and the rule that finds a code's rating."""

    ratings: list[str]
    locate: Callable[[str], str | None]
    description: str
    default: str | None = None
    """A label for default that holds even if no row is in default."""
    cautions: list[str] = field(default_factory=list)


def _matcher(ratings: Sequence[str]) -> Callable[[str], str | None]:
    """Find a label as it is written, or failing that whatever its case and spacing."""
    loose = {plain(rating): rating for rating in ratings}
    return lambda code: code if code in ratings else loose.get(plain(code))


def listed_scale(ratings: Sequence[str], description: str, default: str | None = None) -> Scale:
    return Scale(list(ratings), _matcher(ratings), description, default)


def agency_scale(agency: agencies.Agency, notches: bool) -> Scale:
    def locate(code: str) -> str | None:
        notch = agency.notch(code)
        return notch if notches or notch is None else agency.notches[notch]

    ratings = list(agency.notches if notches else agency.grades)
    detail = "notch" if notches else "letter grade"
    return Scale(ratings, locate, f"the {agency.name} scale by {detail}", "D")


def shared_scale(notches: bool) -> Scale:
    """Any agency's code, under the name of S&P's notch of the same rank."""
    scale, names = (
        agency_scale(agencies.AGENCIES["sp"], notches),
        list(agencies.AGENCIES["sp"].notches),
    )

    def locate(code: str) -> str | None:
        rank = agencies.rank(code)
        return None if rank is None else scale.locate(names[rank])

    return replace(scale, locate=locate, description="the scale that the agencies share")


def doubt_direction(
    moves: NDArray[np.int64], ratings: Sequence[str], options: ReadOptions
) -> list[str]:
    """A caution if the defaults, the last column of `moves`, come from the first ratings."""
    rows = moves.reshape(-1, *moves.shape[-2:]).sum(axis=0)
    cohorts, defaults, ranks = rows.sum(axis=1), rows[:, -1], np.arange(len(ratings))
    if options.scale or options.merge or not defaults.any():
        return []
    centred = ranks - np.average(ranks, weights=cohorts)
    spread = np.sqrt(np.average(centred**2, weights=cohorts) * defaults.sum())
    if defaults @ centred >= -3 * spread:
        return []
    return [
        f"{ratings[0]} is taken as the best rating, yet the first ratings default the most. If the "
        f"scale runs the other way, give {flag('--scale', ','.join(ratings[::-1]))}; if not, "
        f"{flag('--scale', ','.join(ratings))}."
    ]
