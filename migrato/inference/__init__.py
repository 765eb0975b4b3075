"""Samplers, estimators, the Fit and its file."""
