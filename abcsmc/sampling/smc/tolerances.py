"""Choosing the next tolerance, and deciding when a sequential ABC sampler stops."""

import math
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from abcsmc.errors import SpecError
from abcsmc.numerics.jit import Floats
from abcsmc.options import Count, NonNegative, Options, Share
from abcsmc.sampling.base import Stop

_REAL_PROGRESS = 1e-3  # of the way to the target; less is a distance that only creeps to its floor
_KEPT_ADVICE = "The results at that tolerance are kept."


def _decreasing(schedule: list[float]) -> list[float]:
    if any(later >= earlier for earlier, later in pairwise(schedule)):
        raise ValueError("each tolerance of a schedule should be smaller than the one before")
    return schedule


Tolerances = NonNegative | Annotated[list[NonNegative], Field(min_length=1), AfterValidator(_decreasing)] | None


class SequentialSettings(Options):
    tolerance: Tolerances = None
    """The target, or a list as a fixed schedule. It may be left out if there is a budget."""
    min_acceptance: Share = 1e-4
    """Stop as stalled when fewer proposals than this are accepted."""
    max_steps: Count | None = None
    """Stop after this many tolerances."""

    @property
    def target(self) -> float | None:
        return self.tolerance[-1] if isinstance(self.tolerance, list) else self.tolerance


class ToleranceHistory(NamedTuple):
    """How the tolerance has been falling."""

    steps: int = 0
    milestone: float = math.inf  # the tolerance when it last fell by a real share of the way
    tries_since: float = 0.0
    blocked_at: float = math.nan  # a tolerance that could not be reached

    def after(self, tolerance: float, target: float, tries: float) -> "ToleranceHistory":
        if tolerance - target < (1 - _REAL_PROGRESS) * (self.milestone - target):
            return ToleranceHistory(self.steps + 1, tolerance)
        return ToleranceHistory(self.steps + 1, self.milestone, self.tries_since + tries)


class Goal:
    def __init__(self, settings: SequentialSettings, has_budget: bool) -> None:
        tolerance = settings.tolerance
        if tolerance is None and not has_budget and not settings.max_steps:
            raise SpecError("algorithm", "say when to stop: give `tolerance` here, or a `budget` for the spec")
        self.settings = settings
        self.schedule = tolerance if isinstance(tolerance, list) else None
        self.target = settings.target
        self.floor = self.target or 0.0

    def scheduled(self, current: float) -> float | None:
        return next((tolerance for tolerance in self.schedule or () if tolerance < current), None)

    def short(self, reason: str, tolerance: float, cause: str) -> Stop:
        if self.target is None:
            return Stop(reason)
        return Stop(reason, f"Stopped at tolerance {tolerance:.4g}, short of {self.target:g}: {cause} {_KEPT_ADVICE}")

    def out_of_budget(self, tolerance: float) -> Stop:
        return self.short("budget", tolerance, "the budget ran out. Raise it and run again to go on.")

    def stop(self, tolerance: float, history: ToleranceHistory, acceptance_rate: float, particles: int) -> Stop | None:
        least = self.settings.min_acceptance
        if self.target is not None and tolerance <= self.target:
            return Stop("tolerance")
        if history.steps >= (self.settings.max_steps or math.inf):
            return self.short("max_steps", tolerance, "`max_steps` were taken.")
        if history.blocked_at == self.scheduled(tolerance):
            return self.short("stalled", tolerance, f"nothing came within {history.blocked_at:g}. Take smaller steps.")
        if acceptance_rate < least:
            cause = (
                f"fewer than 1 proposal in {1 / least:,.0f} is accepted. Raise `tolerance`, or lower `min_acceptance`."
            )
            return self.short("stalled", tolerance, cause)
        if history.tries_since > max(10 / least, 20 * particles):
            return self.short(
                "stalled", tolerance, "the model gets no closer to the data. Check the model and the prior."
            )
        return None


def _below_the_worst(candidate: float, distances: Floats, floor: float) -> float:
    """Where distances tie, the share asked for may rule out none. Then step to the next smaller distance."""
    worst = distances.max()
    if worst <= floor:
        return floor
    if candidate >= worst:
        smaller = distances[distances < worst]
        candidate = smaller.max() if len(smaller) else worst
    return max(float(candidate), floor)


def by_living_share(distances: Floats, current: float, share: float, floor: float) -> float:
    """The tolerance that keeps a share of the particles alive. `distances` is (particle, simulation)."""
    closest = distances.min(axis=1)
    rank = math.ceil(share * len(closest)) - 1
    hits = distances[distances <= min(current, np.finfo(float).max)]
    return _below_the_worst(np.partition(closest, rank)[rank], hits if len(hits) else closest, floor)


def by_ess(distances: Floats, weights: Floats, current: float, share: float, floor: float) -> float:
    """The smallest tolerance that keeps a share of the ESS, where a weight follows its particle's hits."""
    distances = np.sort(distances, axis=1)
    hit = distances <= min(current, np.finfo(float).max)
    each = (weights / hit.sum(axis=1))[:, None] * hit
    # A particle's k-th hit takes its weight from (k - 1) each to k each.
    squares = each**2 * (2 * np.arange(1, distances.shape[1] + 1) - 1)
    order = np.argsort(distances[hit])
    ess = np.cumsum(each[hit][order]) ** 2 / np.cumsum(squares[hit][order])
    return _below_the_worst(distances[hit][order[np.argmax(ess >= share * ess[-1])]], distances[hit], floor)
