"""The model that carries a fit into the future: as it was fitted, or with a scenario's changes."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from abcsmc.analysis.forecast.sources import Sources
from abcsmc.analysis.forecast.starts import require_states
from abcsmc.analysis.synthetic import as_inline_data
from abcsmc.errors import SpecError
from abcsmc.models.definition import Definition
from abcsmc.models.reactions.settings import ReactionModel
from abcsmc.priors.vectors import parameter_of
from abcsmc.spec.experiment import Experiment, build_experiment
from abcsmc.spec.scenarios import BASELINE, Changes
from abcsmc.spec.study import changed
from abcsmc.tables.inline import ValueColumns
from abcsmc.tables.time.timing import Timing
from abcsmc.text import listed


def _future_timing(fitted: Experiment, sources: Sources, changes: Changes) -> Timing | None:
    """None if the fit's own will do."""
    schedule, own = fitted.model.definition.schedule, {key: changes[key] for key in changes if key[0] == "covariates"}
    if not (schedule and schedule.timing.covariates):
        if own:
            raise SpecError("covariates", "the fit used none, so there are none to change.")
        return None
    if not own and not any(len(each.times) for courses in schedule.timing.covariates.values() for each in courses):
        return None
    timing = sources.with_covariates(schedule.timing, own)
    if not own and replace(schedule, timing=timing).as_json()["covariates"] != schedule.as_json()["covariates"]:
        raise SpecError("covariates", "their values up to the last row have changed since the fit. Run the spec again.")
    return timing


def _events_before_the_end(definition: Definition) -> set[tuple[float, frozenset[str]]]:
    if not (definition.network and definition.schedule):
        return set()
    network, end = definition.network, min(grid.times[-1] for grid in definition.schedule.grids)
    early = (event for event in network.events if event.time + 2 * definition.schedule.slack(end) < end)
    return {(event.time, frozenset(network.state[place].label for place in event.sizes)) for event in early}


def require_same_past(fitted: Experiment, future: Experiment, changes: Changes) -> None:
    """Refuse the changes that the draws and their last states could not follow."""
    old, new = fitted.model.definition, future.model.definition
    free = set(map(parameter_of, future.prior.free))
    for key in (key for key in changes if key[0] == "prior"):
        if key[1] in free and not _is_setting_of_walk(fitted, key):
            raise SpecError(".".join(key), "a forecast takes this from the posterior. Give a number to fix it.")
    if unknown := sorted(set(future.prior.free) - set(fitted.prior.free)):
        raise SpecError("prior", f"the fit has no draws of {listed(unknown)}. Give a number.")
    if added := [name for name in new.state_names if name not in (*old.state_names, *new.accumulate, *new.outputs)]:
        raise SpecError(
            "model",
            f"this needs the state `{added[0]}`, which the fit did not keep. Fit a model that has it already, such as "
            "an empty compartment with a rate of 0, or a delay with a longer `max`.",
        )
    if early := _events_before_the_end(new) - _events_before_the_end(old):
        assert new.schedule
        time, clock = min(each[0] for each in early), new.schedule.timing.clock
        when = clock.text_of(time) if clock else f"{time:g}"
        raise SpecError("model.events", f"{when} is before the data's last row, and only the future can be changed.")


def _is_setting_of_walk(fitted: Experiment, key: tuple[str, ...]) -> bool:
    given = fitted.layout.prior.get(key[1])
    return isinstance(given, dict) and given.get("dist") == "random_walk" and key[2:] in (("sd",), ("revert",))


def _with_varying_constants(model: dict[str, Any], fitted: Experiment, changes: Changes) -> dict[str, Any]:
    """A constant that now follows the time or the state goes under `let`, as do the constants that it defines."""
    let, schedule = model.get("let", {}), fitted.model.definition.schedule
    if not (schedule and isinstance(let, dict)):
        return model
    varying = {"time", *let, *schedule.timing.covariates}
    varying |= set(map(parameter_of, (*fitted.prior.names, *fitted.model.definition.state_names)))
    uses = {
        name: set(re.findall(r"\b[^\W\d]\w*", value))
        for name, value in model.items()
        if isinstance(value, str) and name not in ReactionModel.model_fields
    }
    moved = {name: model[name] for name in uses if ("model", name) in changes and uses[name] & varying}
    while found := [name for name in uses if name not in moved and not uses[name].isdisjoint(moved)]:
        moved |= {name: model[name] for name in found}
    return {name: model[name] for name in model if name not in moved} | {"let": let | moved} if moved else model


def _future_of(fitted: Experiment, sources: Sources, changes: Changes, title: str) -> Experiment:
    """`fitted` is the experiment behind a result. `title` begins the message of any fault."""
    variant = replace(fitted.variant, document=replace(fitted.variant.document, source=title))
    with variant.document.located():
        values = changed(variant.base, {key: changes[key] for key in changes if key[0] != "covariates"})
        if fitted.model.definition.network:
            values["model"] = _with_varying_constants(values["model"], fitted, changes)
        if timing := _future_timing(fitted, sources, changes):
            values["data"] = ValueColumns(values["data"])
            values["data"].timing = timing
        elif not changes:
            return fitted
        future = build_experiment(
            replace(variant, base=values | {"derived": {}}), as_fitted=not changes, spare=fitted.prior.names
        )
        require_same_past(fitted, future, changes)
    return future


def futures_of(
    fitted: Experiment, sources: Sources, scenarios: Mapping[str, Changes], shared: Changes
) -> dict[str, Experiment]:
    """The baseline and each scenario, all with the `shared` changes."""
    document = sources.document
    futures = {BASELINE: _future_of(fitted, sources, shared, document.source + ", with --set" * bool(shared))}
    for name, changes in scenarios.items():
        title = f"{document.locate(f'scenarios.{name}')}, in the scenario {name}"
        futures[name] = _future_of(fitted, sources, {**shared, **changes}, title)
    return futures


def check_scenarios(experiment: Experiment) -> list[str]:
    """Before any fit: raise what a forecast would, and return the scenarios' names."""
    variant, definition = experiment.variant, experiment.model.definition
    sources = Sources(variant.document, {key: variant.values.get(key) for key in ("data", "covariates")})
    if scenarios := sources.scenarios:
        require_states(experiment.model)
        data = as_inline_data(definition.outcome, definition.schedule.timing if definition.schedule else None)
        document = replace(variant.document, lines={}, overrides={})
        as_stored = replace(variant, document=document, base=experiment.values_for(data), changes={})
        futures_of(replace(experiment, variant=as_stored), sources, scenarios, {})
    return list(scenarios)
