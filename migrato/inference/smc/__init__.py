"""Density-tempered sequential Monte Carlo, for any model.

`bridges` holds the paths of densities from a start to the posterior, `kernel` moves particles along
one, `tempering` runs the chains and judges them, and `method` offers that to `fit`.
"""
