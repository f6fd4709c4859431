"""Importance sampling: rejection ABC, population Monte Carlo (PMC), and draws from one fixed proposal."""
