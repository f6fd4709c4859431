"""A model's routines: ordinary functions between a sampler's flat arrays and the model's own, and the calls they make.

The same routine is compiled, or run as Python in a worker process.
"""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from abcsmc.models import protocol
from abcsmc.models.compiling import calls, path_updates, values
from abcsmc.models.compiling.binding import Binder
from abcsmc.models.compiling.simulations import (
    add_slopes,
    add_terms,
    measure,
    next_row,
    steer,
    steer_proposing,
    summarise,
    summarise_panel,
)
from abcsmc.models.compiling.state_space import fill_path, filter_step
from abcsmc.models.definition import Definition

_PATH, _DENSITIES = ("initial", "transition", "observe"), ("initial", "log_transition", "log_observation")
# With the roles that each needs.
_ROUTINES: dict[int, tuple[Any, tuple[str, ...]]] = {
    protocol.SUMMARISE: (summarise, ("simulate",)),
    protocol.DISTANCE: (measure, ("distance",)),
    protocol.STEER: (steer, ("steered",)),
    protocol.STEER_PROPOSING: (steer_proposing, ("steered_proposing",)),
    protocol.LOG_LIKELIHOOD: (add_terms, ("log_likelihood",)),
    protocol.GRADIENT: (add_slopes, ("log_likelihood", "gradient")),
    protocol.NEXT_VALUE: (next_row, ("next_value",)),
    protocol.BOOTSTRAP_STEP: (filter_step, ("initial", "transition", "log_observation")),
    protocol.GUIDED_STEP: (filter_step, ("initial", "transition", "guided", "log_observation")),
    protocol.PATH: (fill_path, _PATH),
    protocol.START_PATH: (path_updates.start_path, (*_DENSITIES, "transition")),
    protocol.PATH_DENSITY: (path_updates.path_density, _DENSITIES),
    protocol.OFFER_STATES: (path_updates.offer_states, (*_DENSITIES, "transition")),
    protocol.METROPOLIS_SWEEP: (path_updates.metropolis_sweep, (*_DENSITIES, "transition")),
    protocol.GIBBS_SWEEP: (path_updates.gibbs_sweep, (*_DENSITIES, "conditional_state")),
    protocol.GAUSSIAN_TERMS: (path_updates.gaussian_terms, (*_DENSITIES, "conditional_likelihood")),
}
_SWEEPS = range(protocol.START_PATH, protocol.GAUSSIAN_TERMS + 1)
_MODULES = {routine.__module__: routine.__globals__ for routine, _ in _ROUTINES.values()}


def _source(binder: Binder, roles: Collection[str]) -> Iterator[str]:
    """Of all that `calls` declares."""
    definition, columns = binder.definition, len(binder.definition.outcome)
    gaps, states = np.isnan(definition.data).reshape(-1, columns), len(definition.state_names)
    yield f"STATE_SIZE, COLUMNS, REPORTS = {states, columns, len(definition.reports)}"
    yield f"SEVERAL_STATES, SEVERAL_COLUMNS, TABULAR = {states > 1, columns > 1, definition.data.ndim == 2}"
    yield f"HAS_GAPS = {gaps.any() and bool({'simulate', 'observe', 'summaries'} & set(roles))}"
    yield f"PARTLY_MISSING = {bool(definition.columns and (gaps.any(axis=1) != gaps.all(axis=1)).any())}"
    yield f"SIMULATES, SUMMARISES, GUIDED = {'simulate' in roles, 'summaries' in roles, 'guided' in roles}"
    yield f"GAUSSIAN_TERMS = {len(binder.parameters_of('conditional_likelihood'))}"
    yield f"SORTS = {definition.sorts_sample}"
    yield f"NETWORK = {definition.network is not None}"
    yield f"PANEL, MAY_STAND = {bool(definition.units), definition.schedule is not None}"
    yield f"ACCUMULATED = {tuple(map(definition.state_names.index, definition.accumulate))}"
    bodies = binder.time_sources.calls() | {
        "data": binder.data,
        "observation": f"{binder.all_data}{f'.reshape(-1, {columns})' * (columns > 1)}[row]",
        "matched_reports": binder.matched("match_reports", "outcome"),
        "matched_state": binder.matched("match_state", "state"),
        "matched_outcome": binder.matched("match_outcome", "outcome") if "simulate" in roles else "",
    }
    if "gradient" in roles:
        count, bodies["slope_column"] = binder.slope_columns()
        yield f"SLOPES = {count}"
    for name, stub in vars(calls).items():
        if (role := name.removesuffix("_with_noise")) in roles:
            bodies[name] = binder.call(role, list(inspect.signature(stub).parameters)[1:])
    for name, body in (bodies | binder.arguments()).items():
        names = inspect.signature(getattr(calls, name)).parameters
        yield f"def {name}({', '.join(names)}): {'theta, context, unit = given; ' * ('given' in names)}return {body}"


def obstacle(definition: Definition, routine: int) -> str:
    """What keeps a routine from serving a model whose functions would allow it."""
    if definition.units and routine in (*_SWEEPS, protocol.NEXT_VALUE):
        return "a panel"
    if routine not in _SWEEPS or not (definition.schedule or definition.accumulate):
        return ""
    if not definition.schedule or definition.accumulate:
        return "`accumulate`"
    if definition.schedule.timing.is_replicate.any():
        return "`replicates`"
    if not definition.schedule.gaps.all():
        return "a `start` at the first row's time"
    return "several steps to a row (`max_dt`)" * bool((np.diff(definition.first_points) > 1).any())


def write_routines(binder: Binder) -> dict[int, str]:
    """The source of the calls of every routine that the model's functions allow."""
    present, sources = set(binder.definition.functions), {}
    for number, (_, roles) in _ROUTINES.items():
        if number == protocol.SUMMARISE and "simulate" not in present:
            roles = ("summaries",) if binder.definition.network else _PATH
        if present.issuperset(roles) and not obstacle(binder.definition, number):
            used = {*roles, *present.intersection(["summaries"] * (number == protocol.SUMMARISE))}
            sources[number] = "\n".join([f"# routine {number}", *_source(binder, used)])
    return sources


def assemble(number: int, source: str, names: Mapping[str, Any], prepare: Callable[[Any], Any]) -> Callable[..., float]:
    """A copy of a routine that makes one model's calls. `prepare` is applied to each function below it."""
    model = ModuleType("model")
    vars(model).update({**vars(values), **names})
    written: dict[str, Any] = {}
    exec(compile(source, "<routine>", "exec"), vars(model), written)
    vars(model).update({name: prepare(value) if callable(value) else value for name, value in written.items()})
    namespace = {name: value for module in _MODULES.values() for name, value in module.items()}
    namespace |= {name: value for name, value in written.items() if name.isupper()}
    namespace |= {"model": model, "__name__": model.__name__, "INTERPRETED": names.get("INTERPRETED", True)}
    for name, value in namespace.items():
        if isinstance(value, FunctionType) and value.__module__ in _MODULES:
            namespace[name] = prepare(FunctionType(value.__code__, namespace))
    routine = summarise_panel if number == protocol.SUMMARISE and written["PANEL"] else _ROUTINES[number][0]
    return FunctionType(routine.__code__, namespace)
