"""Migration correlations in closed form: Gagliardini and Gouriéroux's section 4.3."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy import optimize

from migrato.errors import InputError

_FARTHEST = 300.0


def frailty_correlations(
    probabilities: Mapping[str, float] | pd.Series, laplace_transform: Callable[[float], float]
) -> pd.DataFrame:
    """The correlation of an event between two obligors, by their ratings.

    Given a positive frailty W that all share, the event has the chance exp(−λ_k W) in rating k.
    `probabilities` are its means by rating, the paper's π_k, and `laplace_transform` is Ψ, the
    function u → E exp(−uW). Two such events then happen together with the chance
    Ψ(Ψ⁻¹(π_k) + Ψ⁻¹(π_l)), an Archimedean copula: Clayton's for a gamma frailty.

    The paper's event is a downgrade. Under our link `gompertz` it is not being downgraded, with
    W = exp(−factor). Two complements have the correlation of the events themselves.
    """
    given = pd.Series(probabilities, dtype=float)
    chances = given.to_numpy()
    if not ((chances > 0) & (chances < 1)).all():
        raise InputError("each of the probabilities must lie above 0 and below 1")

    def inverse(chance: float) -> float:
        def gap(log_argument: float) -> float:
            return float(laplace_transform(np.exp(log_argument))) - chance

        if not gap(-_FARTHEST) > 0 > gap(_FARTHEST):
            raise InputError(f"the Laplace transform must fall from 1 to below {chance:g}")
        return np.exp(optimize.brentq(gap, -_FARTHEST, _FARTHEST, xtol=1e-14))

    rates = np.array([inverse(chance) for chance in chances])
    joint = np.vectorize(laplace_transform, [float])(np.add.outer(rates, rates))
    sd = np.sqrt(chances * (1 - chances))
    found = (joint - np.outer(chances, chances)) / np.outer(sd, sd)
    return pd.DataFrame(found, given.index.rename("first"), given.index.rename("second"))
