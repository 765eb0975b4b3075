"""Working out a scale that the user did not give, or saying that it cannot be worked out."""

import re
from collections.abc import Collection, Sequence

from migrato.data import agencies
from migrato.data.agencies import is_default, is_withdrawal, plain
from migrato.data.delinquency import days_past_due
from migrato.data.options import ReadOptions
from migrato.data.readers.codes import ScaleError
from migrato.data.scales import Scale, agency_scale, listed_scale
from migrato.errors import listing

_ASK = "give them best first with --scale A,B,.. and name the --default"


def scale_of_histories(codes: list[str], options: ReadOptions, order: Sequence[str] = ()) -> Scale:
    """An agency's scale, numbered grades or delinquency buckets; or the categories' `order`."""
    if scale := scale_of_categories(order, options):
        return scale
    live = [code for code in codes if not is_default(code) and not is_withdrawal(code)]
    agency = agencies.likeliest(live)
    known = [code for code in live if agency.notch(code)]
    if len(known) < len(live) and (counted := _counted_scale(live, options)):
        return counted
    live = [code for code in live if not agencies.is_other_scale(code)]
    telling = {agency.notch(code) for code in known if re.match("[A-Za-z]{2}", code)}
    if not known or (len(known) < len(live) / 2 and len(telling) < 5):
        raise ScaleError(
            [], f"the order of the ratings {listing(sorted(live or codes))} is unknown; {_ASK}"
        )
    scale = agency_scale(agency, options.notches)
    scale.cautions += own_letters_doubt(codes)
    moodys = agency is agencies.AGENCIES["moodys"]
    if moodys and all(re.match(r"[AB]\d", plain(code)) for code in live):
        scale.cautions.append("The ratings were read as Moody's. If they are not, give --scale.")
    return scale


def scale_of_categories(order: Sequence[str], options: ReadOptions) -> Scale | None:
    """The order of an ordered Categorical, whichever way it runs; None if it tells nothing new."""
    named = {plain(code) for code in (*options.withdrawn, *options.drop, *options.map)}
    states = [label for label in order if not is_withdrawal(label) and plain(label) not in named]
    live = [label for label in states if not is_default(label)]
    ranks = [rank for label in live if (rank := agencies.rank(label)) is not None]
    graded = len(ranks) == len(live) and any(len(label) > 1 for label in live)
    unsorted = states in (sorted(states), sorted(states)[::-1]) and (
        graded or any(re.search(r"\d\d", s) for s in states)
    )
    if len(states) < 2 or unsorted or (graded and ranks in (sorted(ranks), sorted(ranks)[::-1])):
        return None
    days = [days_past_due(label) or () for label in live]
    if (
        all(days)
        and days == sorted(days)
        and not is_default(states[0])
        and states[0] not in options.default
    ):
        return None
    if graded and any(map(is_default, states[1:-1])):
        return None
    given = {plain(code) for code in options.default}
    ends = [plain(s) in given if given else is_default(s) for s in (states[0], states[-1])]
    letters = all(len(label) == 1 and label.isalpha() for label in states)
    if ends == [True, False] or (True not in ends and letters and states[0] > states[-1]):
        states.reverse()
    defaults = []
    while states and (plain(states[-1]) in given if given else is_default(states[-1])):
        defaults.append(states.pop())
    ratings = [label for label in states if plain(label) not in given]
    scale = listed_scale(ratings, "the order of the categories", next(iter(defaults), None))
    if graded:
        scale.cautions.append(
            f"The ordered categories run {listing(ratings)}, which is not the agencies' order, and "
            "are followed. Settle it by giving the scale: an agency's name, or the ratings."
        )
    elif True not in ends and not letters:
        scale.cautions.append(
            f"The ordered categories are taken to run from the best, {ratings[0]}, to the worst, "
            f"{ratings[-1]}. Settle it by giving them best first as the scale."
        )
    return scale


def own_letters_doubt(
    codes: Collection[str], advice: str = "give --scale with its grades, best first"
) -> list[str]:
    """A caution if the codes may be a lender's own A, B, C, D, whose D is a live grade."""
    letters = {plain(code) for code in codes if not is_withdrawal(code)}
    live = {letter for letter in letters if not is_default(letter)}
    if not (live <= {"A", "B", "C"} and "C" in live):
        return []
    return [
        "A, B and C were read as agency grades, so C is in CCC and any D is default. "
        f"If the scale is your own, {advice}."
    ]


def _counted_scale(live: list[str], options: ReadOptions) -> Scale | None:
    """Grades such as 1 to 12 or R1 to R12, or buckets of days, in rising order."""
    counted = [code for code in live if days_past_due(code)]
    numbers = {plain(code): days_past_due(code) or (0, 0) for code in counted}
    if len(counted) <= len(live) / 2:
        parts = [re.fullmatch(r"(\D+)(\d+)", plain(code)) for code in live]
        if not all(parts) or len({part[1] for part in parts if part}) != 1:
            return None
        numbers = {part[0]: (int(part[2]), 0) for part in parts if part}
    elif any((days_past_due(code) or (1e9, 0)) < max(numbers.values()) for code in options.default):
        raise ScaleError([], f"default is not the highest number, so the order is unclear; {_ASK}")
    spelled = {plain(code): code for code in sorted(live, reverse=True)}
    ratings = [
        key if key.isdigit() else spelled[key] for key in sorted(numbers, key=numbers.__getitem__)
    ]
    scale = listed_scale(ratings, "a numbered scale, the lowest number best")
    *others, highest = sorted(first for first, _ in numbers.values())
    if others and re.fullmatch(r"9+[89]", ratings[-1]) and highest > 2 * others[-1]:
        scale.cautions.append(
            f"{ratings[-1]} is read as the worst live grade, but looks like a special code. Give "
            f"--withdrawn {ratings[-1]} or --drop {ratings[-1]} if it is one, or list the --scale."
        )
    return scale


def scale_of_counts(
    labels: list[str],
    options: ReadOptions,
    *,
    ordered: bool,
    origins: Collection[str],
    left: Collection[str],
) -> Scale:
    """A count table's own labels, in order.

    `ordered` says that the file lists them in one order throughout, `origins` have rows of their
    own, and some obligor moves from each of `left` to another rating.
    """
    spellings: dict[str, str] = {}
    states = [s for s in labels if not is_withdrawal(s) and spellings.setdefault(plain(s), s) == s]
    ends_in_default = not options.default
    live = [s for s in states if not (ends_in_default and is_default(s))]
    graded = [label for label in live if not is_default(label)]
    if "none" not in map(str.lower, options.default) and agencies.is_agency_scale(graded):
        live = graded
    ranks = {label: agencies.rank(label) for label in live}
    on_agency_scale = None not in ranks.values() and len(set(ranks.values())) == len(live)
    if ends_in_default and (graded := _live_defaults(states, live, left, on_agency_scale)):
        live, on_agency_scale = [s for s in states if s in live or s in graded], False
    as_written = ordered and live != sorted(live) and live != sorted(live, reverse=True)
    default = None
    if ends_in_default and ordered and len(live) == len(states) > 1 and live[-1] not in origins:
        default = None if on_agency_scale else live.pop()
    scale = _in_order(live, options, on_agency_scale, ordered, as_written, origins)
    if default is not None:
        locate = scale.locate
        scale.locate = lambda code: default if code == default else locate(code)
        scale.default = default
        scale.cautions.append(
            f"{default} comes last and nobody starts in it, so it is read as default. "
            f"Confirm with --default {default}, or give --default none."
        )
    return scale


def _live_defaults(
    states: list[str], live: list[str], left: Collection[str], on_agency_scale: bool
) -> list[str]:
    """Labels such as D that only look like default: obligors leave them, and worse ones follow."""
    doubtful = [state for state in states if state not in live and state in left]
    if not doubtful or (on_agency_scale and any(len(rating) > 1 for rating in live)):
        return []
    if live and states.index(doubtful[-1]) < states.index(live[-1]):
        return doubtful
    raise ScaleError(
        [],
        f"obligors move out of {doubtful[0]}, so it may be a live grade; "
        f"give --default {doubtful[0]} or --default none",
    )


def _in_order(
    live: list[str],
    options: ReadOptions,
    on_agency_scale: bool,
    ordered: bool,
    as_written: bool,
    origins: Collection[str],
) -> Scale:
    if on_agency_scale:
        return listed_scale(
            sorted(live, key=lambda r: agencies.rank(r) or 0), "the agencies' order"
        )
    if not as_written and (counted := _counted_scale(live, options)):
        falling = ordered and counted.ratings == live[::-1]
        if not falling:
            return counted
    known = [label for label in live if agencies.rank(label) is not None]
    strays = [label for label in live if label not in known and label not in origins]
    if strays and len(known) > len(live) / 2:
        return listed_scale([label for label in live if label not in strays], "the table's scale")
    if not ordered:
        if len(known) > len(live) / 2 and len(known) < len(live):
            return listed_scale(known, "the agencies' scales")
        raise ScaleError([], f"the order of the ratings {listing(live)} is unknown; {_ASK}")
    scale = listed_scale(live, "the table's own order")
    if len(live) / 2 < len(known) < len(live):
        odd = [label for label in live if label not in known]
        scale.cautions.append(
            f"{listing(odd)} is not an agency's grade as the others are, and was ranked where the "
            "table has it. Confirm with --scale, or use --map."
        )
    elif len(live) > 2 and live == sorted(live) and not any(map(str.isdigit, "".join(live))):
        scale.cautions.append(
            f"The ratings are in alphabetical order ({listing(live)}). "
            "If that is not best to worst, give --scale."
        )
    return scale
