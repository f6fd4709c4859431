"""A model from a `model` block of reactions."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from abcsmc.errors import SpecError
from abcsmc.expressions.graph import symbol, symbols_in
from abcsmc.expressions.reading import python_name
from abcsmc.models.columns import Columns
from abcsmc.models.compiling.binding import named_arguments
from abcsmc.models.definition import Definition
from abcsmc.models.reactions.censoring import with_censoring
from abcsmc.models.reactions.data import observing, require_no_endless_count
from abcsmc.models.reactions.doubts import doubts
from abcsmc.models.reactions.event_rows import check_events, take_event_columns
from abcsmc.models.reactions.network import Network
from abcsmc.models.reactions.parsing import Parser
from abcsmc.models.reactions.settings import LATER_KEYS, ReactionModel
from abcsmc.models.reactions.surroundings import Surroundings
from abcsmc.models.reactions.window_checks import with_clocks
from abcsmc.models.schedule import SLOPE, RowsNeeding, Schedule, read_schedule
from abcsmc.models.user.file import NOT_STATE_NAMES, load_summaries
from abcsmc.models.windows import describe_counts
from abcsmc.tables.censoring import with_limits
from abcsmc.tables.table import Series, Table


def _only_for_ode(network: Network) -> Iterator[tuple[str, str]]:
    """The key of each part that only an ODE can have, and what to do about it."""
    for part in network.compartments:
        if part.signed:
            yield f"model.variables.{part.symbol.name}", "a variable needs `method: ode`."
    for reaction in network.reactions:
        if reaction.reversible:
            yield (
                f"model.reactions.{reaction.name}",
                "a net rate needs `method: ode`. Else write each direction as a reaction.",
            )
    if network.equilibrates:
        yield "model.equilibrate", "a steady state needs `method: ode`. Else set an early `start` under `data`."


def _check_method(network: Network) -> None:
    if network.method != "ode" and (refusal := next(_only_for_ode(network), None)):
        raise SpecError(*refusal)
    if network.method == "euler" and not network.max_dt:
        raise SpecError("model.method", "`euler` needs `max_dt`, the longest step, in the units of the data's times.")
    if network.method == "exact" and (noisy := [each for each in network.reactions if each.noise_sd is not None]):
        key = f"model.reactions.{noisy[0].name}.noise_sd"
        raise SpecError(key, "`exact` cannot put noise on a rate. Set this to 0, or use `method: euler` with `max_dt`.")
    for part in network.state:
        if part.label in NOT_STATE_NAMES:
            block = {"compartment": "compartments", "count": "reactions"}.get(part.symbol.kind, "outputs")
            key = f"model.{block}.{part.label}"
            raise SpecError(key, f"results keep this name for themselves. Use another, such as {part.label}s.")


def _require_events_after_start(network: Network, schedule: Schedule) -> None:
    start = min(grid.start for grid in schedule.grids)
    if network.events and (first := network.events[0]).time + 2 * schedule.slack(first.time) < start:
        problem = f"{first.time:g} is before the compartments start, at {start:g}."
        raise SpecError(f"model.events.{first.entry}.at", f"{problem} Set `start` under `data`.")


def _advice_on_caps(settings: ReactionModel, network: Network) -> str:
    unsettled = "never settled, " * network.equilibrates
    return {
        "exact": f"passed the cap of {settings.max_events:,} events between two rows (`max_events`)",
        "euler": "exploded",
        "ode": f"exploded, {unsettled}or passed the cap of {settings.max_steps:,} steps between two rows (`max_steps`)",
    }[network.method]


def resolved_block(settings: ReactionModel, definition: Definition) -> dict[str, Any]:
    """With its defaults filled in, and each event's fixed times as a list of numbers."""
    network = definition.network
    assert network
    unset = {key for key in ("file", *LATER_KEYS) if getattr(settings, key) is None}
    block = settings.model_dump(exclude=unset) | {"method": network.method}
    times = [[event.time for event in network.events if event.entry == i] for i in range(len(settings.events))]
    pairs = zip(settings.events, times, strict=True)
    return block | {"events": [given if np.inf in at else given | {"at": at} for given, at in pairs]}


def define_from_reactions(
    settings: ReactionModel,
    table: Table,
    folder: Path,
    parameters: Mapping[str, Sequence[str] | None],
    around: Surroundings | None = None,
    imported: Callable[[Sequence[str], Sequence[str]], Network] | None = None,
) -> Definition:
    """`parameters` gives the labels of each vector in the prior, and None for a single number.

    `imported` makes the network in place of the parser, given the covariates and the options of the summaries.
    """
    extra = dict(settings.constants)
    code, own = (
        load_summaries(settings.file, folder, extra, list(parameters), table, "reactions")
        if settings.file
        else (None, {})
    )
    taken = {argument.name for role, function in own.items() for argument in named_arguments(role, function)}
    options = {name: value for name, value in extra.items() if name in taken}
    covariates = [name for name in table.covariate_names if name.isidentifier() and not name.startswith("_")]
    around = around or Surroundings(table)
    network = (
        imported(covariates, list(options))
        if imported
        else Parser(settings, parameters, covariates, list(options), around).network()
    )
    _check_method(network)
    table = replace(table, reaches_steady_state=network.method == "ode").oldest_first()
    table, event_columns = take_event_columns(network, table)
    table, sides = with_limits(table)

    def given(symbols: Any) -> set[str]:
        return {name for name in covariates if symbol("covariate", python_name(name)) in symbols}

    def rows_needing(series: Series) -> RowsNeeding:
        uses = [given(network.used_by(seen)) for seen in observing(network, table, series).observations]
        observed = ~np.isnan(series.values)
        everywhere = taken | given(symbols_in(network.outputs.values()))
        return {
            name: observed[:, [name in own for own in uses]].any(axis=1) for name in set().union(*uses) - everywhere
        }

    continuous = network.method != "euler"
    drifting = given(symbols_in(network.rates)) if continuous else set()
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
        breaks=[event.time for event in network.events if event.time < np.inf],
        periods=[event.every for event in network.events if event.every],
        slopes=bool(drifting),
    )
    assert schedule
    _require_events_after_start(network, schedule)
    network = observing(network, table, series)
    require_no_endless_count(network, schedule)
    outcome = {seen.column: values for seen, values in zip(network.observations, series.values.T, strict=True)}
    schedule = with_clocks(network, schedule, outcome, table)
    if not table.timing:
        sides = {column: sides[name] for column, name in zip(outcome, series.names, strict=True) if name in sides}
        schedule = replace(schedule, timing=replace(schedule.timing, event_columns=event_columns, censoring=sides))
    check_events(network, schedule.timing, table)
    network = with_censoring(network, outcome, schedule.timing.censoring, table)
    table.warnings.extend(dict.fromkeys(doubts(network, schedule, outcome, table.increases)))
    windows = {seen.column: seen.window for seen in network.counting if seen.window}
    for line in describe_counts(schedule, {seen.column: outcome[seen.column] for seen in network.counting}, windows):
        table.tell(line)
    states = tuple(part.label for part in network.state)
    used = {each.name for each in network.symbols if each.kind == "parameter"}
    order = repr([*states, *(reaction.label for reaction in network.reactions)])
    return Definition(
        parameters=tuple(name for name in parameters if python_name(name) in used),
        functions=own,
        outcome=outcome,
        constants=options,
        state_names=states,
        accumulate=tuple(reaction.label for reaction in network.counted),
        schedule=schedule,
        times=series.times,
        columns=Columns.of(table, series, (), states),
        network=network,
        walks=around.walks,
        deterministic=network.method == "ode",
        cause_of_nan=_advice_on_caps(settings, network),
        user_code=code,
        program_digest="" if code else hashlib.sha256(order.encode()).hexdigest(),
        inputs=code.inputs if code else None,
        compile=settings.compile,
        timeout=settings.timeout,
        on_error=settings.on_error,
    )
