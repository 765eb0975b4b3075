"""Turning the codes in a file into ordered states."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from migrato.data import agencies
from migrato.data.agencies import is_default, is_withdrawal, plain
from migrato.data.counts import MAX_STATES, Counts
from migrato.data.options import ReadOptions
from migrato.data.table import MISSING, name_key
from migrato.errors import InputError, listing

MAX_CODES = 1000
"""Different spellings in a rating column, before they are grouped into states."""

# The states that follow the ratings are numbered alike on every scale, worst last.
WITHDRAWN, DEFAULT = 100, 101
EMPTY, DROPPED, UNKNOWN = -1, -2, -3

_BUCKETS = ("Current", "1-29", "30-59", "60-89", "90+")
_BUCKET_STARTS = (0, 1, 30, 60, 90)


class ScaleError(ValueError):
    """These `codes` fit no state; whoever holds the table can name their rows."""

    def __init__(self, codes: Sequence[str], message: str) -> None:
        super().__init__(message)
        self.codes = codes


@dataclass
class Scale:
    """Ratings from best to worst, and the rule that finds a code's rating."""

    ratings: list[str]
    locate: Callable[[str], str | None]
    description: str
    default: str | None = None
    """A label for default that holds even if no row is in default."""
    cautions: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Coding:
    """The state of each code: a rating's index, or one of this module's constants."""

    states: dict[str, int]
    ratings: tuple[str, ...]
    default: str | None
    withdrawn: str | None
    notes: list[str]
    cautions: list[str]

    def lookup(self, codes: Sequence[str]) -> NDArray[np.int8]:
        """The states of `codes`, then EMPTY, so that index -1 finds an empty cell."""
        return np.array([*(self.states[code] for code in codes), EMPTY], np.int8)


def encode(
    codes: Sequence[str], options: ReadOptions, infer: Callable[[list[str]], Scale]
) -> Coding:
    """Give each code its state. `infer` finds the scale of the codes if the options name none."""
    renames = {plain(old): new for old, new in options.map.items()}
    names = {code: renames.get(plain(code), code) for code in codes}
    declared = _declared(options)
    undeclared = [
        name
        for name in dict.fromkeys(names.values())
        if plain(name) not in declared and name.lower() not in MISSING
    ]
    scale = _named_scale(options, declared) or infer(undeclared)
    ratings, place = _merged(scale.ratings, options)
    states = {code: _state(name, scale, place, declared, options) for code, name in names.items()}
    if unknown := [code for code, state in states.items() if state == UNKNOWN]:
        mixed = not options.scale and agencies.rank(unknown[0]) is not None
        raise ScaleError(
            unknown,
            f"{listing(repr(code) for code in unknown)} is not on {scale.description}; "
            f"use --map='{unknown[0]}=RATING' or --drop='{unknown[0]}', "
            "or give the --scale, --default or --withdrawn codes"
            + " (--scale agencies reads every agency's)"
            * mixed,
        )
    default = _default_label([names[c] for c in codes if states[c] == DEFAULT], scale, options)
    if len(ratings) + (default is not None) > MAX_STATES:
        raise ScaleError(
            [], f"has {len(ratings):,} ratings, and the limit is {MAX_STATES} states; use --merge"
        )
    withdrawals = [names[code] for code in codes if states[code] == WITHDRAWN]
    withdrawn = next((name for name in withdrawals if is_withdrawal(name)), "NR")
    cautions = list(scale.cautions)
    if default is None and not options.default:
        cautions.append(
            "No state is read as default. Name it with --default, or confirm with --default none."
        )
    cautions += _unmatched(list(names.values()), DEFAULT in states.values(), scale, options)
    notes = _describe(states, ratings, scale, options)
    return Coding(states, ratings, default, withdrawn if withdrawals else None, notes, cautions)


def _unmatched(
    names: list[str], has_defaults: bool, scale: Scale, options: ReadOptions
) -> list[str]:
    """A mistyped default leaves the real one among the live ratings, and every PD at zero."""
    if _has_no_default(options) or options.columns.get("default_flag", "none") != "none":
        return []
    known = {plain(name) for name in (*names, *options.scale)}
    absent = [code for code in options.default if plain(code) not in known]
    if has_defaults or options.scale or scale.default:
        absent = [code for code in absent if not is_default(code)]
    if not absent:
        return []
    return [
        f"--default {listing(absent)} matches none of the codes {listing(names, 30)}"
        + ("" if has_defaults else ", so nobody defaults")
        + ". If that is right, list it at the end of --scale too."
    ]


def _declared(options: ReadOptions) -> dict[str, int]:
    defaults = () if _has_no_default(options) else options.default
    kinds = ((DEFAULT, defaults), (WITHDRAWN, options.withdrawn), (DROPPED, options.drop))
    return {plain(code): state for state, codes in kinds for code in codes}


def _has_no_default(options: ReadOptions) -> bool:
    return [code.lower() for code in options.default] == ["none"]


def _state(
    name: str, scale: Scale, place: dict[str, int], declared: dict[str, int], options: ReadOptions
) -> int:
    if plain(name) in declared:
        return declared[plain(name)]
    if (rating := scale.locate(name)) is not None:
        return place.get(rating, DEFAULT)
    if is_default(name) and not _has_no_default(options):
        return DEFAULT
    if is_withdrawal(name):
        return WITHDRAWN
    return EMPTY if name.lower() in MISSING else UNKNOWN


def _default_label(found: list[str], scale: Scale, options: ReadOptions) -> str | None:
    if _has_no_default(options):
        return None
    if options.default or scale.default:
        return options.default[0] if options.default else scale.default
    if len(set(found)) > 1 and "D" not in scale.ratings:
        return "D"
    return found[0] if found else None


def _describe(
    states: dict[str, int], ratings: Sequence[str], scale: Scale, options: ReadOptions
) -> list[str]:
    notes = [f"Ratings, best first, on {scale.description}: {', '.join(ratings)}."]
    for state, meaning in ((DEFAULT, "default"), (WITHDRAWN, "withdrawn")):
        if codes := sorted(code for code in states if states[code] == state):
            notes.append(f"Read as {meaning}: {listing(codes)}.")
    notes += [f"Mapped {old} to {new}." for old, new in options.map.items()]
    return notes + _describe_merges(options)


def _merged(ratings: list[str], options: ReadOptions) -> tuple[tuple[str, ...], dict[str, int]]:
    """The ratings after merging, and where each of the old ones went."""
    labels = dict(zip(ratings, ratings, strict=True))
    locate = _matcher(ratings)
    for new, group in options.merge.items():
        if unknown := [old for old in group if locate(old) is None]:
            raise InputError(
                f"cannot merge {listing(unknown)}: the ratings are {listing(ratings, 30)}"
            )
        labels |= {str(locate(old)): new for old in group}
    merged = tuple(dict.fromkeys(labels.values()))
    place = {old: merged.index(new) for old, new in labels.items()}
    if list(place.values()) != sorted(place.values()):
        raise InputError(f"only neighbours can be merged, and the order is {listing(ratings, 30)}")
    return merged, place


def _matcher(ratings: Sequence[str]) -> Callable[[str], str | None]:
    """Find a label as it is written, or failing that whatever its case and spacing."""
    loose = {plain(rating): rating for rating in ratings}
    return lambda code: code if code in ratings else loose.get(plain(code))


def listed_scale(ratings: Sequence[str], description: str, default: str | None = None) -> Scale:
    return Scale(list(ratings), _matcher(ratings), description, default)


def _named_scale(options: ReadOptions, declared: dict[str, int]) -> Scale | None:
    if not options.scale:
        return None
    name = name_key(options.scale[0]) if len(options.scale) == 1 else None
    if name in agencies.AGENCIES:
        return agency_scale(agencies.AGENCIES[name], options.notches)
    if name == "agencies":
        return _shared_scale(options.notches)
    if name == "delinquency":
        return delinquency_scale()
    if len(set(options.scale)) < len(options.scale):
        raise InputError(f"the scale repeats a rating: {listing(options.scale, 30)}")
    ratings = [r for r in options.scale if plain(r) not in declared and not is_withdrawal(r)]
    default = None
    if not options.default and ratings and is_default(ratings[-1]):
        default = ratings.pop()
    return _given_scale(ratings, default)


def _given_scale(ratings: list[str], default: str | None) -> Scale:
    """The user's scale. If it is an agency's, it also takes that agency's flags and notches."""
    scale = listed_scale(ratings, f"the given scale ({listing(ratings, 4)})", default)
    agency, exact = agencies.likeliest(ratings), scale.locate
    if not all(map(agency.notch, ratings)) or all(len(rating) == 1 for rating in ratings):
        return scale
    by_notch = {agency.notch(rating): rating for rating in ratings}
    by_grade = {agency.notches[str(notch)]: rating for notch, rating in by_notch.items()}
    if len(by_grade) < len(ratings):
        by_grade = {}

    def locate(code: str) -> str | None:
        notch = agency.notch(code)
        return (
            exact(code) or by_notch.get(notch) or by_grade.get(agency.notches.get(notch or "", ""))
        )

    return Scale(ratings, locate, scale.description, default)


def agency_scale(agency: agencies.Agency, notches: bool) -> Scale:
    def locate(code: str) -> str | None:
        notch = agency.notch(code)
        return notch if notches or notch is None else agency.notches[notch]

    ratings = list(agency.notches if notches else agency.grades)
    detail = "notch" if notches else "letter grade"
    return Scale(ratings, locate, f"the {agency.name} scale by {detail}", "D")


def _shared_scale(notches: bool) -> Scale:
    """Any agency's code, under the name of S&P's notch of the same rank."""
    scale, names = (
        agency_scale(agencies.AGENCIES["sp"], notches),
        list(agencies.AGENCIES["sp"].notches),
    )

    def locate(code: str) -> str | None:
        rank = agencies.rank(code)
        return None if rank is None else scale.locate(names[rank])

    return replace(scale, locate=locate, description="the scale that the agencies share")


def delinquency_scale() -> Scale:
    """Days past due, as numbers or as ranges. Ninety or more is default."""

    def locate(code: str) -> str | None:
        days = days_past_due(code)
        if days is None:
            return None
        first, last = np.searchsorted(_BUCKET_STARTS, days, side="right") - 1
        return _BUCKETS[first] if first == last else None

    return Scale(list(_BUCKETS[:-1]), locate, "the scale of days past due", _BUCKETS[-1])


def days_past_due(code: str) -> tuple[float, float] | None:
    """The first and last day of a bucket such as `Current`, `30-59 DPD`, `90+` or `45`."""
    text = re.sub(r"DPD|DAYS(PASTDUE)?", "", plain(code))
    if text in ("CURRENT", "PERFORMING"):
        return (0, 0)
    found = re.fullmatch(r"(\d+)(?:-(\d+)|(\+))?", text)
    if not found:
        return None
    return int(found[1]), np.inf if found[3] else int(found[2] or found[1])


def merge_ratings(counts: Counts, options: ReadOptions) -> Counts:
    """Add together the rows and columns of the ratings that `options.merge` names."""
    ratings, place = _merged(list(counts.ratings), options)
    rows = np.eye(len(ratings), dtype=np.int64)[list(place.values())]
    moves = rows.T @ counts.moves
    if not counts.defaults_only:
        moves = np.concatenate([moves[..., : len(rows)] @ rows, moves[..., len(rows) :]], axis=-1)
    return replace(
        counts,
        moves=moves,
        ratings=ratings,
        withdrawn=None if counts.withdrawn is None else counts.withdrawn @ rows,
        notes=(*counts.notes, *_describe_merges(options)),
    )


def _describe_merges(options: ReadOptions) -> list[str]:
    return [f"Merged {', '.join(old)} into {new}." for new, old in options.merge.items()]
