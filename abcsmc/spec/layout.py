"""The top level of a spec."""

import re
from collections import Counter
from typing import Any

from pydantic import ConfigDict, model_validator

from abcsmc import limits
from abcsmc.errors import SpecError
from abcsmc.options import Count, Options, Positive


class Budget(Options):
    simulations: Count | None = None
    """The most calls of the simulator that one task may make."""
    seconds: Positive | None = None
    """The most time that one task may spend sampling."""


class Layout(Options):
    """The blocks are checked one by one, once it is known which model and algorithm they are for."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str | None = None
    """Names the results folder. By default the spec file's stem."""
    model: Any
    """A built-in model by `name`, your own `file`, `reactions`, a `command`, `sbml` or `petab`."""
    data: Any
    """A path, a mapping with `file`, or the values themselves."""
    covariates: Any = None
    """What is known at each time beside the data: a path, or a mapping with `file` or the data's own `columns`."""
    prior: dict[str, Any]
    """A distribution or a fixed value for each parameter."""
    derived: dict[str, str] | None = None
    """Quantities to compute from the parameters."""
    scenarios: dict[str, Any] | None = None
    """Named sets of changes to the future, such as distancing: {model.contact: 0.7}. A fit ignores them."""
    algorithm: Any = None
    """Its `name` and options. By default `auto`, which picks one for the model."""
    budget: Any = None
    """Caps on each task."""
    seeds: Any = None
    """A list such as [1, 2, 3], or text such as 1-20. By default [1]."""
    sweep: dict[str, list[Any]] | None = None
    """Dotted keys, each with a list of values. Every combination is a variant."""
    resources: Any = None
    """What `abcsmc submit` asks of the scheduler."""
    checkpoint_seconds: Positive = 30.0
    """The time between checkpoints."""

    @model_validator(mode="before")
    @classmethod
    def _allow_for_petab(cls, values: Any) -> Any:
        """A problem brings its own data and prior."""
        model = values.get("model")
        return {"data": None, "prior": {}} | values if isinstance(model, dict) and "petab" in model else values


def parse_seeds(given: Any, key: str = "seeds") -> tuple[int, ...]:
    if not isinstance(given, list | str) or not given:
        raise SpecError(key, f"should be a list such as [1, 2, 3] or a range such as 1-20; it is {given!r:.60}")
    seeds: list[int] = []
    items = given.split(",") if isinstance(given, str) else given
    for done, item in enumerate(items, start=1):
        match = re.fullmatch(r"\s*([0-9]{1,18})\s*(?:[-\u2013\u2212]\s*([0-9]{1,18})\s*)?", str(item))
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise SpecError(key, f"{item!r:.60} is neither a whole number of up to 18 digits nor a range such as 5-8")
        span = range(int(match[1]), int(match[2] or match[1]) + 1)
        if len(seeds) + len(span) + len(items) - done > limits.TASKS:  # each item to come adds at least one
            raise SpecError(key, f"this is more than the limit of {limits.TASKS:,} tasks")
        seeds += span
    if repeated := [seed for seed, count in Counter(seeds).items() if count > 1]:
        raise SpecError(key, f"seed {repeated[0]} is given twice, and would only repeat its draws")
    return tuple(seeds)
