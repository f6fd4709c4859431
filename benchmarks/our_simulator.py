"""abcsmc's tuberculosis simulator in the form that the pyABC script takes."""

import numba
import numpy as np

from abcsmc.models.builtin.tuberculosis import model as tuberculosis
from abcsmc.numerics.streams import generator, rekey


@numba.njit
def simulate(birth, death, mutation, seed):
    stream = np.empty(4, np.uint64)
    rekey(stream, seed, 0)
    sizes = tuberculosis.simulate(generator(stream), birth, death, mutation, 10_000, 473, False)
    stream[0] = 0  # a generator does not keep its stream alive
    return (np.nan, np.nan) if np.isnan(sizes[0]) else tuberculosis.summaries(sizes, 473)
