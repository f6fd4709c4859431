"""Specs with delays, windows and walks, and what they should give, worked out without the package."""

import textwrap
from pathlib import Path

import numpy as np
from scipy import integrate

from abcsmc.models import protocol
from abcsmc.models.running.state_space_simulation import simulate_path
from abcsmc.spec.experiment import build_experiment
from abcsmc.spec.study import load_study


def write_rows(**columns):
    cells = [["NA" if cell != cell else str(cell) for cell in column] for column in columns.values()]
    Path("rows.csv").write_text("\n".join(map(",".join, [columns, *zip(*cells, strict=True)])))


def dates(first, count):
    return np.datetime64(first) + np.arange(count)


def experiment_of(text, algorithm="mcmc"):
    text = textwrap.dedent(text)
    defaults = {"data": "{file: rows.csv, start: 0}", "prior": "{}", "algorithm": algorithm}
    Path("spec.yaml").write_text(text + "".join(f"\n{k}: {v}" for k, v in defaults.items() if f"\n{k}:" not in text))
    return build_experiment(load_study(Path("spec.yaml")).variants[0])


def theta_at(experiment, **values):
    prior = experiment.prior
    draws = {
        prior.columns[at]: np.array([x]) for name in values for at, x in prior.by_column(name, values[name]).items()
    }
    return prior.theta_of(draws)[0] if draws else np.zeros(prior.table.width)


def path_of(experiment, theta=None, key=0):
    """The states and the observations, by name."""
    definition = experiment.model.definition
    states, observations = simulate_path(experiment.model, theta_at(experiment) if theta is None else theta, key)
    return dict(zip((*definition.state_names, *definition.outcome), (*states.T, *observations.T), strict=True))


def log_likelihood(experiment, theta):
    units = range(len(experiment.model.definition.first_rows) - 1)
    return sum(experiment.model.call(protocol.LOG_LIKELIHOOD, theta, np.empty(0), unit, 0) for unit in units)


def chances(distribution, step=1.0, last=None):
    """By quadrature over the moment within the first step."""
    arrived = []
    while (len(arrived) <= last) if last is not None else (not arrived or arrived[-1] < 0.999):
        arrived.append(integrate.quad(lambda u: distribution.cdf((len(arrived) + u) * step), 0, 1, epsabs=1e-12)[0])
    return np.diff(arrived, prepend=0) / arrived[-1]


def renewal(reproduction, generation, earlier):
    """The counts in each step, after the `earlier` ones."""
    counts, weights = list(earlier), generation[1:] / generation[1:].sum()
    for each in reproduction:
        counts.append(each * np.dot(weights, counts[::-1][: len(weights)]))
    return np.array(counts)
