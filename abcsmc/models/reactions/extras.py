"""Reading `delays` and `outputs`, a reaction's `stages` and `before`, and an observation's `over` and `incomplete`."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from abcsmc.errors import InputError, SpecError
from abcsmc.expressions.graph import symbol, symbols_in
from abcsmc.expressions.reading import python_name, typed_name
from abcsmc.models.reactions import naming
from abcsmc.models.reactions.counting import LAST
from abcsmc.models.reactions.delays import Delays, names_used
from abcsmc.models.reactions.finishing import Extras
from abcsmc.models.reactions.histories import DELAYED, DelayScope
from abcsmc.models.reactions.naming import at
from abcsmc.models.reactions.settings import ReactionModel
from abcsmc.models.reactions.stages import MOST_STAGES
from abcsmc.models.reactions.surroundings import Surroundings

OBSERVING_KEYS = ("over", "incomplete")


class ExtrasReader:
    """`fixed` gives the value of an expression of constants, from that, its key and its subject in words."""

    def __init__(
        self, settings: ReactionModel, scope: DelayScope, fixed: Callable[[Any, str, str], float], around: Surroundings
    ) -> None:
        self._settings, self._scope, self._fixed, self._around = settings, scope, fixed, around
        self._delays: dict[str, Any] = settings.block("delays") or {}
        given = settings.block("delay_step")
        if given is not None and not self._delays:
            raise SpecError("model.delay_step", "this has no effect without `delays`.")
        step = 1.0 if given is None else self._length(given, "model.delay_step", "the step")
        self.found = Extras(step, scope.arrivals)
        scope.delays = Delays(step, scope, fixed, around)

    def _length(self, given: Any, key: str, subject: str) -> float:
        if not (length := self._fixed(given, key, subject)) > 0:
            raise SpecError(key, f"should be above 0; it is {length:g}")
        return length

    def lets_in_order(self) -> Iterator[str]:
        """The delays are defined on the way, since each kind may use the other."""
        uses = {}
        for name, given in self._delays.items():
            with at(f"model.delays.{name}"):
                uses[name] = list(map(typed_name, names_used(given)))
        try:
            order = naming.in_order(self._settings.let | uses, "model.let")
        except SpecError as error:
            name = error.key.removeprefix("model.let.")
            raise SpecError(f"model.delays.{name}", error.problem) if name in uses else error from None
        for name in order:
            if name in uses:
                self._scope.delays.define(name, self._delays[name])
            else:
                yield name

    def read_reaction(self, name: str, given: Any, shape: Sequence[int]) -> None:
        key = f"model.reactions.{name}"
        if isinstance(given, dict) and "stages" in given:
            count = self._fixed(given["stages"], f"{key}.stages", "the number of stages")
            if count not in range(1, MOST_STAGES + 1):
                raise SpecError(f"{key}.stages", f"should be a whole number from 1 to {MOST_STAGES}; it is {count:g}")
            self.found.stages |= {name: int(count)} if count > 1 else {}
        if isinstance(given, dict) and "before" in given:
            with at(f"{key}.before"):
                rates = self._scope.groups.fitted(self._scope.value(given["before"]), shape, "this reaction")
                if states := [
                    each for each in symbols_in(rates.flat) if each.kind in ("compartment", "count", DELAYED)
                ]:
                    raise InputError(f"'{typed_name(states[0].name)}' has no value before the start.")
            self.found.before |= {
                symbol("count", python_name(name), at_): rates.item(at_) for at_ in np.ndindex(*shape)
            }

    def _read_observation(self, column: str, given: dict[str, Any]) -> None:
        key = f"model.observe.{column}"
        if "over" in given:
            is_last = given["over"] == LAST and LAST not in self._settings.constants
            self.found.over[column] = None if is_last else self._length(given["over"], f"{key}.over", "a window")
        if "incomplete" in given:
            with at(f"{key}.incomplete"):
                if (delays := self._scope.delays.named(given["incomplete"])).size > 1:
                    raise InputError("this delay differs between the groups, and a column needs one.")
            self.found.incomplete[column] = delays.item().chances

    def _read_outputs(self) -> None:
        outputs, groups = self._settings.block("outputs") or {}, self._scope.groups
        naming.check_names({"an output": ("model.outputs", list(outputs))})
        for name, given in outputs.items():
            is_long = isinstance(given, dict) and set(given) == {"value", "over"}
            if is_long:
                self.found.outputs_over[name] = self._length(given["over"], f"model.outputs.{name}.over", "a window")
            with at(f"model.outputs.{name}"):
                terms = groups.spread(self._scope.value(given["value"] if is_long else given))
            for index in np.ndindex(*terms.shape):
                self.found.outputs[groups.label(name, index, [size > 1 for size in terms.shape])] = terms.item(index)

    def read_the_rest(self) -> None:
        """Once all else has been read."""
        for column, given in self._settings.observe.items():
            if isinstance(given, dict):
                self._read_observation(column, given)
        self._read_outputs()
        if unused := [name for name in self._delays if name not in self._scope.delays.used]:
            problem = f"nothing uses this delay. Use it as in delayed(REACTION, {unused[0]}), or remove it."
            raise SpecError(f"model.delays.{unused[0]}", problem)
        if unused := [name for name in self._around.walks if python_name(name) not in self._scope.used]:
            raise SpecError(f"prior.{unused[0]}", "no expression of the network uses this walk.")
