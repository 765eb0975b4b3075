"""Maximum likelihood for cumulative link models: the parts that probit and ordered models share.

It all works on a `ReducedForm`, which is either model once its parameters are filled in.
"""
