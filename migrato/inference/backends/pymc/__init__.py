"""The backend that uses only what PyMC and PyTensor document: `pytensor.function`, and `pm.sample`.

On a whole model, `pm.sample` would compile the gradient and every named variable, and the search
for a start would compile the gradient again. Here that is compiled once, and nothing else is.
"""
