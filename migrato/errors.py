"""The one error and the one warning that users are meant to see."""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class InputError(ValueError):
    """The data, a file or an option is wrong. The message is one line that names the cause."""


class MigratoWarning(UserWarning):
    """A result stands, but needs care: an unconverged fit, an approximation, thin data."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, counting the ones past `most` instead of printing them."""
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def flag(name: str, value: object) -> str:
    """A flag with its value, written so that it can be pasted into a Unix or Windows shell."""
    text = str(value)
    quoted = text if re.fullmatch(r"[\w.,=+/:-]+", text) else f'"{text}"'
    return f"{name}={quoted}" if text.startswith("-") else f"{name} {quoted}"


def name_rows(rows: "Sequence[int] | NDArray[np.integer[Any]]") -> str:
    shown = ", ".join(str(row) for row in rows[:5])
    rest = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) != 1)} {shown}{rest}"
