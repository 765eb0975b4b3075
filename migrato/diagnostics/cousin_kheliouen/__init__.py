"""Cousin and Kheliouen's study of intensity and probit models."""
