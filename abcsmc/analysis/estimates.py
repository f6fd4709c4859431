"""Posterior estimates of one quantity, with honest Monte Carlo error."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtr

from abcsmc.analysis.bases import basis_of, differences
from abcsmc.analysis.posterior import Posterior
from abcsmc.machine import available_cores
from abcsmc.numerics import chain_diagnostics
from abcsmc.numerics.pareto import pareto_k
from abcsmc.numerics.weights import Floats, effective_size_of_mean, log_sum, weighted_quantiles, weighted_ranks
from abcsmc.priors.vectors import parameter_of

# The chance that seeds which agree are said not to, for each quantity's centre and for its spread.
# A vector's elements share it, or a long one would nearly always raise the alarm.
FALSE_ALARM = 2e-4
# Seeds at different tolerances are known to have different targets, so less proof is asked that it matters.
_TREND_ALARM = 5e-3
_LEAST_TOLERANCE_RATIO = 1.2
# The seeds' own errors are estimates too, worth about this many degrees of freedom.
_ERROR_FREEDOM = 50
_HEAVY_TAIL = 0.7
_MANY_DRAWS, _MOST_THREADS = 10_000, 4  # each thread holds several copies of a quantity's draws


@dataclass(frozen=True)
class Estimate:
    mean: float
    sd: float
    quantiles: tuple[float, float, float]
    """At 2.5%, 50% and 97.5%."""
    ess: float
    mcse: float
    chains: dict[str, float] = field(default_factory=dict)
    """r_hat, ess_bulk, ess_tail and squared_jump."""
    undefined_share: float = 0.0
    heavy_tailed: bool = False
    seeds_disagree: bool = False
    """On its centre or on its spread."""
    spreads_disagree: bool = False
    """On its spread alone."""
    widens_with_tolerance: bool = False
    """Whether the seeds that ended at larger tolerances are the wider ones."""


def seed_sizes(posterior: Posterior, values: Sequence[Floats]) -> Floats:
    """Each seed's effective size for the mean of `values`."""
    sizes = []
    for seed, own, weights in zip(posterior.seeds, values, posterior.weights_by_seed, strict=True):
        if posterior.is_weighted:
            size = effective_size_of_mean(own, weights, seed.groups["particles"]["lineage"])
        else:
            size = chain_diagnostics.mean_ess(own.reshape(len(seed.groups["posterior"][seed.origin.quantities[0]]), -1))
        sizes.append(min(size, seed.ending.ess_limit or math.inf))
    return np.array(sizes)


def split_by_seed(posterior: Posterior, pooled: Floats) -> list[Floats]:
    return np.split(pooled, np.cumsum([len(weights) for weights in posterior.weights_by_seed])[:-1])


class _SeedMeans(NamedTuple):
    """Of ranks, because a heavy tail leaves means without a variance."""

    means: Floats
    sizes: Floats
    variance: float
    """Within a seed."""
    elements: int

    @classmethod
    def of(cls, posterior: Posterior, values: Floats, elements: int) -> "_SeedMeans":
        ranks = split_by_seed(posterior, weighted_ranks(values, posterior.weights))
        pairs = list(zip(posterior.weights_by_seed, ranks, strict=True))
        means = np.array([weights @ own for weights, own in pairs])
        variance = np.mean([weights @ (own - mean) ** 2 for (weights, own), mean in zip(pairs, means, strict=True)])
        return cls(means, seed_sizes(posterior, ranks), max(float(variance), 1e-12), elements)

    @property
    def excess(self) -> float:
        """How many times its expected size the variance between the seeds is, or 1 if chance explains it."""
        if (count := len(self.means)) < 2:
            return 1.0
        ratio = self.sizes @ (self.means - np.average(self.means, weights=self.sizes)) ** 2
        ratio /= (count - 1) * self.variance
        return float(ratio) if fdtrc(count - 1, _ERROR_FREEDOM * count, ratio) < FALSE_ALARM / self.elements else 1.0

    def rise_with(self, tolerances: Sequence[float]) -> bool:
        if len(tolerances) != len(self.means) or max(tolerances) <= _LEAST_TOLERANCE_RATIO * min(tolerances):
            return False
        # ABC's excess variance goes with the tolerance's square.
        squares = (np.array(tolerances) / max(tolerances)) ** 2
        if not np.isfinite(squares).all():
            return False
        squares -= np.average(squares, weights=self.sizes)
        score = self.sizes @ (squares * self.means) / math.sqrt(self.variance * (self.sizes @ squares**2))
        return bool(ndtr(-score) < _TREND_ALARM / self.elements)


def estimate(posterior: Posterior, name: str) -> Estimate:
    values, weights = posterior.values(name), posterior.weights
    defined = np.isfinite(values)
    if not weights[defined].sum() > 0:
        return Estimate(math.nan, math.nan, (math.nan,) * 3, math.nan, math.nan, undefined_share=1.0)
    kept = np.where(defined, weights, 0.0) / weights[defined].sum()
    low, median, high = weighted_quantiles(values[defined], kept[defined], [0.025, 0.5, 0.975])
    # Measured from the median in units of the largest gap, so that no square overflows.
    # A draw without weight must not set that unit, or every other square may underflow.
    gaps = np.where(kept > 0, values - median, 0.0)
    unit = np.abs(gaps).max() or 1.0
    gaps /= unit
    squares = kept * (gaps - kept @ gaps) ** 2
    sd = math.sqrt(squares.sum())
    farthest = weighted_quantiles(np.abs(gaps), kept, 0.99)
    heavy = bool(low < high and squares[np.abs(gaps) > farthest].sum() > _HEAVY_TAIL * sd**2)

    axis = posterior.origin.vectors.get(parameter_of(name))
    elements = len(posterior.origin.labels[axis]) if axis else 1
    centres = _SeedMeans.of(posterior, gaps, elements)
    spreads = _SeedMeans.of(posterior, np.abs(gaps), elements) if len(posterior.seeds) > 1 else centres
    excess = centres.excess
    chains = {}
    if posterior.is_weighted:
        sizes = centres.sizes if heavy else seed_sizes(posterior, split_by_seed(posterior, gaps))
        ess = ess_of_mean = max(1.0, len(sizes) ** 2 / np.sum(1 / sizes) / excess)
    else:
        draws = np.nan_to_num((posterior.draws(name) - median) / unit, nan=0.0, posinf=0.0, neginf=0.0)
        limit = sum(ending.ess_limit or math.inf for ending in posterior.endings)
        bulk = chain_diagnostics.bulk_ess(draws)
        ess, ess_of_mean = min(bulk, limit), min(chain_diagnostics.mean_ess(draws), limit)
        chains = {
            "r_hat": chain_diagnostics.r_hat(draws),
            "ess_bulk": bulk,
            "ess_tail": chain_diagnostics.tail_ess(draws),
            "squared_jump": chain_diagnostics.squared_jump(draws) * unit * unit,
        }
    return Estimate(
        mean=float(median + unit * (kept @ gaps)),
        sd=float(unit * sd),
        quantiles=(float(low), float(median), float(high)),
        ess=float(ess),
        mcse=float(unit * sd / math.sqrt(ess_of_mean)),
        chains=chains,
        undefined_share=float(weights[~defined].sum()),
        heavy_tailed=heavy,
        seeds_disagree=max(excess, spreads.excess) > 1,
        spreads_disagree=spreads.excess > 1 and excess == 1,
        widens_with_tolerance=spreads.rise_with(posterior.tolerances),
    )


def estimate_all(posterior: Posterior) -> dict[str, Estimate]:
    """Long samples are mostly sorted and transformed, which threads can do side by side."""
    names = posterior.origin.quantities
    if len(posterior.weights) < _MANY_DRAWS:
        return {name: estimate(posterior, name) for name in names}
    with ThreadPoolExecutor(min(available_cores(), _MOST_THREADS)) as pool:
        return dict(zip(names, pool.map(partial(estimate, posterior), names), strict=True))


class WeightTail(NamedTuple):
    """The medians over the seeds."""

    pareto_k: float
    largest: float
    """The heaviest draw's share of its seed's weight."""


def weight_tail(posterior: Posterior) -> WeightTail | None:
    if not posterior.is_weighted:
        return None
    found = [(k, weights.max()) for weights in posterior.weights_by_seed if (k := pareto_k(weights)) is not None]
    return WeightTail(*np.median(found, axis=0).tolist()) if 2 * len(found) >= len(posterior.seeds) else None


def pooled_evidence(posterior: Posterior) -> tuple[float, float] | None:
    """The log of the seeds' mean evidence, and its error: their own estimate, or their spread if that is more."""
    endings = posterior.endings
    first = basis_of(endings[0])
    if any(ending.log_evidence is None or any(differences(first, basis_of(ending))) for ending in endings):
        return None
    logs = np.array([ending.log_evidence for ending in endings])
    variance = np.mean([(ending.log_evidence_error or 0.0) ** 2 for ending in endings])
    if len(logs) > 1:
        variance = max(variance, logs.var(ddof=1))
    return log_sum(logs) - math.log(len(logs)), math.sqrt(variance / len(logs))
