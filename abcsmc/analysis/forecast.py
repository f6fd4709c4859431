"""Forecasts of a state-space model: each stored path goes on from its last state, with its own parameters."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.synthetic import with_fixed_parameters
from abcsmc.analysis.synthetic_tables import SyntheticTable, require_room, unused_name
from abcsmc.errors import InputError
from abcsmc.models import protocol
from abcsmc.models.model import Model
from abcsmc.models.running.state_space_simulation import continue_path
from abcsmc.models.schedule import Schedule
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.streams import derive_key
from abcsmc.spec.experiment import Experiment
from abcsmc.tables.time.covariates import timing_of

_LEVELS = {"q2.5": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q97.5": 0.975}


def _starts(experiment: Experiment, posterior: Posterior) -> tuple[Floats, Floats]:
    """The parameters of each stored path, and its last states as (path, unit, state)."""
    model, place = experiment.model, posterior.place
    names = model.definition.state_names
    if model.definition.only_measured:
        raise InputError("--forecast does not go with a PEtab problem, whose observables belong to its measurements")
    if not model.offers(protocol.PATH):
        lack = "has no `observe` function" if names else "is not one"
        raise InputError(f"--forecast is for state-space models that can simulate, and {model.name} {lack}")
    groups = [states for seed in posterior.seeds if len((states := seed.groups.get("states", {})).get(names[0], ()))]
    if not groups or any(name not in groups[0] for name in names):
        raise InputError(
            f"{place} holds no paths of {', '.join(names)}. Finish a fit such as `pmmh`, with `paths` above 0."
        )
    timing, stored_timing = model.definition.timing_as_json, posterior.origin.timing
    same_rows = all(timing[key] == stored_timing[key] for key in ("times", "first_rows") if timing and stored_timing)
    if model.data_digest != posterior.origin.data_hash or not same_rows:
        raise InputError(f"the paths in {place} end other data than the spec's. Give the spec that it was run from.")
    stored = np.concatenate([group["path_parameters"] for group in groups])
    columns = dict(zip(posterior.origin.labels["parameter"], stored.T, strict=True))
    ends = model.definition.first_rows[1:] - 1
    last = np.dstack([np.concatenate([group[name][:, ends] for group in groups]) for name in names])
    return with_fixed_parameters(experiment, posterior, columns), last


def _ahead(experiment: Experiment, steps: int) -> Model:
    """The model with the forecast's times and covariates."""
    model = experiment.model
    if not (schedule := model.definition.schedule):
        return model
    with experiment.variant.document.located():
        return model.changed(replace(model.definition, schedule=schedule.extended(steps)))


def forecast_paths(
    experiment: Experiment, posterior: Posterior, steps: int, count: int, seed: int
) -> dict[str, Floats]:
    """Each outcome column and then each state, as (count, steps). A panel's units have their steps in turn."""
    theta, last = _starts(experiment, posterior)
    definition, units = experiment.model.definition, last.shape[1]
    require_room(count * steps * units * (len(definition.outcome) + len(definition.state_names)))
    model, first_rows = _ahead(experiment, steps), definition.first_rows[1:] + steps * np.arange(units)
    # Every path is used once before any is used twice.
    order = np.resize(np.random.default_rng(derive_key(seed, "forecast order")).permutation(len(theta)), count)
    futures = [
        continue_path(
            model, theta[path], last[path, unit], row, steps, derive_key(seed, "forecast", index * units + unit)
        )
        for index, path in enumerate(order)
        for unit, row in enumerate(first_rows.tolist())
    ]
    parts = (np.array(part).reshape(count, units * steps, -1) for part in zip(*futures, strict=True))
    states, observations = (np.moveaxis(part, 2, 0) for part in parts)
    paths = dict(zip(definition.outcome, observations, strict=True))
    for name, values in zip(definition.state_names, states, strict=True):
        paths[unused_name(name, paths)] = values
    return paths


def _band(values: Floats) -> Floats:
    """Quantiles that are values of the sample, so counts stay whole and an overflow stays in its tail."""
    if not len(values := values[~np.isnan(values)]):
        return np.full(len(_LEVELS), np.nan)
    return np.quantile(values, list(_LEVELS.values()), method="inverted_cdf")


def _schedule_of_rows(experiment: Experiment) -> Schedule | None:
    """A model that is told no times has none, but its rows may still have dates."""
    definition = experiment.model.definition
    if not definition.schedule and experiment.table.time_names:
        with suppress(InputError):  # times that only such a model can do with
            return Schedule(timing_of(experiment.table, (), repeats=False))
    return definition.schedule


def forecast_table(experiment: Experiment, posterior: Posterior, steps: int, count: int, seed: int) -> SyntheticTable:
    paths = forecast_paths(experiment, posterior, steps, count, seed)
    bands = np.array([_band(at_step) for values in paths.values() for at_step in values.T])
    definition, comments = experiment.model.definition, [f"Quantiles of {count:,} paths."]
    keys = {"step": np.tile(np.arange(1, steps + 1), len(definition.first_rows) - 1)}
    if definition.units:
        keys = {"unit": np.repeat(definition.units, steps), **keys}
    last = f" ({definition.times[-1]})" if definition.times and not definition.units else ""
    comments[0] += f" Steps count from the last row of {'each unit' if definition.units else 'the data'}{last}."
    if schedule := _schedule_of_rows(experiment):
        keys["time"] = np.concatenate([grid.times[-steps:] for grid in schedule.extended(steps).grids])
        if clock := schedule.timing.clock:
            keys["time"] = np.array([clock.text_of(time) for time in keys["time"]])
        comments[0] += " Each is as long as the usual gap between those rows."
    columns = {"quantity": np.repeat(list(paths), len(keys["step"]))}
    columns |= {name: np.tile(values, len(paths)) for name, values in keys.items()}
    lost = int(np.any([np.isnan(values).any(axis=1) for values in paths.values()], axis=0).sum())
    warnings = [f"{lost:,} of {count:,} paths failed or became NaN, and the bands leave them out."] if lost else []
    return SyntheticTable(columns | dict(zip(_LEVELS, bands.T, strict=True)), comments, warnings)
