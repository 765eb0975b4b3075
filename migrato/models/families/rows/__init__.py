"""Gagliardini and Gouriéroux's reduced forms, in which the matrix's rows are random."""

from migrato.models.families.rows.equation import Beta, Jacobi, LogitAutoregression
from migrato.models.families.rows.truths import example_truth
from migrato.models.truths import Preset

PRESETS = [
    Preset(model, description, example_truth)
    for model, description in (
        (Beta(name="beta"), "Independent Dirichlet rows, new in each period"),
        (Jacobi(name="jacobi"), "Independent Dirichlet rows that revert to their mean"),
        (LogitAutoregression(name="logit-ar"), "A Gaussian autoregression on each move's log-odds"),
    )
]
