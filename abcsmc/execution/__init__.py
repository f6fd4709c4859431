"""Running tasks: batches, budgets, checkpoints, locks and clusters."""
