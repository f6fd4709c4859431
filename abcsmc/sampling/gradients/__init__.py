"""What the methods that follow a gradient share: the target, its coordinates, and an optimiser."""
