"""sbibm's lotka_volterra task: prey and predators every 2.1 days, ten times, with lognormal noise."""

import math

import numpy as np

STEPS = 42  # between two observations


def growth(log_prey, log_predators, alpha, beta, gamma, delta):
    return alpha - beta * math.exp(log_predators), delta * math.exp(log_prey) - gamma


def simulate(rng, alpha, beta, gamma, delta):
    """Runge-Kutta steps on the logarithms. The ten counts of prey come first."""
    x, y, dt = math.log(30.0), 0.0, 2.1 / STEPS
    counts = np.empty(20)
    for row in range(10):
        counts[row] = min(max(math.exp(x), 1e-10), 1e4) * math.exp(0.1 * rng.normal())
        counts[10 + row] = min(max(math.exp(y), 1e-10), 1e4) * math.exp(0.1 * rng.normal())
        for _ in range(STEPS):
            x1, y1 = growth(x, y, alpha, beta, gamma, delta)
            x2, y2 = growth(x + dt / 2 * x1, y + dt / 2 * y1, alpha, beta, gamma, delta)
            x3, y3 = growth(x + dt / 2 * x2, y + dt / 2 * y2, alpha, beta, gamma, delta)
            x4, y4 = growth(x + dt * x3, y + dt * y3, alpha, beta, gamma, delta)
            x, y = x + dt / 6 * (x1 + 2 * x2 + 2 * x3 + x4), y + dt / 6 * (y1 + 2 * y2 + 2 * y3 + y4)
    return counts
