"""The estimators that serve one model family.

Each module or package here lists its own in `METHODS`, if it has any, and `fit` finds them by that.
"""
