"""The future steps of the walks that plain functions take. A network takes its own, as events.

Each walk's elements are copied to the end of theta, with room for more, and the functions are pointed there.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from abcsmc.expressions.graph import evaluate, symbol
from abcsmc.models.clocks import Elements, Periods
from abcsmc.models.model import Model
from abcsmc.models.schedule import Schedule
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.streams import derive_key
from abcsmc.priors.vectors import helper_name
from abcsmc.priors.walks import SETTINGS, Walk, expected_level, from_scale, to_scale
from abcsmc.spec.experiment import Experiment


def _walks(experiment: Experiment, schedule: Schedule) -> Iterator[tuple[str, Walk, Elements]]:
    """Each with the place of its longer copy."""
    first, longest = len(experiment.model.parameters), max(grid.times[-1] - grid.start for grid in schedule.grids)
    for name, walk in experiment.prior.blocks.walks.items():
        if isinstance(clock := schedule.clocks.get(name), Elements):
            count = Periods(walk.every).count(longest)
            yield name, walk, replace(clock, first=first, count=count, stride=count * walk.is_by_unit)
            first += count * _how_many(walk)


def _how_many(walk: Walk) -> int:
    return len(walk.shape.labels) if walk.shape else 1


def on_longer_walks(experiment: Experiment, schedule: Schedule) -> Model:
    """The model on a schedule that runs beyond its data."""
    model, walks = experiment.model, list(_walks(experiment, schedule))
    schedule = replace(schedule, clocks={**schedule.clocks, **{name: clock for name, _, clock in walks}})
    more = [
        helper_name(f"level {i} of {name}") for name, walk, clock in walks for i in range(clock.count * _how_many(walk))
    ]
    definition = replace(model.definition, schedule=schedule)
    return Model(model.name, definition, (*model.parameters, *more), model.whole, model.executable.prior, model.vectors)


def with_future_steps(experiment: Experiment, schedule: Schedule | None, theta: Floats, seed: int) -> Floats:
    """Rows of theta for `on_longer_walks`."""
    columns = list(theta.T)
    first, sd, revert, noise, *latest = inputs = [symbol("walk", "input", (i,)) for i in range(6)]
    for name, walk, clock in _walks(experiment, schedule) if schedule else ():
        levels = [to_scale(walk.scale, each) for each in latest[: walk.order]]
        step = from_scale(walk.scale, expected_level(to_scale(walk.scale, first), revert, levels) + sd * noise)
        for label in range(_how_many(walk)):
            own = [theta[:, walk.place(label, part)[0]] for part in range(len(SETTINGS) + walk.periods)]
            settings, values = own[: len(SETTINGS)], own[len(SETTINGS) :]
            rng = np.random.default_rng(derive_key(seed, f"future of {name}", label))
            while len(values) < clock.count:
                given = *settings, rng.standard_normal(len(theta)), values[-1], values[-2:][0]
                values += evaluate([step], dict(zip(inputs, given, strict=True)))
            columns += values
    return np.column_stack(columns) if len(columns) > theta.shape[1] else theta
