"""The value of a prior's expression where a is 2 and b is 3."""

import numpy as np

from abcsmc.priors.expressions import Code, Expression, parse_expression

NAMES = {"a": Expression.of(Code.column(0)), "b": Expression.of(Code.column(1))}


def value_of(text):
    return parse_expression(text, NAMES, lambda code: code).codes[0].at(np.array([[2.0, 3.0]]))[0]
