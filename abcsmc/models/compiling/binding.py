"""Writing calls to a model's functions, with each argument matched by name to where its value lives."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from abcsmc.errors import SpecError
from abcsmc.models.compiling.context import Context
from abcsmc.models.compiling.time_sources import TimeSources
from abcsmc.models.definition import EXTRA_ARGUMENTS, LEADING_ARGUMENTS, TIME_OF_ROLE, Definition, is_told
from abcsmc.models.schedule import TIME_ARGUMENTS
from abcsmc.priors.vectors import UNIT, Vector
from abcsmc.text import listed

_GENERATOR_NAMES = ("random_state", "generator", "gen", "rs", "prng")
_MATCHERS = {
    **dict.fromkeys(("initial", "transition", "conditional_state"), "match_state"),
    **dict.fromkeys(("observe", "next_value"), "match_row"),
    "summaries": "match_summaries",
}
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def plain_function(function: Callable[..., Any]) -> Callable[..., Any]:
    """The Python function inside one that is already compiled."""
    return getattr(function, "py_func", function)


def named_arguments(role: str, function: Callable[..., Any]) -> list[inspect.Parameter]:
    """The arguments that follow a role's leading ones."""
    leading = LEADING_ARGUMENTS[role]
    arguments = list(inspect.signature(plain_function(function)).parameters.values())
    first = arguments[: len(leading)]
    wrong_start = "rng" in leading and any(argument.name == "rng" for argument in arguments[1:])
    if len(first) < len(leading) or wrong_start or any(argument.kind not in _POSITIONAL for argument in first):
        name = plain_function(function).__name__
        raise SpecError("model", f"the function should begin `def {name}({', '.join(leading)}, ...)`")
    return [argument for argument in arguments[len(leading) :] if argument.kind != argument.VAR_POSITIONAL]


def keeps_default(argument: inspect.Parameter) -> bool:
    """Whether an argument such as `dt=0.1` has a value of the user's own."""
    return argument.name in TIME_ARGUMENTS and argument.default is not argument.empty


def require_generator_first(role: str, function: Callable[..., Any], taken: Iterable[str]) -> None:
    """Refuse a function written for another tool, whose first argument is not the generator.

    `taken` are the names of the parameters and options.
    """
    leading, function = LEADING_ARGUMENTS[role], plain_function(function)
    names, taken = list(inspect.signature(function).parameters), list(taken)
    if "rng" not in leading or not names or names[0] == "rng":
        return
    generators = [name for name in names[1:] if name in _GENERATOR_NAMES and name not in taken]
    in_one_mapping = len(names) == 1 and names[0] not in _GENERATOR_NAMES and role == "simulate" and taken
    if names[0] in taken or in_one_mapping or (generators and names[0] not in _GENERATOR_NAMES):
        raise SpecError(
            "model",
            f"the function should begin `def {function.__name__}({', '.join(leading)}, ...)`, with a random generator "
            f"first. It then takes the parameters by name ({listed(taken)}), and makes one simulation.",
        )


class Binder:
    """Builds the source of calls, and the context that they read."""

    def __init__(
        self, definition: Definition, parameters: Sequence[str], whole: Iterable[str], vectors: Mapping[str, Vector]
    ) -> None:
        self.definition = definition
        self.parameters, self.vectors = tuple(parameters), vectors
        self._names = {name for name in parameters if name.isidentifier()} | set(vectors)
        self.baked: dict[str, Any] = {}
        self._context = Context()
        self.time_sources = sources = TimeSources(definition, self._context)
        self._used: dict[str, str] = {}
        self._changing: dict[str, str] = {}  # the sources that change from step to step, with a value to start from
        self.all_data = self._pack(definition.data)
        self.data = sources.of_unit(self.all_data)
        """The source of a unit's observed outcome, even where a parameter or option has taken the name `data`."""
        self._places = {"data": self.data, "length": "{1} - {0}".format(*sources.rows())}
        self._places |= {name: self._pack(value) for name, value in definition.constants.items()}
        self._steps = sources.steps() if definition.columns else ""
        for i, name in enumerate(self.parameters):
            if name in self._names:
                self._places[name] = f"int(theta[{i}])" if name in whole else f"theta[{i}]"
        for name, vector in vectors.items():
            self._places[name] = self._vector(vector, whole=name in whole)

    def _vector(self, vector: Vector, *, whole: bool) -> str:
        if vector.group == UNIT:
            return f"{'int' * whole}(theta[{vector.start} + unit])"
        return f"read_only(theta[{vector.start}:{vector.stop}]{'.astype(np.int64)' * whole})"

    def _pack(self, value: Any) -> str:
        return self._context.pack(value) or self._bake(tuple(value) if isinstance(value, list) else value)

    def _bake(self, value: Any) -> str:
        name = f"constant_{len(self.baked)}"
        self.baked[name] = value
        return name

    def context(self) -> np.ndarray:
        return self._context.array()

    def _local(self, source: str) -> str:
        return source if source in self.baked else self._used.setdefault(source, f"at[{len(self._used)}]")

    def arguments(self) -> dict[str, str]:
        """The sources of `at` for the calls written since the last time: at the start, and at a later step."""
        used, self._used = self._used, {}
        first = "".join(f"{self._changing.get(source, source)}, " for source in used)
        later = "".join(f"{source}, " if source in self._changing else f"start[{i}], " for i, source in enumerate(used))
        return {"arguments": f"({first})", "at_step": f"({later})"}

    def matched(self, matcher: str, source: str) -> str:
        """The source of a returned value in the order that is wanted. A built-in model's is in it already."""
        if not self.definition.columns:
            return source
        if matcher == "match_outcome":
            data = self.all_data if self.definition.data.ndim == 2 else self.data  # a unit of one row is still a table
            return f"{matcher}({source}, {self._local(data)}.size, {self._local(self._steps)})"
        return f"{matcher}({source})"

    def takes(self, role: str, name: str) -> bool:
        """Whether the model's function asks for an extra."""
        function = self.definition.functions.get(role)
        asked = function is not None and any(argument.name == name for argument in named_arguments(role, function))
        return asked and name not in self._names and name not in self.definition.constants

    def parameters_of(self, role: str) -> list[int]:
        """The places in theta of the parameters that a function takes, in its order."""
        arguments = named_arguments(role, self.definition.functions[role]) if role in self.definition.functions else []
        names = [self.definition.renamed.get(argument.name, argument.name) for argument in arguments]
        return [self.parameters.index(name) for name in names if name in self.parameters]

    def slope_columns(self) -> tuple[int, str]:
        """How many derivatives `gradient` returns, and the source of the column of theta for number `slope`."""
        columns: list[tuple[int, bool]] = []
        for argument in named_arguments("log_likelihood", self.definition.functions["log_likelihood"]):
            name = self.definition.renamed.get(argument.name, argument.name)
            if (vector := self.vectors.get(name)) and vector.group != UNIT:
                columns += [(column, False) for column in range(vector.start, vector.stop)]
            elif name in self._names:
                columns.append((vector.start, True) if vector else (self.parameters.index(name), False))
        first, by_unit = (
            self._context.pack_for_lookup(each).format("slope") for each in np.array(columns, int).reshape(-1, 2).T
        )
        return len(columns), f"{first} + unit * {by_unit}"

    def _extra(self, role: str, name: str, handed: Sequence[str]) -> str:
        if name in handed or name == "noise":
            return name if name in handed else "rng.standard_normal()"
        if role == "initial":
            return "0"
        self._changing[source := self.time_sources.t()] = "0"
        return self._local(source)

    def _value(self, role: str, name: str) -> str:
        is_varying = bool(self.definition.schedule and name in self.definition.schedule.clocks)
        if name in self._places and not is_varying:
            return self._local(self._places[name])
        source, changes = self.time_sources.argument("observe" if is_varying and role == "next_value" else role, name)
        if is_varying:
            source = f"theta[{source}.astype(np.int64)]" if TIME_OF_ROLE[role] == "rows" else f"theta[int({source})]"
        if changes:
            self._changing[source] = "0.0"
        return self._local(source)

    def call(self, role: str, handed: Sequence[str]) -> str:
        """The source of a call, in a function that is handed the leading arguments and perhaps some extras."""
        sources = list(LEADING_ARGUMENTS[role])
        arguments = named_arguments(role, self.definition.functions[role])
        schedule = self.definition.schedule
        timed = {name for name in (schedule.asked if schedule else ()) if is_told(role, name)}
        for argument in arguments:
            name = self.definition.renamed.get(argument.name, argument.name)
            if argument.kind == argument.VAR_KEYWORD:
                rest = {*self._names, *self.definition.constants, *timed} - {other.name for other in arguments}
                pairs = (f"{key!r}: {self._value(role, key)}" for key in sorted(rest))
                sources.append(f"**{{{', '.join(pairs)}}}")
                continue
            if name in EXTRA_ARGUMENTS.get(role, ()) and self.takes(role, name):
                source = self._extra(role, name, handed)
            elif name == "normal_step" and name in self.definition.functions:
                source = self.call(name, handed)
            elif name in self._places or (name in timed and not keeps_default(argument)):
                source = self._value(role, name)
            else:
                source = self._bake(argument.default)
            sources.append(source if argument.kind in _POSITIONAL else f"{name}={source}")
        call = f"model_{role}({', '.join(sources)})"
        return self.matched(_MATCHERS[role], call) if role in _MATCHERS else call
