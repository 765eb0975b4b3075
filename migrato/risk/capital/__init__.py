"""Unexpected loss: a portfolio's loss distribution, and Basel capital."""
