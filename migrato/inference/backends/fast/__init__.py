"""Running a PyTensor graph at machine speed without compiling it.

Numba takes about a minute over a whole model's graph. Here each kind of operation is compiled once,
as a small *routine* that all models share, and a graph becomes a list of calls to routines on one
block of memory. So a new model, size or data set compiles little or nothing.

`routines` holds the machine code, `tape` the calls, `lowering` turns graph nodes into calls, and
`function` and `sampler` are what the backend offers.
"""
