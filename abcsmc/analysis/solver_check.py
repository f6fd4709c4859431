"""Whether an ODE is solved finely enough: a far finer solution should give the same states and the same likelihood."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from abcsmc.analysis.synthetic import for_a_while
from abcsmc.errors import AbcsmcError
from abcsmc.models import protocol
from abcsmc.models.model import Model
from abcsmc.models.running.session import close_sessions
from abcsmc.models.running.state_space_simulation import simulate_path
from abcsmc.numerics.jit import Floats
from abcsmc.solvers.system import DT
from abcsmc.text import figure, listed

_FINER, _FINEST = 1e-3, 1e-12  # of the tolerance
_CUTS, _MOST_STEPS = 100, 50_000  # of a usual gap between rows, and in all
_SECONDS = 2.0
_LARGEST_SHARE = 0.005  # by which an observed state may differ
_NEGLIGIBLE = 1e-12  # of a state's own peak
_LARGEST_SHIFT = 0.2  # of the log-likelihood, near the posterior


def solves_an_ode(model: Model) -> bool:
    return bool((network := model.definition.network) and network.method == "ode")


def _finer(model: Model) -> Model:
    """Short steps find a pulse that follows a state, which no bound on the time's part in a rate can show."""
    network, schedule = model.definition.network, model.definition.schedule
    assert network
    assert schedule
    tolerance, steps = max(_FINER * network.limits.tolerance, _FINEST), 10 * network.limits.steps
    limits = network.limits._replace(tolerance=tolerance, steps=steps, thorough=True)
    gaps = schedule.gaps[(schedule.gaps > 0) & (schedule.gaps < math.inf)]
    if len(gaps) and DT not in network.moving_symbols:
        longest = max(float(np.median(gaps)) / _CUTS, gaps.sum() / _MOST_STEPS)
        schedule = replace(schedule, max_dt=min(longest, schedule.max_dt or math.inf))
    return model.changed(replace(model.definition, network=replace(network, limits=limits), schedule=schedule))


def _log_likelihood(model: Model, theta: Floats) -> float:
    units = range(len(model.definition.first_rows) - 1)
    return sum(model.call(protocol.LOG_LIKELIHOOD, theta, np.empty(0), unit, 0) for unit in units)


def _difference(model: Model, finer: Model, theta: Floats, *, is_fitted: bool) -> str | None:
    network = model.definition.network
    assert network
    usual, fine = (simulate_path(each, theta, 0)[0] for each in (model, finer))
    observed = {each for seen in network.observations for each in network.used_by(seen)}
    is_signed = np.array(
        [getattr(part, "signed", False) or getattr(part, "reversible", False) for part in network.state]
    )
    with np.errstate(all="ignore"):
        sizes = np.maximum(np.abs(usual), np.abs(fine))
        floors = np.maximum(np.fmax.reduce(sizes) * np.where(is_signed, 1, _NEGLIGIBLE), _FINEST * is_signed)
        shares = np.nan_to_num(np.abs(usual - fine) / np.maximum(sizes, floors))
    shares *= [each in observed for each in network.places]
    if shares.max() > _LARGEST_SHARE:
        row, place = np.unravel_index(shares.argmax(), shares.shape)
        values = (figure(float(each[row, place]), 4) for each in (usual, fine))
        return f"{network.state[place].label} in row {row + 1} goes from {' to '.join(values)}"
    if is_fitted and model.offers(protocol.LOG_LIKELIHOOD):
        before, after = (_log_likelihood(each, theta) for each in (model, finer))
        if abs(after - before) > _LARGEST_SHIFT:
            return f"the log-likelihood goes from {before:.2f} to {after:.2f}"
    return None


def solver_warning(model: Model, thetas: Iterable[Floats], *, is_fitted: bool) -> str | None:
    """`is_fitted` says that the parameters are draws from the posterior."""
    finer, thetas = _finer(model), list(thetas)
    try:
        for index in for_a_while(range(len(thetas)), _SECONDS, 1):
            if difference := _difference(model, finer, thetas[index], is_fitted=is_fitted):
                pairs = zip(model.parameters, thetas[index], strict=True)
                values = listed([f"{name} = {value:.3g}" for name, value in pairs], 6)
                return (
                    f"A finer solution of the ODE differs: {difference}{f', at {values}' * bool(values)}. Set `max_dt` "
                    "below the length of the shortest pulse in a rate, or lower `ode_tolerance`."
                )
    except AbcsmcError:  # a model's own failures are reported where it is run
        pass
    finally:
        close_sessions(model.program)
        close_sessions(finer.program)
    return None
