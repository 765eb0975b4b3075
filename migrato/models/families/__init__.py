"""One module or package per model family, each with a list `PRESETS`.

Importing a family must not import PyMC: `build` imports its graph.
"""
