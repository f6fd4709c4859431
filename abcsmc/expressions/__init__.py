"""One graph of shared nodes for every formula in a spec, with its derivatives, its bounds and its machine code."""
