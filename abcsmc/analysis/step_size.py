"""Whether a model's `max_dt` is short enough: its simulated data should not change when the steps are halved."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abcsmc.analysis.solver_check import solver_warning, solves_an_ode
from abcsmc.analysis.synthetic import for_a_while, prior_source
from abcsmc.errors import InputError
from abcsmc.models import protocol
from abcsmc.models.model import Model
from abcsmc.models.running.session import close_sessions
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.streams import derive_key
from abcsmc.solvers.system import DT
from abcsmc.spec.experiment import Experiment
from abcsmc.text import figure, listed

_CANDIDATES, _PAIRS = 200, 400  # 400 pairs show a shift of a third of a standard deviation
_FEWEST_PAIRS, _SECONDS = 20, 3.0  # for each of the two stages
_FALSE_ALARMS = 1e-4  # over all rows and columns
_LEAST_CHANGE = 0.02  # of a mean, since a model with little noise shows any change at all


def _simulate(model: Model, theta: Floats, key: int) -> Floats | None:
    columns = model.simulate(theta, key)
    return None if columns is None else np.column_stack([columns[name] for name in model.definition.outcome])


def _fitting_parameters(model: Model, source: Callable[[int], Floats | None]) -> Floats | None:
    """The draw from the prior that comes nearest to the data, since steps matter little far from the posterior."""
    data, best, nearest = np.arcsinh(np.column_stack(list(model.definition.outcome.values()))), None, np.inf
    for index in for_a_while(range(_CANDIDATES), _SECONDS, 1):
        theta = source(derive_key("halving parameters", index))
        simulated = None if theta is None else _simulate(model, theta, derive_key("halving candidate", index))
        if simulated is not None and (distance := np.nansum(np.abs(np.arcsinh(simulated) - data))) < nearest:
            best, nearest = theta, distance
    return best


def _compare(experiment: Experiment, finer: Model) -> str | None:
    from scipy.stats import mannwhitneyu  # slow to import, and most models have no steps

    model = experiment.model
    if (theta := _fitting_parameters(model, prior_source(experiment))) is None:
        return None
    pairs = [
        [_simulate(each, theta, derive_key("halving", index, side)) for side, each in enumerate((model, finer))]
        for index in for_a_while(range(_PAIRS), _SECONDS, _FEWEST_PAIRS)
    ]
    whole, halved = (np.array([table for table in side if table is not None]) for side in zip(*pairs, strict=True))
    if min(len(whole), len(halved)) < _FEWEST_PAIRS:
        return None
    before, after = whole.mean(axis=0), halved.mean(axis=0)
    with np.errstate(all="ignore"):
        chances = mannwhitneyu(whole, halved, method="asymptotic").pvalue
    changed = (chances * chances.size < _FALSE_ALARMS) & (np.abs(after - before) > _LEAST_CHANGE * np.abs(before))
    if not changed.any():
        return None
    row, column = np.unravel_index(np.where(changed, chances, 1).argmin(), chances.shape)
    values = listed([f"{name} = {value:.3g}" for name, value in zip(model.parameters, theta, strict=True)], 6)
    return (
        f"Halving `max_dt` changes the results: the mean of {list(model.definition.outcome)[column]} in row {row + 1} "
        f"goes from {figure(before[row, column], 3)} to {figure(after[row, column], 3)}"
        f"{f', at {values}' * bool(values)}. The estimates will depend on the steps' length. "
        "Lower `max_dt`, unless such steps are part of the model."
    )


def step_warning(experiment: Experiment) -> str | None:
    if solves_an_ode(model := experiment.model):
        theta = _fitting_parameters(model, prior_source(experiment))
        if doubt := solver_warning(model, [] if theta is None else [theta], is_fitted=False):
            return doubt
    return _halving_warning(experiment)


def _halving_warning(experiment: Experiment) -> str | None:
    model, schedule = experiment.model, experiment.model.definition.schedule
    if not schedule or not schedule.max_dt or not model.offers(protocol.PATH):
        return None
    if (network := model.definition.network) and network.method != "euler" and DT not in network.moving_symbols:
        return None
    try:
        # A gap that is shorter than `max_dt` already is halved too.
        halved = replace(schedule, max_dt=min(schedule.max_dt, schedule.gaps.max()) / 2)
        finer = model.changed(replace(model.definition, schedule=halved))
    except InputError:  # too many steps to hold
        return None
    try:
        return _compare(experiment, finer)
    finally:
        close_sessions(model.program)
        close_sessions(finer.program)
