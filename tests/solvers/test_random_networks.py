"""Seeded random networks, stiff and not, with groups, events and sizes from 1e-12 to 1e12, against scipy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from abcsmc.expressions.derivatives import adjoints
from abcsmc.expressions.graph import ONE, evaluate
from abcsmc.models.reactions.program import network_program
from abcsmc.solvers.ode import slopes_of
from abcsmc.solvers.system import ELAPSED, TIME
from tests.support.networks import Runner, assert_gradient

TIMES, EVENT, SPECIES, GROUPS = [0, 0.7, 2, 5], 1.3, 4, 3


class RandomNetwork:
    """scipy solves it in units in which every size is near 1. abcsmc gets each species on a scale of its own."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.scales = 10.0 ** rng.integers(-12, 13, SPECIES)
        self.first = rng.uniform(0.5, 2, (SPECIES, GROUPS)) * (rng.random((SPECIES, 1)) < 0.7)
        self.contact, self.flows = rng.random((GROUPS, GROUPS)), []
        for j in range(9):
            source, target, other = rng.permutation(SPECIES)[:3]
            speed = rng.uniform(0.2, 2) * (10 ** rng.uniform(2, 6) if seed % 2 and j < 2 else 1)
            self.flows.append((source, target, other, speed, int(rng.integers(4))))

    def slopes(self, time, flat):
        x, change = flat.reshape(SPECIES, GROUPS), np.full((SPECIES, GROUPS), 0.1)
        for source, target, other, speed, kind in self.flows:
            factor = [1, x[other], 1 / (1 + self.contact @ x[other]), 1 + 0.5 * np.sin(3 * time)][kind]
            change[[source, target]] += np.outer([-1, 1], speed * factor * x[source])
        return change.ravel()

    def block(self):
        x = [f"(X{i} / {scale:g})" for i, scale in enumerate(self.scales)]
        reactions = {f"in{i}": f"-> X{i} at 0.1 * {scale:g}" for i, scale in enumerate(self.scales)}
        for j, (source, target, other, speed, kind) in enumerate(self.flows):
            factor = ["1", x[other], f"1 / (1 + contact @ {x[other]})", "(1 + 0.5 * sin(3 * time))"][kind]
            reactions[f"from{j}"] = f"X{source} -> at {speed!r} * {factor} * X{source}"
            reactions[f"to{j}"] = f"-> X{target} at {speed!r} * {factor} * {x[source]} * {self.scales[target]:g}"
        return {
            "groups": {"age": list("abc")},
            "compartments": {f"X{i}": sizes.tolist() for i, sizes in enumerate(self.first * self.scales[:, None])},
            "reactions": reactions,
            "let": {"used": "contact"},
            "events": [{"at": EVENT, "set": {"X0": f"X0 + {self.scales[0]:g}", "X1[b]": 0}}],
            "contact": self.contact.tolist(),
        }

    def expected(self):
        def solved(first, times):
            return solve_ivp(self.slopes, (times[0], times[-1]), first, "LSODA", times[1:], rtol=1e-11, atol=1e-16).y.T

        early = solved(self.first.ravel(), [*TIMES[:2], EVENT])
        after = early[-1].reshape(SPECIES, GROUPS).copy()
        after[0] += 1
        after[1, 1] = 0
        return np.vstack([early[:1], solved(after.ravel(), [EVENT, *TIMES[2:]])]) * np.repeat(self.scales, GROUPS)


@pytest.mark.parametrize("seed", range(16))
def test_the_solution_agrees_with_scipy(seed):
    network = RandomNetwork(seed)
    np.testing.assert_allclose(Runner("method: ode", TIMES, **network.block()).path(), network.expected(), rtol=2e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_jacobian_agrees_with_differences(seed):
    network = RandomNetwork(seed)
    dynamics = network_program(Runner("method: ode", TIMES, **network.block()).definition, [], {}).lowered().dynamics
    scales, x = np.repeat(network.scales, GROUPS), np.random.default_rng(seed).uniform(0.5, 2, SPECIES * GROUPS)
    values = dict(zip(dynamics.states, x * scales, strict=True)) | {TIME: 1.0, ELAPSED: 0.5}
    rows = [adjoints([(slope, ONE)], dynamics.states) for slope in slopes_of(dynamics, list(dynamics.rates))]
    found = np.array([evaluate(row, values) for row in rows]) * scales / scales[:, None]
    differences = [network.slopes(1.5, x + nudge) - network.slopes(1.5, x - nudge) for nudge in 1e-5 * np.eye(len(x))]
    np.testing.assert_allclose(found, np.transpose(differences) / 2e-5, rtol=1e-6, atol=1e-9 * np.abs(found).max())


@pytest.mark.parametrize("seed", range(10))
def test_the_gradient_agrees_with_differences(seed):
    network = RandomNetwork(seed)
    block, names = network.block(), [f"k{j}" for j in range(len(network.flows))]
    for j, name in enumerate(names):
        for side in ("from", "to"):
            block["reactions"][f"{side}{j}"] += f" * {name}"
    seen = " + ".join(f"sum(X{i}) / {scale:g} * {i + 1}" for i, scale in enumerate(network.scales))
    observe = {"y": {"dist": "lognormal", "log_mean": f"log({seen})", "log_sd": 0.1}}
    runner = Runner("method: ode", TIMES, [20], names, observe=observe, ode_tolerance=1e-10, **block)
    assert_gradient(runner, np.ones(len(names)), absolute=1e-4)
