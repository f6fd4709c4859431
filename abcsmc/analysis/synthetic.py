"""Synthetic data sets and summaries, with the parameters that made them.

When the model rejects a simulation, its parameters are drawn again with it. What is kept then follows the
joint distribution of parameters and data given that there are data, under which Bayes' rule gives the usual
posterior. Keeping the parameters until they succeed would favour those that seldom do.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from time import monotonic
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from abcsmc.analysis.posterior import Posterior
from abcsmc.errors import InputError, SimulatorError
from abcsmc.models import protocol
from abcsmc.models.definition import is_internal
from abcsmc.models.running.state_space_simulation import simulate_path
from abcsmc.models.stored import CANNOT_SIMULATE
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.streams import derive_key
from abcsmc.priors.parameters import Value
from abcsmc.priors.prior import draw_prior
from abcsmc.priors.vectors import is_element, parameter_of
from abcsmc.spec.experiment import Experiment
from abcsmc.tables.inline import ValueColumns
from abcsmc.tables.time.timing import Timing
from abcsmc.text import listed

MOST_ATTEMPTS = 2000
_KEYS = 2**63

Columns = dict[str, Floats]
Source = Callable[[int], Floats | None]
"""Gives the values of all parameters for a key, or None if that draw is of no use."""
Outcome = TypeVar("Outcome")


class Draw(NamedTuple, Generic[Outcome]):
    theta: Floats
    outcome: Outcome
    key: int
    """Of the simulation that was kept."""
    rejected: int
    """How many came before it."""


def for_a_while(numbers: Iterable[int], seconds: float, least: int = 0) -> Iterator[int]:
    """More than `least` of them, and then until the time is up. The first may compile the model, and is not timed."""
    deadline = math.inf
    for position, number in enumerate(numbers):
        yield number
        deadline = min(deadline, monotonic() + seconds)
        if position >= least and monotonic() >= deadline:
            return


def _given_columns(experiment: Experiment, name: str, value: Value) -> dict[int, float]:
    prior, model, parameter = experiment.prior, experiment.model, parameter_of(name)
    values = prior.by_column(name, value)
    low, high = model.definition.bounds.get(parameter, (-math.inf, math.inf))
    if not all(low <= x <= high for x in values.values()):
        raise InputError(f"{model.name} needs this between {low:g} and {high:g}")
    if any(x != round(x) and prior.table.whole[index] for index, x in values.items()):
        raise InputError("this should be a whole number, as its prior says")
    return values


def with_nominal(experiment: Experiment, at: Mapping[str, Value]) -> dict[str, Value]:
    """`at`, and the model's nominal values of the other free parameters."""
    nominal = experiment.model.definition.nominal
    names = dict.fromkeys(map(parameter_of, experiment.prior.free)) if nominal else ()
    return {name: nominal[name] for name in names if name in nominal} | dict(at)


def fixed_at(experiment: Experiment, at: Mapping[str, Value]) -> Experiment:
    """The experiment with some parameters or elements fixed. Priors that depend on them follow."""
    prior, model = experiment.prior, experiment.model
    values: dict[int, float] = {}
    if at and model.definition.stored:
        raise InputError(f"--at: {CANNOT_SIMULATE}")
    for name in sorted(at, key=is_element):  # so an element overrides its whole vector
        try:
            values |= _given_columns(experiment, name, at[name])
        except InputError as error:
            raise InputError(f"--at {name}: {error}") from None
    if fractions := {prior.rules[index].owner for index, x in values.items() if x != round(x)} & model.whole:
        model = model.changed(whole=model.whole - fractions)
    with experiment.variant.document.located():
        return replace(experiment, prior=prior.fixed_at(values) if values else prior, model=model)


def prior_source(experiment: Experiment) -> Source:
    table = experiment.prior.table
    if stored := experiment.model.definition.stored:
        return lambda key: stored.theta[key % len(stored.theta)]

    def draw(key: int) -> Floats | None:
        drawn = draw_prior(table, 1, key)
        return drawn.theta[0] if drawn.log_density[0] > -math.inf else None

    return draw


def with_fixed_parameters(experiment: Experiment, posterior: Posterior, draws: Mapping[str, Floats]) -> Floats:
    """Rows of all parameters: the spec's free ones from a posterior's `draws`, and its fixed ones from the spec."""
    prior = experiment.prior
    if missing := [name for name in prior.free if name not in posterior.origin.bounds]:
        raise InputError(f"{posterior.place} has no draws of {listed(missing)}. Give the spec that it was run from.")
    return prior.theta_of(draws)


def posterior_source(experiment: Experiment, posterior: Posterior) -> Source:
    draws = {name: posterior.values(name) for name in posterior.origin.bounds}
    theta = with_fixed_parameters(experiment, posterior, draws)
    edges = np.cumsum(posterior.weights)
    return lambda key: theta[np.searchsorted(edges, (key + 1) / _KEYS * edges[-1])]


def _first_kept(
    experiment: Experiment, source: Source, run: Callable[[Floats, int], Any], seed: int, index: int
) -> Draw[Any]:
    model = experiment.model
    if not (model.offers(protocol.SUMMARISE) or model.definition.stored):
        needed = "observe" if model.definition.state_names else "simulate"
        raise InputError(f"{model.name} has no `{needed}` function, so it cannot make synthetic data")
    with experiment.variant.document.located():
        for attempt in range(MOST_ATTEMPTS):
            theta = source(derive_key(seed, "synthetic parameters", index, attempt))
            key = derive_key(seed, "synthetic data", index, attempt)
            if theta is not None and (outcome := run(theta, key)) is not None:
                return Draw(theta, outcome, key, attempt)
    raise SimulatorError(
        f"{MOST_ATTEMPTS:,} simulations in a row were rejected by {model.name} or gave NaN. "
        "Choose parameters at which it gives data."
    )


def draw_data(experiment: Experiment, source: Source, seed: int, index: int) -> Draw[Columns]:
    """Data set number `index`, which does not depend on the others. It has the design columns too."""
    return _first_kept(experiment, source, experiment.model.simulate, seed, index)


def draw_with_states(experiment: Experiment, source: Source, seed: int, index: int) -> Draw[Columns]:
    """`draw_data`, with a column for each of the hidden states."""
    model, definition = experiment.model, experiment.model.definition
    if not model.offers(protocol.PATH):
        raise InputError(
            f"--states is for reactions, and for state-space models with `observe`. {model.name} is neither."
        )
    names = [*definition.outcome, *(name + "_state" * (name in definition.outcome) for name in definition.state_names)]
    shown = {*definition.outcome, *(name for name in names if not is_internal(name))}
    needed = [name not in (*definition.uncounted, *definition.outputs) for name in names]

    def simulate(theta: Floats, key: int) -> Columns | None:
        table = np.hstack(simulate_path(model, theta, key)[::-1])
        columns = {name: values for name, values in zip(names, table.T, strict=True) if name in shown}
        return {**definition.design, **columns} if np.isfinite(table[:, needed]).all() else None

    return _first_kept(experiment, source, simulate, seed, index)


def draw_summaries(experiment: Experiment, source: Source, seed: int, index: int) -> Draw[Floats]:
    """The summaries that a sampler would compare with the data's."""
    model = experiment.model

    def summarise(theta: Floats, key: int) -> Floats | None:
        values = model.collect(protocol.SUMMARISE, theta, protocol.SIMULATED_SUMMARIES, key)
        if values is None:
            return None
        if len(values := values[len(model.definition.reports) :]) != len(model.observed):
            if model.definition.on_error == "reject":
                return None
            raise InputError(
                f"a simulation has {len(values)} values to compare, and the data have {len(model.observed)}. "
                "Make the two lengths agree, or give the model a `summaries` function of fixed length."
            )
        return values.copy()

    return _first_kept(experiment, source, summarise, seed, index)


def reports_of(experiment: Experiment, draw: Draw[Any]) -> dict[str, float]:
    """The unobserved quantities of a draw's simulation, found by running it again."""
    model = experiment.model
    if not (names := model.definition.reports):
        return {}
    values = model.collect(protocol.SUMMARISE, draw.theta, protocol.SIMULATED_OUTCOME, draw.key)
    return {} if values is None else dict(zip(names, values.tolist(), strict=False))


def as_inline_data(columns: Mapping[str, Floats], timing: Timing | None = None) -> dict[str, list[float | None]]:
    """Columns as a spec's `data`, which bring their own times, units and covariates if they have any."""
    data = ValueColumns(
        (name, [None if math.isnan(x) else int(x) if x.is_integer() else x for x in map(float, values)])
        for name, values in columns.items()
    )
    data.timing = timing
    return data
