"""The data's last rows as they will stand when all has been reported."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abcsmc.analysis.forecast.paths import Paths, titles_of_states, uncounted_at
from abcsmc.analysis.forecast.starts import Starts, last_rows
from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.synthetic import posterior_source
from abcsmc.distributions.observed import OBSERVED, draw_observed
from abcsmc.distributions.table import MOST_ARGUMENTS
from abcsmc.errors import InputError
from abcsmc.expressions.graph import Node, evaluate, symbol, symbols_in
from abcsmc.expressions.reading import typed_name
from abcsmc.models.clocks import AGE
from abcsmc.models.model import Model
from abcsmc.models.reactions.network import Observation
from abcsmc.models.schedule import Schedule
from abcsmc.numerics.jit import Floats, Integers, compiled
from abcsmc.numerics.streams import STREAM_WORDS, Words, derive_key, generator, rekey
from abcsmc.spec.experiment import Experiment

_STILL_TO_COME = 0.02  # a row that lacks a smaller share counts as complete
_DRAWS_TO_JUDGE = 20
# A random share of such a count has the same distribution, with that share of the mean. So only the rest is drawn.
_THINNED = ("poisson", "negative_binomial")


@compiled
def _draw_each(stream: Words, key: int, distribution: int, arguments: Floats, out: Floats) -> None:
    rekey(stream, key, 0)
    for i in range(len(out)):
        out[i] = draw_observed(distribution, (generator(stream), arguments[i, 0], arguments[i, 1], arguments[i, 2]))


def _arguments(
    model: Model, seen: Observation, schedule: Schedule, theta: Floats, states: Mapping[str, Any], rows: Integers
) -> Floats:
    """As (draw, *rows.shape, argument), for rows that are (unit, row)."""
    network, program = model.definition.network, model.program.network
    assert network
    assert program
    units, values = np.searchsorted(model.definition.first_rows, rows, "right") - 1, dict[Node, Any]()
    for each in symbols_in(seen.arguments):
        if each in program.columns:
            values[each] = theta[:, program.columns[each][0] + units * program.columns[each][1]]
        elif each in network.places:
            values[each] = states[network.state[network.places[each]].label]
        else:
            values[each] = schedule.values(typed_name(each.name), "row")[rows]
    found = [*evaluate(seen.arguments, values), *[0.0] * MOST_ARGUMENTS][:MOST_ARGUMENTS]
    return np.stack([np.broadcast_to(own, (len(theta), *rows.shape)) for own in found], axis=-1).astype(float)


def incomplete_rows(fitted: Experiment, posterior: Posterior) -> dict[str, np.ndarray]:
    """For each column with `incomplete`: which of the data's rows have more to come."""
    model, definition, found = fitted.model, fitted.model.definition, {}
    network, schedule = definition.network, definition.schedule
    for seen in network.observations if network else ():
        if schedule and network and symbol("covariate", AGE) in network.used_by(seen):
            source, rng = posterior_source(fitted, posterior), np.random.default_rng(0)
            theta = np.array([source(int(key)) for key in rng.integers(2**63, size=_DRAWS_TO_JUDGE)])
            # The share does not depend on the state.
            known = theta, dict.fromkeys(definition.state_names, 1.0), np.arange(definition.first_rows[-1])[None]
            now, later = (_arguments(model, seen, own, *known) for own in (schedule, schedule.completed()))
            is_logged = np.array([*OBSERVED[seen.distribution].arguments, "", "", ""][:MOST_ARGUMENTS]) == "log_mean"
            lacks = np.abs(later - now) > _STILL_TO_COME * np.where(is_logged, 1, np.abs(later))
            found[seen.column] = np.asarray(lacks.any(axis=(0, 1, 3)))
    return found


def nowcast(
    fitted: Experiment, theta: Floats, starts: Starts, incomplete: Mapping[str, np.ndarray], seed: int
) -> dict[str, Floats]:
    """The columns and states at the rows of `starts`. A value that is complete stays as it was reported."""
    definition, stream = fitted.model.definition, np.zeros(STREAM_WORDS, np.uint64)
    assert definition.network
    assert definition.schedule
    rows, values = last_rows(definition, next(iter(starts.states.values())).shape[2]), {}
    for seen in definition.network.observations:
        if seen.censoring and definition.censoring[seen.column][rows].any():
            raise InputError(f"{seen.column} is censored in its last rows, so a nowcast has no count to add to.")
        known, reported = (theta, starts.states, rows), definition.outcome[seen.column][rows]
        arguments = _arguments(fitted.model, seen, definition.schedule.completed(), *known)
        is_open = incomplete[seen.column][rows] if seen.column in incomplete else np.zeros(rows.shape, bool)
        is_added_to = is_open & ~np.isnan(reported) & (seen.distribution in _THINNED)
        so_far = _arguments(fitted.model, seen, definition.schedule, *known)[..., 0]
        arguments[..., 0] = np.where(is_added_to, (arguments[..., 0] - so_far).clip(0), arguments[..., 0])
        usable, drawn = np.isfinite(arguments[..., 0]), np.full(arguments.shape[:-1], np.nan)
        own, key = np.empty(usable.sum()), derive_key(seed, "nowcast", seen.column)
        _draw_each(stream, key, list(OBSERVED).index(seen.distribution), arguments[usable], own)
        drawn[usable] = own
        values[seen.column] = np.where(
            is_open | np.isnan(reported), drawn + np.where(is_added_to, reported, 0), reported
        )
    return values | {title: starts.states[name] for name, title in titles_of_states(definition).items()}


def with_past(paths: Paths, fitted: Experiment, past: Mapping[str, Floats], schedule: Schedule | None) -> Paths:
    blank, definition = np.full_like(past[paths.columns[0]], np.nan), fitted.model.definition
    rows = last_rows(definition, blank.shape[2])
    earlier = uncounted_at(definition, rows)
    assert schedule
    assert paths.times is not None
    return replace(
        paths,
        values={name: np.dstack([past.get(name, blank), own]) for name, own in paths.values.items()},
        absent={name: np.hstack([earlier.get(name, rows < 0), own]) for name, own in paths.absent.items()},
        steps=np.arange(1 - blank.shape[2], len(paths.steps) + 1),
        times=np.hstack([schedule.timing.times[rows], paths.times]),
    )
