"""Compiling a function as a user's model is compiled."""

import inspect
import uuid

import numba
import numpy as np

from abcsmc.models.compiling.compiler import compiler_for
from abcsmc.models.compiling.extensions.twins import Twins
from abcsmc.models.compiling.reachable import Reach
from abcsmc.numerics.streams import generator, rekey


def as_in_a_model(function):
    """It takes a seed in place of `rng`, if it begins with that."""
    helpers, module = Reach([function]).functions, f"model_{uuid.uuid4().hex}"
    function = Twins(helpers, module, compiler_for(helpers)).of(function)
    if next(iter(inspect.signature(function).parameters), "") != "rng":
        return numba.njit(lambda *arguments: function(*arguments))

    @numba.njit
    def seeded(stream, seed, arguments):
        rekey(stream, seed, 0)
        return function(generator(stream), *arguments)

    return lambda seed, *arguments: seeded(np.zeros(4, np.uint64), seed, arguments)


def refuses(function, *arguments):
    try:
        function(*arguments)
    except (ValueError, OverflowError):
        return True
    return False
