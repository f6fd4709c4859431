"""The `scenarios` block: sets of changes to a fit's future. They are no part of the fit."""

from collections.abc import Mapping
from typing import Any

from abcsmc import limits
from abcsmc.errors import SpecError
from abcsmc.spec.yaml_reader import Key

BASELINE = "baseline"
Changes = Mapping[Key, Any]
# These say what the numbers of a stored state mean.
_FIXED_IN_MODEL = ("name", "method", "groups", "delay_step")


def check_change(key: Key, place: str) -> None:
    dotted = ".".join(key)
    if not all(key) or len(key) > limits.SPEC_DEPTH or key[0] not in ("model", "prior", "covariates"):
        examples = "such as model.contact, prior.beta or covariates.file"
        raise SpecError(place, f"`{dotted}` cannot change. Name a key of model, prior or covariates, {examples}.")
    if key in (("model",), ("prior",)):
        raise SpecError(place, f"name what changes by its dotted key, as in {{{dotted}.contact: 0.7}}.")
    if key[0] == "model" and key[1] in _FIXED_IN_MODEL:
        raise SpecError(place, f"`{dotted}` cannot change, since a forecast goes on from the fit's last state.")


def parse_scenarios(given: Any) -> dict[str, Changes]:
    example = "distancing: {model.contact: 0.7}"
    if not isinstance(given, dict | None):
        raise SpecError("scenarios", f"give each a name and its changes, as in `{example}`.")
    scenarios: dict[str, Changes] = {}
    for name, changes in (given or {}).items():
        place = f"scenarios.{name}"
        if name == BASELINE:
            raise SpecError(place, "this is the name of the forecast without changes, which is always made.")
        if not isinstance(changes, dict) or not changes:
            raise SpecError(place, f"should map dotted keys to values, as in `{example}`.")
        scenarios[str(name)] = {tuple(str(dotted).split(".")): value for dotted, value in changes.items()}
        for key in scenarios[str(name)]:
            check_change(key, place)
    return scenarios
