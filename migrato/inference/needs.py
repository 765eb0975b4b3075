"""What a result may need of a fit, and some fits cannot give."""

from enum import StrEnum


class Need(StrEnum):
    """Every fit gives its parameters, and the one-period matrix through the cycle.

    A result declares anything more when it takes a `Sample`. The values are the keys of
    `Fit.unidentified`, and so are part of the fit file.
    """

    CORRELATIONS = "correlations"
    """How obligors move together: the spread of a default rate, or a level of the cycle."""
    DYNAMICS = "dynamics"
    """How one period bears on the next: anything over more than one period."""
    CYCLE = "cycle"
    """The state of the cycle in each fitted period."""
    COMPARISON = "comparison"
    """A full likelihood, by which to cross-validate."""
    DATA = "data"
    """Counts that were observed. Those of assumed parameters are only a layout."""
