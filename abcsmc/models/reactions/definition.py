"""A model from a `model` block of reactions."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from abcsmc.errors import SpecError
from abcsmc.models.columns import Columns
from abcsmc.models.compiling.binding import named_arguments
from abcsmc.models.definition import LEADING_ARGUMENTS, Definition
from abcsmc.models.reactions.data import observing
from abcsmc.models.reactions.doubts import doubts
from abcsmc.models.reactions.laws import EXACTLY
from abcsmc.models.reactions.loading import load_source
from abcsmc.models.reactions.network import Network
from abcsmc.models.reactions.parsing import Parser
from abcsmc.models.reactions.reading import python_name
from abcsmc.models.reactions.settings import ReactionModel
from abcsmc.models.reactions.source import write_source
from abcsmc.models.reactions.terms import Symbol, reached
from abcsmc.models.reactions.writer import CONSTANTS
from abcsmc.models.schedule import SLOPE, RowsNeeding, Schedule, read_schedule
from abcsmc.models.user.file import NOT_STATE_NAMES, load_summaries
from abcsmc.models.windows import describe_counts
from abcsmc.tables.table import Series, Table


def _check_method(network: Network) -> None:
    if network.method == "euler" and not network.max_dt:
        raise SpecError("model.method", "`euler` needs `max_dt`, the longest step, in the units of the data's times.")
    if network.method == "exact" and (noisy := [each for each in network.reactions if each.noise_sd is not None]):
        key = f"model.reactions.{noisy[0].name}.noise_sd"
        raise SpecError(key, "`exact` cannot put noise on a rate. Set this to 0, or use `method: euler` with `max_dt`.")
    for part in network.state:
        if part.label in NOT_STATE_NAMES:
            key = f"model.{'compartments' if part.symbol.kind == 'compartment' else 'reactions'}.{part.label}"
            raise SpecError(key, f"results keep this name for themselves. Use another, such as {part.label}s.")


def _event_constants(network: Network, schedule: Schedule) -> dict[str, Any]:
    """Each time is a little late, so that it lies within the step that begins with it."""
    if not network.events:
        return {}
    times = np.array([event.time for event in network.events])
    times += 2 * schedule.slack(times)
    if times[0] < (start := min(grid.start for grid in schedule.grids)):
        problem = f"{network.events[0].time:g} is before the compartments start, at {start:g}."
        raise SpecError(f"model.events.{network.events[0].entry}.at", f"{problem} Set `start` under `data`.")
    entries = [event.entry for event in network.kinds_of_event]
    return {"_event_times": times, "_event_kinds": [entries.index(event.entry) for event in network.events]}


def _advice_on_caps(settings: ReactionModel, network: Network) -> str:
    return {
        "exact": f"passed the cap of {settings.max_events:,} events between two rows (`max_events`)",
        "euler": "exploded",
        "ode": f"exploded, or passed the cap of {settings.max_steps:,} steps between two rows (`max_steps`)",
    }[network.method]


def resolved_block(settings: ReactionModel, definition: Definition) -> dict[str, Any]:
    """With its defaults filled in, and the times of each event as a list of numbers."""
    network = definition.network
    assert network
    block = settings.model_dump(exclude=None if settings.file else {"file"}) | {"method": network.method}
    times = [[event.time for event in network.events if event.entry == i] for i in range(len(settings.events))]
    return block | {"events": [given | {"at": at} for given, at in zip(settings.events, times, strict=True)]}


def define_from_reactions(
    settings: ReactionModel, table: Table, folder: Path, parameters: Mapping[str, Sequence[str] | None]
) -> Definition:
    """`parameters` gives the labels of each vector in the prior, and None for a single number."""
    extra = dict(settings.model_extra or {})
    code, own = (
        load_summaries(settings.file, folder, extra, list(parameters), table, "reactions")
        if settings.file
        else (None, {})
    )
    taken = {argument.name for role, function in own.items() for argument in named_arguments(role, function)}
    options = {name: value for name, value in extra.items() if name in taken}
    covariates = [name for name in table.covariate_names if name.isidentifier() and not name.startswith("_")]
    network = Parser(settings, parameters, covariates, list(options)).network()
    _check_method(network)

    def given(symbols: Any) -> set[str]:
        return {name for name in covariates if Symbol("covariate", python_name(name)) in symbols}

    def rows_needing(series: Series) -> RowsNeeding:
        uses = [given(network.used_by(seen)) for seen in observing(network, table, series).observations]
        observed = ~np.isnan(series.values)
        return {name: observed[:, [name in own for own in uses]].any(axis=1) for name in set().union(*uses) - taken}

    continuous = network.method != "euler"
    drifting = given(reached(network.rates, network.lets)) if continuous else set()
    slopes = {name + SLOPE for name in drifting}
    series, schedule = read_schedule(
        table,
        {
            "time",
            "dt",
            *given(network.symbols),
            *slopes,
            *taken.intersection(("times", "start", *covariates)) - set(options),
        },
        stepwise=True,
        moving={"time", "dt", *given(network.moving_symbols), *slopes},
        arguments=covariates,
        needed=rows_needing,
        max_dt=network.max_dt,
        breaks=[event.time for event in network.events],
        slopes=bool(drifting),
    )
    assert schedule
    network = observing(network, table, series)
    outcome = {seen.column: values for seen, values in zip(network.observations, series.values.T, strict=True)}
    table.warnings.extend(dict.fromkeys(doubts(network, schedule, outcome, table.increases)))
    for line in describe_counts(schedule, {seen.column: outcome[seen.column] for seen in network.counting}):
        table.tell(line)
    courses = schedule.timing.covariates
    source = write_source(
        network, sorted(python_name(name) for name in drifting if any(c.linear for c in courses[name]))
    )
    functions = {role: function for role, function in vars(load_source(source)).items() if role in LEADING_ARGUMENTS}
    is_ode = network.method == "ode"
    if is_ode and any(seen.law == EXACTLY for seen in network.observations):
        functions = {role: function for role, function in functions.items() if not role.startswith("log_observation")}
    constants = {
        CONSTANTS: np.array(list(network.constants.values()) or [0.0]),
        "_max_events": settings.max_events,
        "_max_steps": settings.max_steps,
        "_ode_tolerance": settings.ode_tolerance,
    }
    states = tuple(part.label for part in network.state)
    used = {symbol.name for symbol in network.symbols if symbol.kind == "parameter"}
    order = repr([*states, *(reaction.label for reaction in network.reactions)])
    return Definition(
        parameters=tuple(name for name in parameters if python_name(name) in used),
        functions=functions | own,
        renamed={
            python_name(name) + end: name + end
            for name in (*parameters, *covariates)
            for end in ("", SLOPE)
            if python_name(name) != name
        },
        outcome=outcome,
        constants=constants | _event_constants(network, schedule) | options,
        state_names=states,
        accumulate=tuple(reaction.label for reaction in network.counted),
        schedule=schedule,
        times=series.times,
        columns=Columns.of(table, series, (), states),
        network=network,
        source=source,
        deterministic=is_ode,
        cause_of_nan=_advice_on_caps(settings, network),
        user_code=code,
        program_digest="" if code else hashlib.sha256(order.encode()).hexdigest(),
        inputs=code.inputs if code else None,
        compile=settings.compile,
        timeout=settings.timeout,
        on_error=settings.on_error,
    )
