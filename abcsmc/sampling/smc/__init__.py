"""Sequential Monte Carlo: ABC-SMC and likelihood tempering, over one resample-move step."""
