"""The parts of the estimators that use no prior.

`kalman`, `optimise`, `sandwich` and `sampling_law` know no model. The rest works on a `Panel`, the
form that the probit and ordered models share once their parameters are filled in.
"""
