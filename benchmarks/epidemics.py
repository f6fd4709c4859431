"""Two measles models as networks, with synthetic data: an outbreak in a small town, and years of it in a city.

They have the shapes of King and Ionides's model of Consett, and of He, Ionides and King's (2010) of London.
Peers import this too, so it needs only numpy.
"""

from typing import NamedTuple

import numpy as np

from benchmarks import plain_city, plain_town

TOWN = {
    "compartments": {"S": "round(share * N)", "I": 1, "R": 0},
    "reactions": {"infection": "S -> I at beta * S * I / N", "recovery": "I -> R at gamma * I"},
    "observe": {"cases": {"dist": "negative_binomial", "mean": "reported * recovery", "size": "k"}},
    "max_dt": "1 / 7",
}
TOWN_POINT = {"beta": 3.78805, "gamma": 2.0, "reported": 0.0578516, "k": 10.0, "share": 0.588462, "N": 38000.0}
CITY = {
    "compartments": {"S": "0.0297 * pop", "E": "5.17e-5 * pop", "I": "5.14e-5 * pop", "R": "0.97 * pop"},
    "let": {
        "day": "mod(time, 1) * 365.25",
        "term": "7 <= day <= 100 or 115 <= day <= 199 or 252 <= day <= 300 or 308 <= day <= 356",
        "season": "where(term, 1 + amplitude * 0.2411 / 0.7589, 1 - amplitude)",
        "beta": "R0 * season * (1 - exp(-(gamma + mu) * dt)) / dt",
        "entry": "abs(mod(time, 1) - 251 / 365) < dt / 2",
        "m": "rho * recovery",
    },
    "reactions": {
        "birth": "-> S at birthrate * (1 - cohort + where(entry, cohort / dt, 0))",
        "infection": {"change": "S -> E", "rate": "beta * (I + iota) ^ alpha / pop * S", "noise_sd": "noise_sd"},
        "onset": "E -> I at sigma * E",
        "recovery": "I -> R at gamma * I",
        "death_S": "S -> at mu * S",
        "death_E": "E -> at mu * E",
        "death_I": "I -> at mu * I",
    },
    "observe": {"cases": {"dist": "rounded_normal", "mean": "m", "sd": "sqrt(m * (1 - rho + psi ^ 2 * m))"}},
    "max_dt": "1 / 365.25",
}
CITY_POINT = {"R0": 56.8, "mu": 0.02, "sigma": 28.9, "gamma": 30.4, "alpha": 0.976, "iota": 2.9, "rho": 0.488}
CITY_POINT |= {"noise_sd": 0.0878, "psi": 0.116, "cohort": 0.557, "amplitude": 0.554}
CITY_POINT |= {"pop": 3.3e6, "birthrate": 55_000.0}


def _town_cases(rng):
    """The first outbreak that takes off."""
    while True:
        state, cases = plain_town.initial(rng, TOWN_POINT["share"], TOWN_POINT["N"]), []
        for _ in range(42):
            state = plain_town.transition(rng, state, *(TOWN_POINT[name] for name in ("beta", "gamma", "N")))
            cases.append(rng.poisson(TOWN_POINT["reported"] * state[3] * rng.gamma(TOWN_POINT["k"]) / TOWN_POINT["k"]))
        if sum(cases) > 400:
            return cases


def _city_cases(rng):
    moving = {name: value for name, value in CITY_POINT.items() if name not in ("rho", "psi")}
    state, cases = plain_city.initial(rng, CITY_POINT["pop"]), []
    for week in range(156):
        state = plain_city.transition(rng, state, week, **moving)
        mean = CITY_POINT["rho"] * state[4]
        cases.append(
            max(0, round(rng.normal(mean, (mean * (1 - CITY_POINT["rho"] + CITY_POINT["psi"] ** 2 * mean)) ** 0.5)))
        )
    return cases


class Epidemic(NamedTuple):
    network: dict
    states: list[str]
    point: dict
    cases: list[float]
    week: float
    """In the model's unit of time."""
    particles: int


def epidemic(name):
    rng = np.random.default_rng(1)
    if name == "town":
        return Epidemic(TOWN, [*"SIR", "H"], TOWN_POINT, [*map(float, _town_cases(rng))], 1.0, 10_000)
    return Epidemic(CITY, [*"SEIR", "H"], CITY_POINT, [*map(float, _city_cases(rng))], 7 / 365.25, 2000)
