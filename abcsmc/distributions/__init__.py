"""Each distribution once: its arguments, its density and its draw."""
