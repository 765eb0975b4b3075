"""Building blocks for PyMC graphs. Importing any of them imports PyMC.

Each block is an ordinary random variable with a data-free prior. What the data says enters only
through its transform, an exact change of variables that leaves the posterior close to independent
standard normals.
"""
