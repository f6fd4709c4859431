"""The methods that move a state through time. Each is compiled once, and reaches a model through its kernels."""
