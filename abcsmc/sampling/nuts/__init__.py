"""The no-U-turn sampler: its kernel, its metric, its starts, and its checks of itself."""
