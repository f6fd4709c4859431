"""Data simulated from the posterior, as many sets as the time allows, and whether the real data look like them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.predictive import experiment_for
from abcsmc.analysis.synthetic import Columns, draw_data, draw_summaries, for_a_while, posterior_source
from abcsmc.errors import AbcsmcError
from abcsmc.models.definition import Definition
from abcsmc.models.stored import CANNOT_SIMULATE
from abcsmc.numerics.weights import Floats
from abcsmc.spec.experiment import Experiment
from abcsmc.spec.reference_kind import names_a_table
from abcsmc.text import duration

MOST_SETS = 1000
FEWEST_TO_JUDGE = 100
FEWEST_TO_DRAW = 10
_MOST_VALUES = 2_000_000
_SEPARATE_VALUES = 6
_THRESHOLDS = 200
_GROUPS = 10
MOST_SEPARATE_ROWS = 60


def _stands_out(table: Floats) -> bool:
    """Whether row 0 is farther from the middle than every other row, at its worst point or as a whole.

    All rows are treated alike, so with a right model each of the two has a chance of 1 in their number at most,
    however long the rows are and however their values depend on each other.
    """
    low, middle, high = np.quantile(table, [0.05, 0.5, 0.95], axis=0)
    gaps = table - middle
    spreads = np.where(gaps > 0, high - middle, middle - low) + 0.1 * np.abs(gaps).mean(axis=0)
    worst = (np.abs(gaps) / np.maximum(spreads, 1e-300)).max(axis=1)
    columns = zip(np.sort(table, axis=0).T, table.T, strict=True)
    ranks = np.array([order.searchsorted(own) + order.searchsorted(own, "right") for order, own in columns])
    overall = (ndtri(ranks / (2 * len(table))) ** 2).mean(axis=0)
    return any(score[0] > score[1:].max() * (1 + 1e-9) for score in (worst, overall))


@dataclass(frozen=True)
class Feature:
    """A vector of the data beside the same vector of each simulated set."""

    name: str
    observed: Floats
    """NaN where a value is missing."""
    simulated: Floats
    at: Floats | None = None
    """For a spread of values: the thresholds at which they are counted."""

    @cached_property
    def misfits(self) -> bool:
        table = np.vstack([self.observed, self.simulated])
        table = table[:, np.isfinite(table).all(axis=0)]
        return len(self.simulated) >= FEWEST_TO_JUDGE and bool(table.size) and _stands_out(table)


@dataclass(frozen=True)
class Replicates:
    count: int = 0
    obstacle: str = ""
    """Why there are too few to judge by."""
    steers_to_summaries: bool = False
    series: list[Feature] = field(default_factory=list)
    observables: list[Feature] = field(default_factory=list)
    groups: list[Feature] = field(default_factory=list)
    spreads: list[Feature] = field(default_factory=list)
    numbers: list[Feature] = field(default_factory=list)
    summaries: list[Feature] = field(default_factory=list)

    @property
    def misfits(self) -> list[str]:
        spreads = [f"the spread of {each.name}" for each in self.spreads if each.misfits]
        others = self.series + self.observables + self.groups + self.numbers + self.summaries
        return [each.name for each in others if each.misfits] + spreads


def _spread(name: str, observed: Floats, simulated: Sequence[Floats]) -> Feature:
    """How many values reach each threshold, which can be compared whatever their order and number."""
    pooled = np.concatenate([observed, *simulated])
    first, last = np.quantile(pooled, 0.001), np.quantile([own.max() for own in simulated if len(own)] or pooled, 0.975)
    at = np.unique(pooled[(pooled >= min(first, observed.min())) & (pooled <= max(last, observed.max()))])
    at = at[np.unique(np.linspace(0, len(at) - 1, _THRESHOLDS).round().astype(int))]
    counts = np.array([len(own) - np.searchsorted(np.sort(own), at) for own in (observed, *simulated)], float)
    return Feature(name, counts[0], counts[1:], at)


def _grouped(name: str, observed: Floats, simulated: Floats) -> Feature:
    """Means over groups of rows of which the model expects about the same."""
    # The data count towards the order as any other set does, or chance in the order would set them apart.
    table = np.vstack([observed, simulated])
    groups = np.array_split(np.argsort(table.mean(axis=0)), _GROUPS)
    means = np.column_stack([table[:, rows].mean(axis=1) for rows in groups])
    return Feature(name, means[0], means[1:])


def _arrange(definition: Definition, sets: Sequence[Columns], is_timed: bool, into: Replicates) -> None:
    data = definition.outcome
    for name, observed in data.items():
        simulated, present = [each[name] for each in sets], np.isfinite(observed)
        if not present.any():
            continue
        if any(len(own) != len(observed) for own in simulated):
            into.spreads.append(_spread(name, observed[present], simulated))
            continue
        table = np.array(simulated)
        if definition.is_sample:
            into.spreads.append(_spread(name, observed[present], list(table[:, present])))
            continue
        if definition.only_measured:
            into.observables.append(Feature(name, observed, table))
            continue
        if len(observed) == 1 or (len(observed) * len(data) <= _SEPARATE_VALUES and not definition.units):
            for row in np.flatnonzero(present):
                title = f"{name}, row {row + 1}" if len(observed) > 1 else name
                title += " (censored)" * bool(name in definition.censoring and definition.censoring[name][row])
                into.numbers.append(Feature(title, observed[[row]], table[:, [row]]))
            continue
        is_binary = np.isin(table, (0, 1)).all() and np.isin(observed[present], (0, 1)).all()
        if present.sum() > MOST_SEPARATE_ROWS and (is_binary or (definition.design and not is_timed)):
            into.groups.append(_grouped(name, observed[present], table[:, present]))
        else:
            into.series.append(Feature(name, observed, table))
        if present.sum() > _SEPARATE_VALUES and not is_binary:
            into.spreads.append(_spread(name, observed[present], list(table[:, present])))


def simulate_replicates(
    experiment: Experiment, posterior: Posterior, seconds: float, count: int | None = None
) -> Replicates:
    model, source = experiment.model, posterior_source(experiment, posterior)
    has_summaries = "summaries" in model.definition.functions and not model.definition.censoring
    wanted = count or max(2 * FEWEST_TO_JUDGE, min(MOST_SETS, _MOST_VALUES // model.definition.data.size))
    sets: list[Columns] = []
    summaries: list[Floats] = []
    for index in for_a_while(range(wanted), seconds):
        sets.append(model.definition.as_recorded(draw_data(experiment, source, 0, index).outcome)[0])
        if has_summaries:
            summaries.append(draw_summaries(experiment, source, 0, index).outcome)
    obstacle = ""
    if len(sets) < FEWEST_TO_JUDGE:
        obstacle = (
            f"Only {len(sets)} data sets could be simulated in {duration(seconds)}, and {FEWEST_TO_JUDGE} are "
            "needed. Allow more time with `--simulate-for`."
        )
    replicates = Replicates(len(sets), obstacle, has_summaries and model.definition.steers_to == "summaries")
    if len(sets) >= FEWEST_TO_DRAW:
        _arrange(model.definition, sets, bool(posterior.origin.labels.get("time")), replicates)
    if len(sets) >= FEWEST_TO_DRAW and has_summaries:
        for name, observed, own in zip(model.summary_names, model.observed, np.transpose(summaries), strict=False):
            replicates.summaries.append(Feature(name, np.array([observed]), own[:, None]))
    return replicates


def replicate(posterior: Posterior, seconds: float) -> Replicates:
    """A model that is gone, changed or broken costs the report this check and nothing else."""
    if names_a_table(posterior.origin.spec["model"]):
        return Replicates(obstacle=f"No data were simulated, since {CANNOT_SIMULATE}.")
    if not seconds:
        return Replicates(obstacle="No data were simulated, as `--simulate-for 0` asks.")
    if (each := posterior.seconds_each) * FEWEST_TO_DRAW > seconds:
        return Replicates(
            obstacle=f"One simulation takes about {duration(each)}, which is too long for the {duration(seconds)} "
            "allowed. Allow more time with `--simulate-for`."
        )
    try:
        return simulate_replicates(experiment_for(posterior), posterior, seconds)
    except AbcsmcError as error:
        return Replicates(obstacle=f"No data could be simulated: {str(error).splitlines()[0]}")
