"""Density-tempered sequential Monte Carlo, for any model.

`population` is the loop, `bridges` holds the paths of densities from a start to the posterior,
`kernel` moves particles along one, `tempering` judges several runs, and `method` serves `fit`.
"""
