"""The probit model's estimators without a prior."""

from functools import partial

from migrato.data import Counts
from migrato.inference.estimators.cumulative.maximum import maximum_likelihood
from migrato.inference.estimators.probit import composite, granularity, linearised
from migrato.inference.estimators.probit.space import ProbitSpace, no_maximum
from migrato.inference.method import Method
from migrato.inference.settings import Estimate, Settings
from migrato.models.families.probit.specification import Probit


def _maximum_likelihood(model: Probit, counts: Counts, settings: Settings) -> Estimate:
    return maximum_likelihood(ProbitSpace(model, counts), settings)


_method = partial(Method, serves=Probit, presets=("probit",))
METHODS = [
    _method("ml", _maximum_likelihood, refusal=no_maximum),
    _method("kalman", linearised.approximate_kalman, refusal=linearised.refusal),
    _method("duration-kalman", linearised.duration_kalman, refusal=linearised.duration_refusal),
    _method("granularity", granularity.granularity, refusal=granularity.refusal),
    *(
        _method(
            kind,
            partial(composite.composite, kind),
            refusal=partial(composite.refusal, kind),
            coverage=composite.COVERAGE[kind],
        )
        for kind in composite.TITLES
    ),
]
