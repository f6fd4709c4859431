"""Maximum likelihood: searches from many starts, the normal approximation at the best, and profiles."""
