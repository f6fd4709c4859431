"""Each quantity's posterior beside its prior. The prior is drawn from the stored spec, and needs no model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.report.scales import Draws, Scale, choose_scale
from abcsmc.arrays import Floats
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.prior import draw_prior
from abcsmc.priors.vectors import is_element, parameter_of
from abcsmc.results.format import Origin
from abcsmc.spec.derived import parse_derived
from abcsmc.spec.priors import prior_of

MOST_QUANTITIES = 24
_PRIOR_DRAWS = 200_000
_PRIOR_VALUES = 4_000_000


@dataclass(frozen=True)
class Quantity:
    name: str
    posterior: Draws
    prior: Draws | None
    """None for what the model reports, and for what is derived from that."""
    ess: float
    bounds: tuple[float, float] | None
    """Of a free parameter's prior."""
    is_scale: bool

    @cached_property
    def _support(self) -> tuple[float, float]:
        seen = np.concatenate([draws.values for draws in (self.posterior, self.prior) if draws])
        least, most = self.bounds or (-math.inf, math.inf)
        if not self.bounds:
            # No bounds are stated, so the view stays within the values that were met.
            # They are rounded, since the least of many draws only comes close to a bound such as 0.
            spread = np.ptp(self.posterior.quantiles(0.25, 0.75))
            digits = 2 - math.floor(math.log10(spread)) if spread else 15
            least, most = (round(float(edge), digits) for edge in (seen.min(), seen.max()))
        return min(least, seen.min()), max(most, seen.max())

    @cached_property
    def scale(self) -> Scale:
        return choose_scale(self.posterior, self.prior, self._support, self.is_scale)

    @cached_property
    def own_scale(self) -> Scale:
        """Without room for the prior."""
        return choose_scale(self.posterior, None, self._support, self.is_scale)

    @cached_property
    def resembles_prior(self) -> bool:
        """Whether no probability moved by more than 0.05, give or take Monte Carlo error, and it hardly narrowed."""
        if not self.prior:
            return False
        points = self.prior.quantiles(*np.linspace(0.01, 0.99, 50))
        after, before = (
            np.bincount(np.searchsorted(points, draws.values), draws.weights, len(points) + 1)
            for draws in (self.posterior, self.prior)
        )
        ranks = np.arange(len(after))
        spreads = [shares @ (ranks - shares @ ranks) ** 2 for shares in (after, before)]
        unmoved = np.abs(np.cumsum(after - before)).max() < 0.05 + min(0.1, self.ess**-0.5)
        return bool(unmoved and spreads[0] >= 0.9**2 * spreads[1])

    @property
    def pressed_bound(self) -> float | None:
        """A bound that cuts the posterior off, other than 0 and 1, which are seldom a matter of choice."""
        if not self.bounds or self.resembles_prior:
            return None
        along = np.log if self.scale.logged else np.asarray
        values = along(self.posterior.values)
        width = np.ptp(along(self.posterior.quantiles(0.025, 0.975)))
        for bound in set(self.bounds) - {0.0, 1.0, -math.inf, math.inf}:
            near = self.scale.low <= bound <= self.scale.high
            if near and self.posterior.weights[np.abs(values - along(bound)) <= width / 10].sum() > 0.1:
                return bound
        return None


def _prior_draws(origin: Origin, prior: ParsedPrior, count: int) -> dict[str, Floats]:
    draws = draw_prior(prior.table, min(count, _PRIOR_VALUES // prior.table.width), key=0)
    theta, block = draws.theta[draws.log_density > -np.inf], origin.spec["derived"]
    stored = dict.fromkeys(parameter_of(name) for name in origin.quantities)
    reports = {name: np.full(len(theta), np.nan) for name in stored if name not in (*prior.names, *block)}
    outputs = (
        own
        if isinstance(own := origin.spec["model"].get("outputs"), dict) and "observe" in origin.spec["model"]
        else {}
    )
    block, rows = {name: text for name, text in block.items() if name in stored}, len(origin.timing.get("times", ()))
    derived = parse_derived(block, prior, list(reports), list(outputs), rows)
    return prior.shown(theta.T) | reports | derived.at(theta, list(reports.values()))


def quantities_of(posterior: Posterior, summary: Mapping[str, Any], prior_count: int = _PRIOR_DRAWS) -> list[Quantity]:
    """Those that have any finite value. Single numbers come first, since figures have room for only so many."""
    origin = posterior.origin
    prior = prior_of(origin)
    logged = prior.shown(prior.table.logged.tolist())
    prior_draws = _prior_draws(origin, prior, prior_count)
    quantities = []
    for name in sorted(origin.quantities, key=is_element):
        if not (draws := Draws.of(posterior.values(name), posterior.weights)):
            continue
        quantities.append(
            Quantity(
                name,
                draws,
                Draws.of(prior_draws[name]),
                ess=summary["parameters"][name]["ess"] or 1.0,
                bounds=prior.ranges[name] if name in origin.bounds else None,
                is_scale=logged.get(name, False),
            )
        )
    return quantities
