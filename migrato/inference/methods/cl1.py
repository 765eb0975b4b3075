"""CL(1): the composite likelihood of one-period moves (Djogbenou et al.'s eq. 3.3)."""

from functools import partial

from migrato.inference.likelihood import composite

refusal = partial(composite.refusal, "cl1")
run = partial(composite.composite, "cl1")
