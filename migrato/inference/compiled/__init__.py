"""From a PyMC graph to machine code that is compiled once, whatever the data and its size."""
