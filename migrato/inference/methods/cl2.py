"""CL(2): the composite likelihood of two-period moves (Djogbenou et al.'s eq. 3.4)."""

from functools import partial

from migrato.inference.likelihood import composite

refusal = partial(composite.refusal, "cl2")
run = partial(composite.composite, "cl2")
