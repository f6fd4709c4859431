"""The value of a prior's expression where a is 2 and b is 3."""

import numba
import numpy as np

from abcsmc.expressions.tape import run_tape, tape_of
from abcsmc.priors.scope import Expression, PriorScope, column_symbol

NAMES = {"a": Expression.of(column_symbol(0)), "b": Expression.of(column_symbol(1))}


@numba.njit
def _run(code, values):
    return run_tape(code, 0, len(code), values)


def on_tape(node, values):
    return _run(np.array(tape_of(node), float), np.array(values, float))


def value_of(text):
    return on_tape(PriorScope(NAMES, lambda node: node).parse(text).nodes[0], [2.0, 3.0])
