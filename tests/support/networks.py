"""Networks from YAML, and their routines called straight from Python."""

import textwrap
from pathlib import Path

import numpy as np

from abcsmc.expressions.graph import evaluate
from abcsmc.models import protocol
from abcsmc.models.reactions.definition import define_from_reactions
from abcsmc.models.reactions.parsing import Parser
from abcsmc.models.reactions.program import network_program
from abcsmc.models.reactions.settings import ReactionModel
from abcsmc.spec.validation import validate
from abcsmc.spec.yaml_reader import parse_yaml
from abcsmc.tables.source import load_table


def _settings(text, changes):
    return validate(ReactionModel, {"observe": {}} | parse_yaml(textwrap.dedent(text), "test")[0] | changes, "model")


def network_of(text, parameters=None, **changes):
    return Parser(_settings(text, changes), parameters or {}).network()


def rates_at(network, sizes, given=()):
    values = {**dict(given), **dict(zip(network.places, map(float, sizes), strict=False))}
    return {
        each.label: float(rate) for each, rate in zip(network.reactions, evaluate(network.rates, values), strict=True)
    }


def generator(seed):
    return np.random.Generator(np.random.SFC64(seed))


class Runner:
    """A network that starts at the first of `times`, and has a row at each of the others. `y` is every row's data."""

    def __init__(self, text, times, y=(1,), parameters=(), edit=None, **changes):
        settings = _settings(text, changes)
        if not settings.observe:
            settings = _settings(text, changes | {"observe": {"y": 0}})
        cells = ",".join("NA" if np.isnan(value) else str(value) for value in y)
        rows = [f"time,{','.join(settings.observe)}", *(f"{float(time)!r},{cells}" for time in times[1:])]
        Path("rows.csv").write_text("\n".join(rows))
        table = load_table({"file": "rows.csv", "time": "time", "start": float(times[0])}, Path())
        self.definition = define_from_reactions(settings, table, Path(), dict.fromkeys(parameters))
        self.definition = edit(self.definition) if edit else self.definition
        program = network_program(self.definition, list(parameters), {})
        self.linked, self._rows = program.link(with_gradient=bool(parameters)), len(times) - 1
        self.names = self.definition.state_names

    def path(self, rng=None, theta=(0.0,)):
        """The states at each row."""
        rows = np.full((self._rows + 1, len(self.names) + len(self.definition.outcome)), np.nan)
        self.linked.call(protocol.PATH, rng or generator(0), np.array(theta, float), rows.ravel(), 0)
        return rows[1:, : len(self.names)]

    def log_likelihood(self, theta):
        return self.linked.call(protocol.LOG_LIKELIHOOD, generator(0), np.array(theta, float), np.empty(0), 0)

    def gradient(self, theta):
        """With the log-likelihood first."""
        found = np.zeros(len(theta))
        return self.linked.call(protocol.GRADIENT, generator(0), np.array(theta, float), found, 0), found

    def step(self, states, point, rng):
        """One step of a filter, of states as (name, particle). Returns the new ones, and their log weights."""
        states = np.array(states, float)
        io = np.concatenate([states.ravel(), np.zeros(states.size + 2 * states.shape[1])])
        self.linked.call(protocol.BOOTSTRAP_STEP, rng, np.zeros(1), io, point)
        return io[states.size : 2 * states.size].reshape(states.shape), io[2 * states.size :][: states.shape[1]]


def single(size, method, times, limits=(), **reactions):
    return Runner("{}", times, compartments={"X": size}, reactions=reactions, method=method, **dict(limits))


def assert_gradient(runner, theta, absolute=1e-6, rests=False):
    """Where a state `rests`, a gradient takes shorter steps, so the values agree only to the solver's tolerance."""
    value, found = runner.gradient(theta)
    assert abs(value - runner.log_likelihood(theta)) <= 1e-10 * abs(value) * rests
    nudges = 1e-5 * np.diag(theta)
    differences = [runner.log_likelihood(theta + nudge) - runner.log_likelihood(theta - nudge) for nudge in nudges]
    assert np.any(differences)
    np.testing.assert_allclose(found * theta, np.array(differences) / 2e-5, rtol=1e-4, atol=absolute)
