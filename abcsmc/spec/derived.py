"""The `derived` block, and the named quantities of a sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from abcsmc.distributions.families import FIXED
from abcsmc.errors import InputError, SpecError
from abcsmc.expressions.graph import Node, evaluate, substituted, symbol, symbols_in
from abcsmc.numerics.jit import Floats
from abcsmc.priors.blocks import Blocks
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.scope import Expression, column_symbol, names_in
from abcsmc.priors.vectors import Shape, Vector, is_element, is_helper, parameter_of
from abcsmc.spec.names import check_name
from abcsmc.spec.priors import at_key

_OUTPUT = "output"


@dataclass(frozen=True)
class Derived:
    blocks: Blocks
    """The prior's columns, then one for each report, and then those that are derived."""
    first: int

    @cached_property
    def outputs(self) -> list[str]:
        """Those of the model's that it uses."""
        used = symbols_in(column.arguments[0] for column in self.blocks.columns[self.first :])
        return list(dict.fromkeys(each.name for each in used if each.kind == _OUTPUT))

    @property
    def names(self) -> list[str]:
        """Element by element."""
        return [column.name for column in self.blocks.columns[self.first :] if not is_helper(column.name)]

    @cached_property
    def formulas(self) -> dict[str, Node]:
        """Each in terms of the prior's columns, the reports and the outputs."""
        known: dict[Node, Node] = {}
        for index, column in enumerate(self.blocks.columns[self.first :], self.first):
            node = column.arguments[0]
            used = {each: known[each] for each in symbols_in([node]) if each in known}
            known[column_symbol(index)] = substituted([node], used)[0] if used else node
        pairs = zip(self.blocks.columns[self.first :], known.values(), strict=True)
        return {column.name: node for column, node in pairs if not is_helper(column.name)}

    @property
    def vectors(self) -> Mapping[str, Vector]:
        """The prior's too."""
        return self.blocks.vectors

    def at(
        self, theta: Floats, reports: Sequence[Floats], outputs: Mapping[str, Floats] | None = None
    ) -> dict[str, Floats]:
        """Each output is (draw, row). What rests on one that is not given is NaN."""
        if not (own := self.blocks.columns[self.first :]):
            return {}
        given, found = np.column_stack([theta, *reports]).astype(float).T, {}
        values: dict[Node, Any] = {column_symbol(index): column for index, column in enumerate(given)}
        for name in self.outputs:
            rows = self.blocks.names[name].nodes
            values |= zip(rows, outputs[name].T if outputs else np.full(len(rows), np.nan), strict=True)
        for index, column in enumerate(own, self.first):
            node = column.arguments[0]
            value = evaluate([node], {each: values[each] for each in symbols_in([node])})[0]
            values[column_symbol(index)] = found[column.name] = np.full(len(theta), value)
        return {name: found[name] for name in self.names}


def parse_derived(
    block: Mapping[str, str], prior: ParsedPrior, reports: Sequence[str], outputs: Sequence[str] = (), rows: int = 0
) -> Derived:
    """Each of the `outputs` is a vector over all `rows` of the data."""
    blocks = prior.blocks.copy()
    for name in (name for name in outputs if name not in (*blocks.names, *block) and not is_element(name)):
        blocks.names[name] = Expression([symbol(_OUTPUT, name, (row,)) for row in range(rows)], Shape.counted(rows))
    grouped = {parameter_of(name) for name in outputs if is_element(name)} - {*blocks.names, *block}
    for name, text in block.items() if grouped else ():
        with at_key(f"derived.{name}"):
            if used := sorted(grouped & names_in(text)):
                problem = (
                    f"the output {used[0]} has a value for each group, and here it can have only one for each row."
                )
                raise InputError(f"{problem} Add an output for one group, or for the sum(...) of all.")
    for key, name in [*(("model.reports", name) for name in reports), *(("derived", name) for name in block)]:
        check_name(name, key)
        if name in blocks.names:
            raise SpecError(f"{key}.{name}", "this name is taken by a parameter or a report")
        blocks.begin(name)
        with at_key(f"{key}.{name}"):
            blocks.add(FIXED, [blocks.parse(block[name]) if key == "derived" else Expression.of(np.nan)], None)
    return Derived(blocks, prior.table.width + len(reports))
