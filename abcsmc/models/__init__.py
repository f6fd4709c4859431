"""Models: how they are defined, compiled and called."""
