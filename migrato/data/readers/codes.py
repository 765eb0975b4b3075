"""Turning the codes in a file into ordered states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from migrato.data import agencies, delinquency
from migrato.data.agencies import is_default, is_withdrawal, plain
from migrato.data.counts import MAX_STATES, Counts
from migrato.data.options import ReadOptions
from migrato.data.readers.table import MISSING, name_key
from migrato.data.scales import DEFAULT, WITHDRAWN, Scale, agency_scale, listed_scale, shared_scale
from migrato.errors import InputError, flag, listing

MAX_CODES = 1000
"""Different spellings in a rating column, before they are grouped into states."""
EMPTY, DROPPED, UNKNOWN = -1, -2, -3
_NO_DEFAULT = "No state is read as default. Name it with --default, or confirm with --default none."


class ScaleError(ValueError):
    """These `codes` fit no state; whoever holds the table can name their rows."""

    def __init__(self, codes: Sequence[str], message: str) -> None:
        super().__init__(message)
        self.codes = codes


@dataclass(frozen=True)
class Coding:
    """The state of each code: a rating's index, or one of the constants for other states."""

    states: dict[str, int]
    ratings: tuple[str, ...]
    default: str | None
    withdrawn: str | None
    notes: list[str]
    cautions: list[str]

    def lookup(self, codes: Sequence[str]) -> NDArray[np.int8]:
        """The states of `codes`, then EMPTY, so that index -1 finds an empty cell."""
        return np.array([*(self.states[code] for code in codes), EMPTY], np.int8)

    def with_default(self) -> "Coding":
        """For a scale with no code for default, in a table where another column gives it."""
        label = "Default" if "D" in self.ratings else "D"
        return replace(self, default=label, cautions=[c for c in self.cautions if c != _NO_DEFAULT])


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
    scale = _named_scale(options, declared, undeclared) or infer(undeclared)
    live = [rating for rating in scale.ratings if declared.get(plain(rating)) != DEFAULT]
    ratings, place = _merged(live, options)
    states = {code: _state(name, scale, place, declared, options) for code, name in names.items()}
    if unknown := [code for code, state in states.items() if state == UNKNOWN]:
        if not options.drop_unknown:
            raise ScaleError(unknown, _not_on(scale, unknown, options))
        states |= dict.fromkeys(unknown, DROPPED)
    default = _default_label([names[c] for c in codes if states[c] == DEFAULT], scale, options)
    if len(ratings) + (default is not None) > MAX_STATES:
        raise ScaleError(
            [], f"has {len(ratings):,} ratings, and the limit is {MAX_STATES} states; use --merge"
        )
    withdrawals = [names[code] for code in codes if states[code] == WITHDRAWN]
    withdrawn = next((name for name in withdrawals if is_withdrawal(name)), "NR")
    cautions = list(scale.cautions)
    if default is None and not options.default:
        cautions.append(_NO_DEFAULT)
    cautions += _doubt_dropped(states, unknown)
    cautions += _unmatched(list(names.values()), DEFAULT in states.values(), scale, options)
    notes = _describe(states, ratings, scale, options)
    return Coding(states, ratings, default, withdrawn if withdrawals else None, notes, cautions)


def _not_on(scale: Scale, unknown: list[str], options: ReadOptions) -> str:
    said = f"{listing(repr(code) for code in unknown)} is not on {scale.description}"
    if lookalikes := [code for code in unknown if agencies.shares_letters(code)]:
        return (
            f"{said}. {lookalikes[0]} is a short-term rating, and the B, C and D of that scale "
            "look like long-term ones, so keep only the long-term rows: name the column that "
            "marks them with --rating-type-column"
        )
    if all(map(agencies.is_other_scale, unknown)):
        return f"{said}, but on a national or short-term one; leave them out with --drop-unknown"
    mixed = not options.scale and agencies.rank(unknown[0]) is not None
    return (
        f"{said}; use {flag('--map', f'{unknown[0]}=RATING')} or {flag('--drop', unknown[0])}, "
        + "leave them all out with --drop-unknown, " * (len(unknown) > 1)
        + "or give the --scale, --default or --withdrawn codes"
        + " (--scale agencies reads every agency's)" * mixed
    )


def _doubt_dropped(states: dict[str, int], unknown: list[str]) -> list[str]:
    """Dropping one scale's codes leaves those that it shares with the other."""
    cautions = []
    if odd := [code for code in unknown if not agencies.is_other_scale(code)]:
        cautions.append(
            f"The rows of {listing(odd, 30)} were left out as unknown. If any of these means "
            "default or withdrawn, name it with --default or --withdrawn."
        )
    dropped = [c for c, state in states.items() if state == DROPPED and agencies.is_other_scale(c)]
    letters = ("B", "C") if any(map(agencies.shares_letters, dropped)) else ()
    shared = [c for c, state in states.items() if state >= WITHDRAWN or plain(c) in letters]
    if dropped and shared:
        cautions.append(
            f"The file mixes in other scales ({listing(dropped, 3)}), whose {listing(shared)} "
            "cannot be told from the long-term scale's, and all count. It is safer to keep the "
            "long-term rows by a column that marks them."
        )
    return cautions


def _unmatched(
    names: list[str], has_defaults: bool, scale: Scale, options: ReadOptions
) -> list[str]:
    """A mistyped default leaves the real one among the live ratings, and every PD at zero."""
    if _has_no_default(options) or options.columns.get("default_flag", "none") != "none":
        return []
    known = {plain(name) for name in (*names, *options.scale, *scale.ratings * has_defaults)}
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
    for state, meaning in ((DEFAULT, "default"), (WITHDRAWN, "withdrawn"), (DROPPED, "dropped")):
        if codes := sorted(code for code in states if states[code] == state):
            notes.append(f"Read as {meaning}: {listing(codes)}.")
    notes += [f"Mapped {old} to {new}." for old, new in options.map.items()]
    return notes + _describe_merges(options)


def _merged(ratings: list[str], options: ReadOptions) -> tuple[tuple[str, ...], dict[str, int]]:
    """The ratings after merging, and where each of the old ones went."""
    labels = dict(zip(ratings, ratings, strict=True))
    locate = listed_scale(ratings, "").locate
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


def _named_scale(options: ReadOptions, declared: dict[str, int], codes: list[str]) -> Scale | None:
    if options.arrears_unit and not options.in_arrears:
        raise InputError("--arrears-unit needs --scale delinquency")
    if not options.scale:
        return None
    name = name_key(options.scale[0]) if len(options.scale) == 1 else None
    if name in agencies.AGENCIES:
        return agency_scale(agencies.AGENCIES[name], options.notches)
    if name == "agencies":
        return shared_scale(options.notches)
    if name == "delinquency":
        return _delinquency_scale(codes, options)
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


def _delinquency_scale(codes: list[str], options: ReadOptions) -> Scale:
    """Arrears, as numbers or as ranges of days. Default is at 90 days, or the number given."""
    unit = options.arrears_unit
    given = [
        days[0] * (30 if unit == "months" else 1)
        for code in options.default
        if (days := delinquency.days_past_due(code))
    ]
    default = min(
        (days for days in given if days in delinquency.USUAL_THRESHOLDS),
        default=delinquency.DAYS_TO_DEFAULT,
    )
    numbers = [
        int(plain(code).rstrip("+")) for code in codes if plain(code).rstrip("+").isdecimal()
    ]
    if (
        unit is None
        and 0 < max(numbers, default=0) < 30
        and not any("-" in plain(c)[1:] for c in codes)
    ):
        raise ScaleError(
            [],
            f"no arrears exceed {max(numbers):g}, so they may count months; give "
            "--arrears-unit months or --arrears-unit days",
        )
    buckets = delinquency.Buckets.of(codes, unit == "months", default)
    description = f"the scale of {'months in arrears' if unit == 'months' else 'days past due'}"
    return Scale(list(buckets.labels[:-1]), buckets.locate, description, buckets.labels[-1])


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
