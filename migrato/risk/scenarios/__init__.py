"""Scenarios: as users state them, and as they are resolved against a fit."""
