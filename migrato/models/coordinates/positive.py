"""A transport for positive variables whose usual size depends on other variables."""

import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform

from migrato.arrays import Tensor
from migrato.models.coordinates.log_density import Transports


def _multiples(coordinates: Tensor, log_usual: Tensor) -> tuple[Tensor, Tensor]:
    return pt.exp(coordinates + log_usual), coordinates + log_usual


def add_multiples(transports: Transports, name: str, log_usual: Tensor) -> None:
    """Sample a variable's log less `log_usual`. One with a bounded prior keeps its own transform.

    Counts tell the size of a series' innovations far better than its long-run spread. A usual
    value that moves with the persistence takes the ridge between the two out of the posterior.
    """
    graph = transports.graph
    if isinstance(graph.rvs_to_transforms.get(graph[name]), LogTransform):
        transports.add(name, _multiples, log_usual)
