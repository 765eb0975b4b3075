"""CL(1), and then CL(2) for what that leaves open (Djogbenou et al.'s section 5.2.3)."""

from functools import partial

from migrato.inference.likelihood import composite

refusal = partial(composite.refusal, "twostep")
run = partial(composite.composite, "twostep")
