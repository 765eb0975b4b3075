"""Density-tempered sequential Monte Carlo for any PyMC model. Importing this imports PyMC.

`bridges` holds the paths of densities from a start to the posterior, `kernel` moves particles along
one, and `driver` runs the chains and judges them.
"""

from migrato.inference.tempering.driver import temper

__all__ = ["temper"]
