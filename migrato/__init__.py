"""Bayesian credit-rating migration models on PyMC."""
