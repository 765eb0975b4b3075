"""A warning for counts whose defaults shared thresholds cannot reach."""

from functools import lru_cache

import numpy as np
from scipy import special

from migrato.data import Counts
from migrato.errors import listing
from migrato.models.families.probit.bands import Bands
from migrato.models.links import LINKS

_TIMES_TOO_LOW = 5
_CHANCE = 1e-4


@lru_cache(maxsize=8)
def understated_defaults(counts: Counts, link: str, by_rating: bool) -> tuple[str, ...]:
    """Compare each rating's defaults with those of the best constant matrix of this form.

    For the probit link that is the form of the matrix over the cycle too, whatever the factors.
    """
    if counts.default is None or counts.defaults_only:
        return ()
    bands, pooled = Bands.of(counts, by_rating), counts.moves.sum(axis=(0, 1))
    free, _ = bands.pooled_fit(LINKS[link], pooled, np.zeros(bands.size), np.full(bands.size, 5.0))
    expected = pooled.sum(axis=-1) * LINKS[link].cdf(bands.cuts(free)[:, -1])
    seen = pooled[:, -1]
    missed = (seen > _TIMES_TOO_LOW * expected) & (
        special.gammainc(seen + 1e-9, expected) < _CHANCE
    )
    if not missed.any():
        return ()
    return (
        f"Shared thresholds do not fit these counts: they allow about {expected[missed].sum():.1f} "
        f"defaults from {listing(np.array(counts.ratings)[missed])}, where {seen[missed].sum():,} "
        "were seen, so those PDs are far too low. k1 gives each rating thresholds of its own.",
    )
