"""The distributions that graphs are made of. Importing any of them imports PyMC.

Each is an ordinary random variable, with a prior that has seen no counts. Whatever only helps the
sampler is in `coordinates`.
"""
