"""Sequential neural likelihood estimation (SNLE). The networks are in `likelihoods/learned`."""
