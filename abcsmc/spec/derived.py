"""The `derived` block, and the named quantities of a sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from abcsmc.distributions.families import FIXED
from abcsmc.errors import SpecError
from abcsmc.expressions.graph import evaluate, symbols_in
from abcsmc.numerics.jit import Floats
from abcsmc.priors.blocks import Blocks
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.scope import Expression, column_symbol
from abcsmc.priors.vectors import Vector, is_helper
from abcsmc.spec.names import check_name
from abcsmc.spec.priors import at_key


@dataclass(frozen=True)
class Derived:
    blocks: Blocks
    """The prior's columns, then one for each report, and then those that are derived."""
    first: int

    @property
    def names(self) -> list[str]:
        """Element by element."""
        return [column.name for column in self.blocks.columns[self.first :] if not is_helper(column.name)]

    @property
    def vectors(self) -> Mapping[str, Vector]:
        """The prior's too."""
        return self.blocks.vectors

    def at(self, theta: Floats, reports: Sequence[Floats]) -> dict[str, Floats]:
        if not (own := self.blocks.columns[self.first :]):
            return {}
        given, found = np.column_stack([theta, *reports]).astype(float).T, {}
        values = {column_symbol(index): column for index, column in enumerate(given)}
        for index, column in enumerate(own, self.first):
            node = column.arguments[0]
            value = evaluate([node], {each: values[each] for each in symbols_in([node])})[0]
            values[column_symbol(index)] = found[column.name] = np.full(len(theta), value)
        return {name: found[name] for name in self.names}


def parse_derived(block: Mapping[str, str], prior: ParsedPrior, reports: Sequence[str]) -> Derived:
    blocks = prior.blocks.copy()
    for key, name in [*(("model.reports", name) for name in reports), *(("derived", name) for name in block)]:
        check_name(name, key)
        if name in blocks.names:
            raise SpecError(f"{key}.{name}", "this name is taken by a parameter or a report")
        blocks.begin(name)
        with at_key(f"{key}.{name}"):
            blocks.add(FIXED, [blocks.parse(block[name]) if key == "derived" else Expression.of(np.nan)], None)
    return Derived(blocks, prior.table.width + len(reports))
