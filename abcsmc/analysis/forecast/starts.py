"""Where forecasts begin: draws of the parameters, each with the states that it gives the data's last rows."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.synthetic import with_fixed_parameters
from abcsmc.arrays import Floats, Integers
from abcsmc.errors import InputError
from abcsmc.models import protocol
from abcsmc.models.definition import Definition
from abcsmc.models.model import Model
from abcsmc.models.running.state_space_simulation import simulate_path
from abcsmc.numerics.streams import derive_key
from abcsmc.numerics.weights import systematic_resample
from abcsmc.spec.experiment import Experiment


class Starts(NamedTuple):
    parameters: Mapping[str, Floats]
    states: Mapping[str, Floats]
    """Each as (draw, unit, row), up to the last row."""
    distinct: int
    """How many paths the draws share."""


def require_states(model: Model) -> None:
    if model.definition.only_measured:
        raise InputError("a forecast does not go with a PEtab problem, whose observables belong to its measurements")
    if not model.offers(protocol.PATH):
        lack = "has no `observe` function" if model.definition.state_names else "is neither"
        raise InputError(
            f"a forecast is for reactions, and for state-space models that can simulate. {model.name} {lack}."
        )


def last_rows(definition: Definition, count: int) -> Integers:
    """As (unit, row)."""
    return definition.first_rows[1:, None] + np.arange(-count, 0)


def stored_starts(experiment: Experiment, posterior: Posterior, count: int, seed: int, rows: int = 1) -> Starts:
    """From the paths that the fit kept."""
    model, place = experiment.model, posterior.place
    names = model.definition.state_names
    groups = [states for each in posterior.seeds if len((states := each.groups.get("states", {})).get(names[0], ()))]
    if not groups or any(name not in groups[0] for name in names):
        raise InputError(
            f"{place} holds no paths of {', '.join(names):.200}. Finish a fit such as `pmmh`, with `paths` above 0."
        )
    timing, stored_timing = model.definition.timing_as_json, posterior.origin.timing
    same_rows = all(timing[key] == stored_timing[key] for key in ("times", "first_rows") if timing and stored_timing)
    if model.data_digest != posterior.origin.data_hash or not same_rows:
        raise InputError(f"the paths in {place} end other data than the spec's. Give the spec that it was run from.")
    theta, kept = np.concatenate([group["path_parameters"] for group in groups]), last_rows(model.definition, rows)
    # Every path is used once before any is used twice.
    order = np.resize(np.random.default_rng(derive_key(seed, "forecast order")).permutation(len(theta)), count)
    states = {name: np.concatenate([group[name][:, kept] for group in groups])[order] for name in names}
    parameters = dict(zip(posterior.origin.labels["parameter"], theta[order].T, strict=True))
    return Starts(parameters, states, min(count, len(theta)))


def starts_of(fitted: Experiment, posterior: Posterior, count: int, seed: int, rows: int = 1) -> Starts:
    """A deterministic model is solved again, so that any fit will do and all of its draws can serve."""
    definition, rng = fitted.model.definition, np.random.default_rng(derive_key(seed, "forecast order"))
    if not definition.deterministic:
        return stored_starts(fitted, posterior, count, seed, rows)
    order = rng.permutation(systematic_resample(posterior.weights, count, rng))
    parameters = {name: posterior.values(name)[order] for name in posterior.origin.bounds}
    kept, thetas = last_rows(definition, rows), with_fixed_parameters(fitted, posterior, parameters)
    paths = np.array([simulate_path(fitted.model, theta, 0)[0][kept] for theta in thetas])
    states = dict(zip(definition.state_names, np.moveaxis(paths, 3, 0), strict=True))
    return Starts(parameters, states, len(set(order.tolist())))
