"""The steps of a fit by maximum likelihood: the searches, the best one's peak, and the profiles."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from abcsmc.arrays import Floats
from abcsmc.errors import SimulatorError
from abcsmc.options import Count, Options
from abcsmc.priors.vectors import parameter_of
from abcsmc.sampling.base import Optimum, Problem, Progress, Run, Sample, Sampler, Stop
from abcsmc.sampling.gradients.coordinates import hierarchical_columns, refuse_whole_numbers
from abcsmc.sampling.maximum.findings import checks_of, open_ends, record_of
from abcsmc.sampling.maximum.search import Ends, Peak, Profile, Search, root_of
from abcsmc.sampling.maximum.space import Space
from abcsmc.text import listed

_MOST_NEW_PEAKS = 5
_APPROXIMATION = (
    "The mean, sd, quantiles and stored draws come from the normal approximation at the maximum, on scales without "
    "bounds. They are not a sample of the posterior."
)


def _as_list(names: object) -> object:
    return [names] if isinstance(names, str) else names


class MaximumSettings(Options):
    starts: Annotated[Count, Field(le=100_000)] | None = None
    """Searches, each from its own draws of the prior. By default 60, or 8 on a filter."""
    profile: Annotated[list[str] | str, BeforeValidator(_as_list)] = Field([])
    """Parameters or derived quantities that get a 95% interval from their profile."""
    prior: bool = False
    """Maximise the prior's density times the likelihood, which gives the posterior's mode."""


@dataclass(frozen=True)
class MaximumState:
    ends: Ends | None = None
    peak: Peak | None = None
    profiles: dict[str, Profile] = field(default_factory=dict)
    formulas: dict[str, Floats] = field(default_factory=dict)
    """Each profiled quantity at some fixed points, which shows whether `derived` has been edited since."""
    new_peaks: int = 0


def _cautions(space: Space, with_prior: bool) -> tuple[str, ...]:
    if not (names := list(dict.fromkeys(space.prior.rules[each].owner for each in hierarchical_columns(space.prior)))):
        return ()
    effect = (
        "Their joint mode with its spread often lies where that is 0."
        if with_prior
        else "Here they are fitted freely, and their distribution is ignored."
    )
    problem = (
        f"The prior makes random effects of {listed(names)}, and `maximum_likelihood` does not integrate them out."
    )
    return (f"{problem} {effect} Use `nuts`, or `pmmh` on a filter.",)


class Maximiser(Sampler[MaximumState]):
    extendable: ClassVar = {"profile": "up"}

    def __init__(self, settings: MaximumSettings, problem: Problem, search_in: Callable[[Space], Search]) -> None:
        assert problem.parsed_prior
        refuse_whole_numbers(problem.parsed_prior, "maximum_likelihood", "Fix it, and sweep over its values.")
        self._space, self._with_prior = Space(problem, settings.prior), settings.prior
        super().__init__(problem, _cautions(self._space, settings.prior))
        self._wanted, self._search = self._space.quantities(settings.profile), search_in(self._space)
        self._starts = settings.starts or self._search.default_starts

    def rough_simulations(self) -> tuple[float, bool]:
        return self._search.rough_simulations(self._starts, len(self._wanted)), True

    def start(self, run: Run) -> MaximumState:
        return MaximumState()

    def _formula(self, name: str) -> Floats:
        return self._space.at([self._wanted[name]], self._space.drawn(20, 0))

    def step(self, run: Run, state: MaximumState) -> tuple[MaximumState, Progress]:
        if state.ends is None:
            run.announce(f"searching from {self._starts:,} starts")
            ends = self._search.from_starts(run, self._starts)
            return replace(state, ends=ends), {"height": ends.heights.max()}
        if state.peak is None:
            run.announce("measuring the peak")
            peak = self._search.peak(run, state.ends)
            return replace(state, peak=peak), {"height": peak.height}
        run.announce("profiling")
        left = {name: node for name, node in self._wanted.items() if name not in state.profiles}
        found = self._search.profiles(run, state.ends, state.peak, left)
        if higher := self._search.higher_peak(run, state.peak, found):
            if state.new_peaks < _MOST_NEW_PEAKS:
                return MaximumState(state.ends, higher, new_peaks=state.new_peaks + 1), {"height": higher.height}
            state = replace(state, peak=state.peak._replace(converged=False))
        formulas = state.formulas | {name: self._formula(name) for name in found}
        assert state.peak
        return replace(state, profiles=state.profiles | found, formulas=formulas), {"height": state.peak.height}

    def stop(self, run: Run, state: MaximumState) -> Stop | None:
        return Stop("completed") if state.peak and self._wanted.keys() <= state.profiles.keys() else None

    def out_of_budget(self, state: MaximumState) -> Stop:
        if state.peak is None:
            raise SimulatorError("the budget ran out before a maximum was found. Raise it, or lower `starts`.")
        left = dict.fromkeys(parameter_of(name) for name in self._wanted if name not in state.profiles)
        return Stop("budget", f"The budget ran out before the profile of {listed(list(left))}. Raise it and run again.")

    def sample(self, run: Run, state: MaximumState) -> Sample:
        ends, peak, profiles = state.ends, state.peak, {}
        assert ends and peak
        for name in (name for name in self._wanted if name in state.profiles):
            if np.allclose(state.formulas[name], self._formula(name), rtol=1e-9, atol=0, equal_nan=True):
                profiles[name] = state.profiles[name]
            else:
                run.warn(f"{name} has changed since it was profiled, so it has no interval. Run again with --force.")
        rng = np.random.default_rng(run.key("normal approximation"))
        points = peak.point + rng.standard_normal((self._search.draws, len(peak.point))) @ root_of(peak.covariance).T
        record = record_of(self._search, ends, peak, profiles, self._with_prior) | {"basis": self._search.basis(run)}
        return replace(
            self._search.sample(run, points),
            optimum=Optimum(self._space.theta(peak.point[None])[0], record),
            checks=tuple(checks_of(self._space, ends, peak, profiles)),
            notes=(_APPROXIMATION, *open_ends(profiles)),
        )
