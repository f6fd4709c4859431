"""Chains that hold a state-space model's path and update it one time at a time: gibbs, hybrid_mh, interacting_mh."""
