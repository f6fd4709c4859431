"""The paths of a forecast: each draw goes on from its last state, with its own parameters."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abcsmc.analysis.forecast.starts import Starts, last_rows
from abcsmc.analysis.forecast.walks import on_longer_walks, with_future_steps
from abcsmc.analysis.synthetic_tables import require_room, unused_name
from abcsmc.errors import InputError
from abcsmc.expressions.graph import Node, evaluate, symbols_in
from abcsmc.models import protocol
from abcsmc.models.definition import Definition, is_internal
from abcsmc.models.model import Model
from abcsmc.models.reactions.histories import is_count
from abcsmc.models.running.runtime import Runtime, call_once
from abcsmc.models.running.session import borrow_session
from abcsmc.models.schedule import Schedule
from abcsmc.numerics.jit import Floats, Integers, compiled
from abcsmc.numerics.streams import derive_key
from abcsmc.spec.experiment import Experiment
from abcsmc.tables.time.clock import Clock
from abcsmc.tables.time.covariates import timing_of


@dataclass(frozen=True)
class Paths:
    values: Mapping[str, Floats]
    """The data's columns and then the states, each as (draw, unit, step). NaN after a failure."""
    columns: tuple[str, ...]
    """The names among those that are the data's."""
    flows: frozenset[str]
    """Those that can be added up over steps. The others are levels."""
    absent: Mapping[str, np.ndarray]
    """For a column that counts over windows: as (unit, step), where none of them ends."""
    steps: Integers
    """The data's last row is step 0, so a nowcast has those up to 0."""
    units: tuple[str, ...]
    times: Floats | None
    """As (unit, step). None for rows that have none."""
    last_times: Floats | None
    """Of each unit's data."""
    clock: Clock | None

    def exists(self, name: str) -> np.ndarray:
        """As (unit, step)."""
        return ~self.absent.get(name, np.zeros(self.values[name].shape[1:], bool))

    def counted(self, name: str) -> Floats:
        """With 0 where there is no value, for adding up."""
        return np.where(self.exists(name), self.values[name], 0.0)

    @property
    def lost(self) -> int:
        """How many draws failed."""
        return int(np.any([np.isnan(self.counted(name)).any(axis=(1, 2)) for name in self.columns], axis=0).sum())

    def out_of_step(self, per: int) -> list[str]:
        """The columns whose windows neither fill the periods of `per` steps nor end with them."""

        def fits(absent: np.ndarray) -> bool:
            ends = self.steps[~absent]
            fill = not (per % np.diff(ends)).any() and not absent[self.steps % per == 0].any()
            return fill or not (ends % per).any()

        return [name for name, own in self.absent.items() if not all(map(fits, own))]

    def in_periods(self, per: int) -> "Paths":
        """Flows are added up over each `per` steps, and levels are those at the end.

        A column that is out of step has no values, since they would stand under the wrong dates.
        """

        def split(array: np.ndarray) -> np.ndarray:
            return array.reshape(*array.shape[:-1], len(self.steps) // per, per)

        values = {
            name: split(self.counted(name)).sum(axis=-1) if name in self.flows else split(own)[..., -1]
            for name, own in self.values.items()
        }
        absent = {name: np.asarray(split(own).all(axis=-1)) for name, own in self.absent.items()}
        absent |= {name: np.ones_like(absent[name]) for name in self.out_of_step(per)}
        times = None if self.times is None else split(self.times)[..., -1]
        return replace(self, values=values, absent=absent, steps=split(self.steps)[:, -1] // per, times=times)


@compiled
def _go_on(runtime: Runtime, keys: Integers, theta: Floats, rows: Floats, first_rows: Integers) -> None:
    """`rows` has, for each unit, its last state and room for the rows ahead.

    Each row has a stream of its own. Two scenarios then share their random numbers again at every row, however many
    each used in the row before.
    """
    steps = keys.shape[1]
    width = rows.shape[1] // (steps + 1)
    for unit in range(len(first_rows)):
        for step in range(steps):
            pair, row = rows[unit, step * width : (step + 2) * width], first_rows[unit] + step
            if math.isnan(pair[0]) or math.isnan(call_once(runtime, keys[unit, step], protocol.PATH, theta, pair, row)):
                for i in range(width, 2 * width):
                    pair[i] = math.nan
                break


def model_ahead(experiment: Experiment, steps: int) -> Model:
    """With the forecast's times and covariates."""
    model = experiment.model
    if not (schedule := model.definition.schedule):
        return model
    with experiment.variant.document.located():
        return on_longer_walks(experiment, schedule.extended(steps))


def schedule_of_rows(experiment: Experiment) -> Schedule | None:
    """A model that is told no times has none, but its rows may still have dates."""
    definition = experiment.model.definition
    if not definition.schedule and experiment.table.time_names:
        with suppress(InputError):  # times that only such a model can do with
            return Schedule(timing_of(experiment.table, (), repeats=False))
    return definition.schedule


def _flows(definition: Definition) -> set[str]:
    """The states that count what happened since the row before, and the outputs in proportion to such counts."""
    flows, network = set(definition.accumulate), definition.network
    if not network:
        return flows
    rng = np.random.default_rng(0)
    once: dict[Node, Any] = {each: rng.uniform(0.1, 0.9) for each in symbols_in(network.outputs.values())}
    twice = once | {each: 2 * once[each] for each in symbols_in(once) if is_count(each)}
    before, after = (evaluate(list(network.outputs.values()), values) for values in (once, twice))
    doubled = (own for own, a, b in zip(network.outputs, before, after, strict=True) if a and math.isclose(b, 2 * a))
    return flows | {network.state[network.places[own]].label for own in doubled}


def titles_of_states(definition: Definition) -> dict[str, str]:
    """For those that are shown, with the outputs first: a name that no column of the data has."""
    titles = dict.fromkeys(definition.outcome, "")
    for name in dict.fromkeys((*definition.outputs, *definition.state_names)):
        if not (definition.network and is_internal(name)):
            titles[unused_name(name, titles)] = name
    return {name: title for title, name in titles.items() if name}


def uncounted_at(definition: Definition, rows: Integers) -> dict[str, np.ndarray]:
    return {name: own[rows] for name, own in definition.uncounted.items()}


def go_on(
    experiment: Experiment, theta: Floats, starts: Starts, steps: int, seed: int, schedule: Schedule | None
) -> Paths:
    """`schedule` gives the rows their times."""
    definition, model = experiment.model.definition, model_ahead(experiment, steps)
    theta = with_future_steps(experiment, model.definition.schedule, theta, seed)
    names, shown = [*definition.state_names, *definition.outcome], titles_of_states(definition)
    count, units, size = len(theta), len(definition.first_rows) - 1, len(definition.state_names)
    kept = [*range(size, len(names)), *map(names.index, shown)]
    require_room(count * units * steps * len(kept))
    first_rows = last_rows(definition, 1)[:, 0] + 1 + steps * np.arange(units)
    last = np.dstack([starts.states[name][:, :, -1] for name in definition.state_names])
    keys, futures = np.empty((count, units, steps), np.int64), np.empty((len(kept), count, units, steps))
    for step in range(steps):
        keys[:, :, step] = np.random.default_rng(derive_key(seed, "forecast", step)).integers(
            2**63, size=(count, units)
        )
    with borrow_session(model.executable) as session:
        for draw in range(count):
            rows = np.full((units, steps + 1, len(names)), np.nan)
            rows[:, 0, :size] = last[draw]
            session.execute(_go_on, keys[draw], np.array(theta[draw]), rows.reshape(units, -1), first_rows)
            futures[:, draw] = np.moveaxis(rows[:, 1:, kept], 2, 0)
    values = dict(zip([*definition.outcome, *shown.values()], futures, strict=True))
    flows = {*definition.outcome, *(shown[name] for name in _flows(definition) if name in shown)}
    ends = np.array([grid.times[-steps - 1 :] for grid in replace(schedule, ahead=steps).grids]) if schedule else None
    return Paths(
        values=values,
        columns=tuple(definition.outcome),
        flows=frozenset(flows),
        absent=uncounted_at(model.definition, first_rows[:, None] + np.arange(steps)),
        steps=np.arange(1, steps + 1),
        units=definition.units,
        times=None if ends is None else ends[:, 1:],
        last_times=None if ends is None else ends[:, 0],
        clock=schedule.timing.clock if schedule else None,
    )
