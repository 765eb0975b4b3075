"""The sampler's coordinates, which are no part of any model. Importing these imports PyMC.

A *transport* is an exact change of variables, from coordinates whose posterior is near a standard
normal to one variable of a graph. It leans on a *pilot fit*, a quick Gaussian approximation of the
counts. A poor pilot fit slows sampling, and cannot change the posterior.
"""
