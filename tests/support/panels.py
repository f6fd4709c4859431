"""A panel of linear Gaussian series at uneven times, with a covariate, and its exact likelihood. All is synthetic."""

import math

import numpy as np

from tests.support import write

# A level that decays, is pushed by the weather and is seen with noise. `total` adds it up between the rows.
MODEL = """
import math

def initial(rng, noise):
    return 1 + noise, 0.0

def transition(rng, state, dt, noise, warmth, decay, push):
    level, total = state
    return level * math.exp(-decay * dt) + push * warmth * dt + 0.5 * math.sqrt(dt) * noise, total + level * dt

def log_observation(y, state):
    return -0.5 * (y - state[0] - state[1]) ** 2 - 0.5 * math.log(2 * math.pi)

def observe(rng, state, noise):
    return state[0] + state[1] + noise
"""
UNITS = {
    "ann": [(0, 1.4), (0.4, 2.2), (1.5, 3.9), (1.75, math.nan), (4, 6.1)],
    "bo": [(0.7, 0.3), (3, 4.4)],
    "cy": [(2.5, 5.0)],
}
WEATHER = [(-5, 0.0), (1, 3.0), (2, -1.0), (30, 6.0)]
PRIOR = {"decay": 0.3, "push": {"dist": "normal", "mean": 0.5, "sd": 0.7}}


def panel_spec(units=UNITS, **options):
    rows = sorted((time, unit, value) for unit, own in units.items() for time, value in own)
    lines = "".join(f"{unit},{time},{value}\n" for time, unit, value in rows)
    weather = "".join(f"{time},{value},1\n" for time, value in WEATHER)
    model = {"file": str(write("level.py", MODEL)), "states": ["level", "total"], "accumulate": ["total"]}
    return {
        "model": model | {"max_dt": 0.5} | options,
        "data": {"file": str(write("panel.csv", f"who,age,seen\n{lines}")), "time": "age", "unit": "who", "start": 0},
        "covariates": str(write("weather.csv", f"time,warmth,wind\n{weather}")),
        "prior": PRIOR,
        "algorithm": "pmmh",
    }


def kalman_unit(rows, decay, push, max_dt=0.5):
    """One unit's log-likelihood, and the mean of its last state given its data."""
    mean, variance, now, total = np.array([1.0, 0.0]), np.diag([1.0, 0.0]), 0.0, 0.0
    for time, value in rows:
        mean[1] = variance[1] = variance[:, 1] = 0
        steps = math.ceil(round((time - now) / max_dt, 9))
        for step in range(steps):
            dt = (time - now) / steps
            move = np.array([[math.exp(-decay * dt), 0], [dt, 1]])
            mean = move @ mean + [push * np.interp(now + step * dt, *zip(*WEATHER, strict=True)) * dt, 0]
            variance = move @ variance @ move.T + np.diag([0.25 * dt, 0])
        now = time
        if not math.isnan(value):
            spread, gap, along = variance.sum() + 1, value - mean.sum(), variance.sum(axis=1)
            total -= 0.5 * (gap**2 / spread + math.log(2 * math.pi * spread))
            mean, variance = mean + along * gap / spread, variance - np.outer(along, along) / spread
    return total, mean


def kalman_panel(decay, push, units=UNITS):
    return sum(kalman_unit(rows, decay, push)[0] for rows in units.values())
