"""Cheap simulators on which the cost and the honesty of ABC are measured. Their priors are uniform."""

from pathlib import Path

import numpy as np


def ridge(rng, a, b):
    return rng.normal(a, 0.5), rng.normal(a + b, 0.5)


def moons(rng, a, b):
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2), rng.normal(0.1, 0.01)
    return radius * np.cos(angle) + 0.25 - abs(a + b) / np.sqrt(2), radius * np.sin(angle) + (b - a) / np.sqrt(2)


def four(rng, a, b, c, d):
    return rng.normal(a, 0.3), rng.normal(a + b, 0.3), rng.normal(c * np.exp(0.2 * a), 0.3), rng.normal(d - c, 0.3)


def ten(rng, a, b, c, d, e, f, g, h, i, j):
    return np.array([a, a + b, c, c + d, e, e + f, g, h, i, j]) + 0.3 * rng.standard_normal(10)


def wide_tail(rng, a, b):
    """A tenth of the posterior is thirty times as wide in `a` as the rest."""
    return rng.normal(a + 3, 3.0 if rng.random() < 0.1 else 0.1), rng.normal(b, 0.3)


# The parameters, the bound of their priors, the data and the tolerance.
TASKS = {
    "ridge": ("ab", 5, [1, 0.5], 0.35),
    "moons": ("ab", 1, [0, 0], 0.03),
    "four": ("abcd", 5, [1, 0.5, -1, 2], 0.5),
    "ten": ("abcdefghij", 5, [0] * 10, 1.2),
    "wide_tail": ("ab", 10, [3, 0], 0.05),
}

# The exact mean and sd of `a`, and the log evidence. Each coordinate of a draw from the accepted ball adds the variance
# radius² / (dimension + 2), and the evidence is the ball's volume over the prior's, times the simulator's Jacobian.
# `four` tilts `a` by exp(-0.2 a), which is taken to second order. `moons` has two modes, of radius about 0.1.
_FOUR = 0.3**2 + 0.5**2 / 6
_MOONS = (0.25**2 + 0.1 / np.pi + 0.1**2 + 0.01**2 + 0.03**2 / 2) / 2
EXACT = {
    "ridge": (1.0, np.hypot(0.5, 0.35 / 2), np.log(np.pi * 0.35**2 / 10**2)),
    "moons": (0.0, np.sqrt(_MOONS), np.log(2 * np.pi * 0.03**2 / 2**2)),
    "four": (1 - 0.2 * _FOUR, np.sqrt(_FOUR), np.log(np.pi**2 / 2 * 0.5**4 / 10**4) - 0.2 + 0.02 * _FOUR),
    "ten": (0.0, np.sqrt(0.3**2 + 1.2**2 / 12), np.log(np.pi**5 / 120 * 1.2**10 / 10**10)),
    "wide_tail": (0.0, 0.949, np.log(np.pi * 0.05**2 / 20**2)),
}


def task_spec(task, **options):
    names, bound, data, tolerance = TASKS[task]
    return {
        "model": {"file": str(Path(__file__)), "function": task},
        "data": data,
        "prior": {name: {"dist": "uniform", "low": -bound, "high": bound} for name in names},
        "algorithm": {"name": "smc_abc", "tolerance": tolerance, **options},
    }
