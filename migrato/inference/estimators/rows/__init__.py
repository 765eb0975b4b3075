"""The stochastic-row models' estimators without a prior."""

from migrato.inference.estimators.rows import beta, jacobi, logit
from migrato.inference.method import Method
from migrato.models.families.rows.equation import Beta, Jacobi, LogitAutoregression

METHODS = [
    Method("ml", beta.run, Beta, beta.refusal, presets=("beta",)),
    Method("smm", jacobi.run, Jacobi, jacobi.refusal, presets=("jacobi",)),
    Method(
        "kalman",
        logit.run,
        LogitAutoregression,
        logit.refusal,
        presets=("logit-ar",),
        coverage=0.78,
    ),
]
