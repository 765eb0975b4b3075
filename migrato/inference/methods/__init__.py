"""Estimation methods, one module each, named `method` or, to serve one family, `method_family`.

A module has `refusal(model, counts)`, the reason why it cannot fit the pair or None, and
`run(model, counts, settings)`, which returns an `Estimate`. Heavy imports belong inside `run`.

`SAMPLER_SETTINGS` lists which of `tune` and `target_accept` it takes, if any. Where a method has no
general module, each module lists the models that it serves in `PRESETS`.
"""
