"""Samplers, the Fit and its file. Only `estimators` knows a model family."""
