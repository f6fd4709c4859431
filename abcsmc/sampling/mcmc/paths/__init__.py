"""Data augmentation: Gibbs and Metropolis-within-Gibbs on a state-space model's path and its parameters."""
