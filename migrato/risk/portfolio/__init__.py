"""Loans placed on a fit's ratings, sectors and calendar."""
