"""The tuberculosis model of Tanaka et al. (2006), one event at a time, as fast as plain numba makes it."""

import numba
import numpy as np

POPULATION = 10_000
SAMPLE = 473


@numba.njit(inline="always")
def _splitmix64(state):
    """The next state and 64 random bits. Inlined, it costs a fraction of a NumPy draw."""
    state += np.uint64(0x9E3779B97F4A7C15)
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, bits ^ (bits >> np.uint64(31))


@numba.njit(inline="always")
def _index_below(bits, size):
    """A uniform index from the upper 32 bits."""
    return np.int64(((bits >> np.uint64(32)) * np.uint64(size)) >> np.uint64(32))


@numba.njit
def _summarise_sample(cases, state):
    for place in range(SAMPLE):
        state, bits = _splitmix64(state)
        other = place + _index_below(bits, POPULATION - place)
        cases[place], cases[other] = cases[other], cases[place]
    sample = np.sort(cases[:SAMPLE])
    genotypes, squares, start = 0, 0, 0
    for end in range(1, SAMPLE + 1):
        if end == SAMPLE or sample[end] != sample[start]:
            genotypes += 1
            squares += (end - start) ** 2
            start = end
    return float(genotypes), 1 - squares / SAMPLE**2


@numba.njit
def simulate(birth, death, mutation, seed):
    """The sample's number of genotypes and its diversity, or NaNs if the epidemic dies out."""
    scale = 2.0**32 / (birth + death + mutation)
    birth_limit, death_limit = np.int64(birth * scale), np.int64((birth + death) * scale)
    _, state = _splitmix64(np.uint64(seed))
    cases = np.empty(POPULATION, np.int32)  # Each case's genotype.
    cases[0], size, newest = 0, 1, 0
    while 0 < size < POPULATION:
        state, bits = _splitmix64(state)
        case, event = _index_below(bits, size), np.int64(bits & np.uint64(0xFFFFFFFF))
        # Arithmetic in place of branches, which the processor could not predict.
        born, mutated = np.int64(event < birth_limit), np.int64(event >= death_limit)
        died = 1 - born - mutated
        genotype = cases[case]
        newest += mutated
        cases[size] = genotype
        cases[case] = born * genotype + died * cases[size - 1] + mutated * newest
        size += born - died
    if size == 0:
        return np.nan, np.nan
    return _summarise_sample(cases, state)
