"""One file for each algorithm: its maths, and which sampler it puts on which likelihood."""
