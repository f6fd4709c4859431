"""The keys of a `model` block that holds reactions."""

import functools
import re
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, model_validator

from abcsmc.models.reactions.network import Method
from abcsmc.models.user.file import OwnModel
from abcsmc.options import Count, Positive

LATER_KEYS: dict[str, Any] = {
    "delays": dict,
    "delay_step": int | float | str,
    "outputs": dict,
    "variables": dict,
    "equilibrate": dict | bool,
}
"""Those that came after the first release with reactions, and what they hold."""


class ReactionModel(OwnModel):
    """Compartments and reactions. Any other key is a constant."""

    compartments: dict[str, Any] = Field(default={})
    """The first size of each, as in {S: N - 1, I: 1, R: 0}."""
    reactions: dict[str, Any] = Field(default={})
    """As in `recovery: I -> R at gamma * I`. The long form is {change, rate, noise_sd, stages, before}."""
    variables: Any = None
    """For `ode`: states of any sign, each given by its derivative, as in {V: {first: -65, rate: (rest - V) / tau}}."""
    observe: dict[str, Any]
    """For each column of the data, a distribution, as in {dist: poisson, mean: recovery}, or an exact expression."""
    delays: Any = None
    """For delayed(reaction, delay), as in {lag: {dist: gamma, mean: 5, sd: 2}}. Or a `table` of chances, or a `sum`."""
    delay_step: Any = None
    """The length of the steps in which delays are counted. By default 1."""
    outputs: Any = None
    """Expressions to store and forecast at each row, as in {infections: infection}. `derived` can use them."""
    method: Method | None = None
    """How the network is run. By default `euler` if there is a `max_dt`, and else `exact`."""
    max_dt: Positive | str | None = None
    """The longest step, such as 1 / 7. `euler` needs it."""
    let: dict[str, Any] = Field(default={})
    """Named expressions."""
    groups: dict[str, Any] = Field(default={})
    """Labels, as in {age: [young, old]}. Every compartment and reaction becomes a vector over them."""
    events: list[Any] = Field(default=[])
    """Sudden changes, as in [{at: 30, set: {S: S / 2}}], or [{rows: AMT > 0, set: {gut: gut + AMT}}]."""
    equilibrate: Any = None
    """For `ode`: begin at the steady state that is reached with these values in place of the usual ones: {dose: 0}."""
    max_events: Count = 10_000_000
    """For `exact`: a run with more events than this between two rows is stopped, and counted as rejected."""
    max_steps: Count = 20_000
    """For `ode`: a run with more steps than this between two rows is stopped, and counted as rejected."""
    ode_tolerance: Annotated[Positive, Field(ge=1e-12, le=0.01)] = 1e-7
    """For `ode`: the error allowed in one step, as a share of each compartment's size."""
    file: str | None = None
    """A Python file with `summaries` or `distance`, which are applied to simulations and to the data."""
    compile: bool = True
    """Compile the functions in `file` with numba."""

    @model_validator(mode="before")
    @classmethod
    def _require_states(cls, block: Any) -> Any:
        for key in (
            () if isinstance(block.get("variables"), dict) and block["variables"] else ("compartments", "reactions")
        ):
            if not block.get(key):
                raise ValueError(
                    f"`{key}` is {'empty' if key in block else 'missing'}. {cls.model_fields[key].description}"
                )
        return block

    @functools.cached_property
    def constants(self) -> dict[str, Any]:
        """A key of a later release is one too if an expression uses it, so that an older spec keeps its meaning."""
        given = [key for key in LATER_KEYS if key in self.model_fields_set]
        words = set(_words_in([value for _, value in self])) if given else set()
        own = [key for key in given if key in words or not isinstance(getattr(self, key), LATER_KEYS[key])]
        return dict(self.model_extra or {}) | {key: getattr(self, key) for key in own}

    def block(self, key: str) -> Any:
        """What one of LATER_KEYS holds, or None if it is not given or is a constant."""
        return None if key in self.constants else getattr(self, key)


def _words_in(given: Any) -> Iterator[str]:
    if isinstance(given, str):
        yield from re.findall(r"\w+", given)
    for item in given.values() if isinstance(given, dict) else given if isinstance(given, list) else ():
        yield from _words_in(item)
