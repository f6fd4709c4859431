"""One variant's seeds, pooled into one posterior."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from abcsmc.errors import InputError
from abcsmc.numerics.weights import Floats, normalise
from abcsmc.results.format import Ending, Origin, SeedResult
from abcsmc.results.identity import require_one_experiment
from abcsmc.results.reading import DATA_GROUPS, read_file, result_files, result_places


@dataclass(frozen=True)
class Posterior:
    place: Path
    """The file or folder that it was read from."""
    seeds: Sequence[SeedResult]

    @cached_property
    def origin(self) -> Origin:
        """With the quantities that every seed has. Version 1 left out the parameters that are expressions."""
        first, shared = self.seeds[0].origin, set.intersection(*(set(seed.origin.quantities) for seed in self.seeds))
        return replace(first, quantities=[name for name in first.quantities if name in shared])

    @property
    def endings(self) -> list[Ending]:
        return [seed.ending for seed in self.seeds]

    @property
    def title(self) -> str:
        return "/".join(filter(None, (self.origin.name, self.origin.variant)))

    @property
    def is_weighted(self) -> bool:
        return "particles" in self.seeds[0].groups

    @property
    def tolerances(self) -> list[float]:
        """Where each seed ended. Empty for an algorithm without one."""
        return [ending.tolerance for ending in self.endings if ending.tolerance is not None]

    @property
    def seconds_each(self) -> float:
        """What one simulation cost the run."""
        return sum(each.seconds for each in self.endings) / max(sum(each.simulations for each in self.endings), 1)

    def values_by_seed(self, name: str) -> list[Floats]:
        """The particles' values, or all the chains' draws."""
        return [seed.groups["particles" if self.is_weighted else "posterior"][name].ravel() for seed in self.seeds]

    @cached_property
    def weights_by_seed(self) -> list[Floats]:
        """Each seed's sum to 1."""
        if self.is_weighted:
            return [normalise(seed.groups["particles"]["log_weight"]) for seed in self.seeds]
        return [np.full(len(draws), 1 / len(draws)) for draws in self.values_by_seed(self.origin.quantities[0])]

    def values(self, name: str) -> Floats:
        return np.concatenate(self.values_by_seed(name))

    @cached_property
    def weights(self) -> Floats:
        """For `values`. Seeds count alike, since weighting them by a noisy ESS or evidence would bias the result."""
        return np.concatenate(self.weights_by_seed) / len(self.seeds)

    def draws(self, name: str, group: str = "posterior") -> Floats:
        """Equally weighted, as (chain, draw), cut to the shortest seed's length."""
        blocks = [seed.groups[group][name] for seed in self.seeds]
        length = min(block.shape[1] for block in blocks)
        return np.concatenate([block[:, :length] for block in blocks])


def load_posterior(place: Path, groups: Collection[str] = DATA_GROUPS) -> Posterior:
    found = [(path, seed) for path in result_files(place) for seed in read_file(path, groups)]
    require_one_experiment((path, seed.origin, seed.ending.seed) for path, seed in found)
    if len({"particles" in seed.groups for _, seed in found}) > 1:
        raise InputError(f"some seeds in {place} stopped before their chains began. Raise the budget and run again.")
    return Posterior(place, [seed for _, seed in found])


def load_posteriors(path: Path, groups: Collection[str] = DATA_GROUPS) -> list[Posterior]:
    """One, or one for each variant of a sweep."""
    return [load_posterior(place, groups) for place in result_places(path)]
