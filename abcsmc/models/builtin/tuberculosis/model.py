"""Births, deaths and mutations of tuberculosis cases, seen as genotype clusters (Tanaka et al. 2006)."""

import math
from collections import Counter
from typing import Literal

import numpy as np

from abcsmc.errors import InputError, SpecError
from abcsmc.machine import require_memory
from abcsmc.models.builtin.tuberculosis.genealogy import sample_genealogy
from abcsmc.models.definition import Definition
from abcsmc.numerics.jit import Floats, inner, model_function
from abcsmc.numerics.vector_math import fill_uniform
from abcsmc.options import Count, Options
from abcsmc.tables.table import Table

_MOST_RESTARTS = 1_000_000
_DRAWS_AT_ONCE = 256
_MOST_PLACES = 2**31 - 128  # the genealogy numbers the cases in 32 bits


class Settings(Options):
    population: Count = 10_000
    """The number of cases at which the epidemic is sampled."""
    simulator: Literal["genealogy", "events"] = "genealogy"
    """Simulate only the sample's genealogy, or every event. The two have the same distribution."""
    extinction: Literal["reject", "restart"] = "reject"
    """What becomes of an epidemic that dies out."""


@inner
def _grow(
    rng: np.random.Generator, birth: float, death: float, mutation: float, genotypes: np.ndarray, draws: Floats
) -> bool:
    """Run one epidemic until it fills `genotypes`, a label for each case, or dies out."""
    total = birth + death + mutation
    cases, newest = 1, 0
    genotypes[0] = 0
    while 0 < cases < len(genotypes):
        fill_uniform(rng, draws)
        for i in range(0, len(draws), 2):
            case, event = np.uint64(np.int64(draws[i] * cases)), draws[i + 1] * total
            # Arithmetic in place of branches, which the processor could not predict.
            born, mutated = int(event < birth), int(event >= birth + death)
            died = 1 - born - mutated
            newest += mutated
            genotypes[np.uint64(cases)] = genotype = genotypes[case]
            genotypes[case] = born * genotype + died * genotypes[np.uint64(cases - 1)] + mutated * newest
            cases += born - died
            if not 0 < cases < len(genotypes):
                break
    return cases > 0


@model_function
def sample_events(
    rng: np.random.Generator, birth: float, death: float, mutation: float, population: int, sample: int, restart: bool
) -> Floats:
    """The sample's cluster sizes, or one NaN if the epidemic dies out."""
    genotypes, draws = np.empty(population, np.int64), np.empty(_DRAWS_AT_ONCE)
    survived = False
    if birth > 0 and death >= 0 and mutation >= 0:
        for _ in range(_MOST_RESTARTS if restart else 1):
            survived = _grow(rng, birth, death, mutation, genotypes, draws)
            if survived:
                break
    if not survived:
        return np.full(1, np.nan)
    # An open hash table of the sampled genotypes.
    labels, sizes = np.full(2 * sample, -1), np.zeros(2 * sample)
    for drawn in range(sample):
        case = drawn + int(rng.random() * (population - drawn))
        label, genotypes[case] = genotypes[case], genotypes[drawn]
        slot = label % len(labels)
        while labels[slot] != label and labels[slot] >= 0:
            slot = (slot + 1) % len(labels)
        labels[slot] = label
        sizes[slot] += 1
    clusters = 0
    for size in sizes:
        sizes[clusters] = size
        clusters += int(size > 0)
    return sizes[:clusters]


@model_function
def simulate(
    rng: np.random.Generator, birth: float, death: float, mutation: float, population: int, sample: int, restart: bool
) -> Floats:
    """Like `sample_events`, through the genealogy wherever the epidemic tends to grow."""
    if not (0 <= death < birth and mutation >= 0 and population < _MOST_PLACES):
        return sample_events(rng, birth, death, mutation, population, sample, restart)
    log_ratio = math.log(death / birth)
    if restart or rng.random() < math.expm1(log_ratio) / math.expm1(population * log_ratio):
        return sample_genealogy(rng, birth, death, mutation, population, sample)
    return np.full(1, np.nan)


@model_function
def summaries(values: Floats, sample: int) -> tuple[float, float]:
    squares = 0
    for i in range(len(values)):
        squares += int(values[i]) ** 2
    return float(len(values)), 1 - squares / sample**2


@model_function
def distance(simulated: Floats, observed: Floats, sample: int) -> float:
    return abs(simulated[0] - observed[0]) / sample + abs(simulated[1] - observed[1])


def _stands_alone(table: Table, column: str) -> bool:
    """Beside row numbers at most. A column called `times` could be counts, and must not pass for a time."""
    series = table.series(ordered=False)
    return series.names == (column,) and series.times is None


def _cluster_sizes(table: Table, population: int) -> Floats:
    """From a table of sizes and their counts, a list of sizes, or one genotype for each case."""
    size = table.find("size", "sizes", "cluster_size", "cluster_sizes")
    count = table.find("count", "counts", "clusters", "number", "frequency", "freq", "n", "number_of_clusters")
    genotype = table.find("genotype", "genotypes", "strain", "fingerprint", "pattern")
    if genotype and not size and (cases := count or table.find("cases")):
        size, count = cases, None
    elif genotype and not size:
        labels = table.texts(genotype)
        if unknown := [row for row, label in enumerate(labels) if label.upper() in ("", "NA", "NAN")]:
            raise InputError(f"{table.place(unknown[0])} has no genotype. Leave out cases that were not typed.")
        return np.array(list(Counter(labels).values()), dtype=float)
    if size and count:
        sizes, counts = (table.numbers(size, whole=True, minimum=1), table.numbers(count, whole=True, minimum=0))
    elif size and (genotype or table.find("cluster", "id") or _stands_alone(table, size)):
        sizes = table.numbers(size, whole=True, minimum=1)
        counts = np.ones(len(sizes))
    elif len(table.names) == 1 and (table.chosen or not table.named):
        sizes = table.numbers(table.names[0], whole=True, minimum=1)
        counts = np.ones(len(sizes))
    else:
        raise InputError(
            f"{table.source} has the columns {', '.join(table.names)}. tuberculosis reads columns named `size` "
            "and `count`, one named `size` with a row for each cluster, or `genotype` with a row for each case."
        )
    if not 2 <= (sample := sizes @ counts) <= population:
        problem = f"the data hold {sample:.0f} cases, and there must be from 2 to the population of {population}"
        raise SpecError("model.population", problem)
    return np.repeat(sizes, counts.astype(int))


def define(settings: Settings, table: Table) -> Definition:
    require_memory("model.population", 2 * settings.population)
    sizes = np.sort(_cluster_sizes(table, settings.population))[::-1]
    rates = ("birth", "death", "mutation")
    return Definition(
        parameters=rates,
        bounds=dict.fromkeys(rates, (0, math.inf)),
        functions={
            "simulate": simulate if settings.simulator == "genealogy" else sample_events,
            "summaries": summaries,
            "distance": distance,
        },
        outcome={"size": sizes},
        constants={
            "population": settings.population,
            "sample": int(sizes.sum()),
            "restart": settings.extinction == "restart",
        },
        summary_names=("genotypes", "diversity"),
        rejects=True,
    )
