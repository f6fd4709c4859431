"""The compiled kernels that several methods share, with their tuning."""
