"""CL(1,2): the sum of both composite likelihoods (Djogbenou et al.'s eq. 3.5)."""

from functools import partial

from migrato.inference.likelihood import composite

refusal = partial(composite.refusal, "cl12")
run = partial(composite.composite, "cl12")
