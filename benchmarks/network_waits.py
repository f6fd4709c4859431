"""How long `abcsmc likelihood` takes, start-up included, on a network that it has not seen before."""

import functools
import json
import math

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

from benchmarks.figures import Figure
from benchmarks.ours import measure_command, new_folder, spec_file

BETA, GAMMA, SUSCEPTIBLE, INFECTED, SIZE = 0.8, 0.3, 100, 2, 20
DAYS = [1, 2, 3, 4, 5]
# What multiplies the rate of recovery, as text and as a function of I. Each differs in form, so none is in the cache.
EDITS = {
    "1": lambda infected: 1,
    "exp(-I / 500)": lambda infected: math.exp(-infected / 500),
    "500 / (500 + I)": lambda infected: 500 / (500 + infected),
    "sqrt(1 + I / 500)": lambda infected: math.sqrt(1 + infected / 500),
}


@functools.cache
def _cache():
    return new_folder()


def _expected_cases(edit, places):
    """Every place has the same course, so one stands for all."""

    def rates(_, state):
        infection = BETA * state[0] * state[1] / SUSCEPTIBLE
        return -infection, infection - GAMMA * state[1] * EDITS[edit](state[1])

    course = solve_ivp(rates, (0, DAYS[-1]), (SUSCEPTIBLE, INFECTED), t_eval=[0, *DAYS], rtol=1e-10, atol=1e-10)
    return -places * np.diff(course.y[0])


def _spec(method, edit, places, cases):
    """An SIR epidemic. Several places lie on a ring, and each has contact with all, and most with the nearest."""
    model, force = {}, f"I / {SUSCEPTIBLE}"
    if places > 1:
        row = [1 + 20 // (1 + min(i, places - i)) for i in range(places)]
        model["groups"] = {"place": [f"p{i}" for i in range(places)]}
        model["contact"] = [np.roll(row, i).tolist() for i in range(places)]
        force = f"(contact @ I) / {SUSCEPTIBLE * sum(row)}"
    mean = "sum(infection)" if places > 1 else "infection"
    model |= {
        "compartments": {"S": SUSCEPTIBLE, "I": INFECTED, "R": 0},
        "reactions": {"infection": f"S -> I at beta * S * {force}", "recovery": f"I -> R at gamma * I * {edit}"},
        "observe": {"cases": {"dist": "negative_binomial", "mean": mean, "size": SIZE}},
        "method": method,
    }
    if method == "euler":
        model["max_dt"] = 0.25
    return {"model": model, "data": {"day": DAYS, "cases": cases}, "prior": {"beta": BETA, "gamma": GAMMA}}


def _likelihood(method, edit, places):
    means = _expected_cases(edit, places)
    cases = [round(mean) for mean in means.tolist()]
    options = () if method == "ode" else ("--particles", 100, "--repeats", 2)
    spec = spec_file(_spec(method, edit, places, cases))
    measured = measure_command("likelihood", spec, "--json", *options, cache=_cache())
    found = json.loads(measured.output)["log_likelihood"]
    assert found is not None, f"the likelihood under {method} is 0"
    if method == "ode":
        right = stats.nbinom.logpmf(cases, SIZE, SIZE / (SIZE + means)).sum()
        assert abs(found - right) < 1e-4, f"the log-likelihood is {found}, and should be {right}"
    return measured


def _after_edits(method, places):
    first, *others = EDITS
    _likelihood(method, first, min(places, 3))  # compiles all that is not the network's own
    return [_likelihood(method, edit, places) for edit in others]


def edited_network():
    """Wall time of `abcsmc likelihood` after an edit to a rate of an SIR model. Filters have 100 particles."""
    for method in ("ode", "euler", "exact"):
        yield Figure(f"`{method}`", [run.seconds for run in _after_edits(method, 1)], " s", at_most=2.7)


def large_network():
    """The same for 999 compartments: 333 places, with a full contact matrix. Memory is the process's peak."""
    for method in ("ode", "euler"):
        runs = _after_edits(method, 333)
        yield Figure(f"`{method}`", [run.seconds for run in runs], " s", at_most=10)
        yield Figure(f"`{method}`: memory", [run.megabytes for run in runs], " MB", at_most=1000)
