"""Chains that sweep over the parameters in small updates, for hierarchies, panels and long lists of parameters.

A pilot's cost grows with the square of the parameters, so there is none. The burn-in opens with a search instead: each
chain anneals a few starts of its own, and keeps the best. The chains jump between any modes that those find.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from abcsmc.errors import SpecError
from abcsmc.numerics.jit import Floats
from abcsmc.sampling.base import Progress, Run, Sample
from abcsmc.sampling.budget import affordable
from abcsmc.sampling.kernels.independent import NothingFitsError
from abcsmc.sampling.kernels.pseudo_marginal import is_near, resize_for_noise
from abcsmc.sampling.likelihood import Estimator, Likelihood
from abcsmc.sampling.mcmc.blockwise import kernel
from abcsmc.sampling.mcmc.blockwise.kernel import IMPOSSIBLE, Adaptation, ChainArrays, Updates, new_keys, unit_logs_at
from abcsmc.sampling.mcmc.blockwise.modes import Modes, covering, find_modes
from abcsmc.sampling.mcmc.blockwise.plan import UpdatePlan, nested_columns, unit_columns
from abcsmc.sampling.mcmc.blockwise.pseudo_marginal import excess_noise
from abcsmc.sampling.mcmc.blockwise.tuning import first_updates, fitted_updates, rationed, usual_shares, with_jumps
from abcsmc.sampling.mcmc.chains import Chains, McmcState
from abcsmc.sampling.mcmc.metropolis_hastings import ChainSettings, MetropolisChains
from abcsmc.sampling.mcmc.starts import given_values, head_rows, placed
from abcsmc.sampling.mcmc.window import Window
from abcsmc.sampling.rows import ACCEPTED, LOG_LIKELIHOOD, TRIED

_BURN_IN = 1500  # sweeps: each moves every parameter, so more parameters need no more of them
_TUNING_POINTS = (0.1, 0.2, 0.35, 0.7)  # shares of the burn-in. The first ends the search
_ANNEALED_SHARE = 0.6  # of the search; in the rest each start settles, and is judged
_STARTS_EACH, _DRAWS_EACH = 3, 20  # for each chain; and the prior draws of which a start is the best
_SEARCH_SHARE_OF_BUDGET = 0.02  # for those draws
_FADING = 0.001  # what a tuning leaves of the counts: they matter only if the burn-in ends at once
_MOST_JOINT = 30  # parameters: beyond that, proposals that move all at once are seldom accepted
_MOST_NOISY_UNITS = 7  # beyond that, making the sum of their estimates quiet costs more than a sweep


class BlockwiseSettings(ChainSettings):
    updates: Literal["auto", "joint", "separate"] = "auto"
    """Move all parameters at once, or in turn. `auto` moves them in turn for hierarchies, panels and over 30."""


@dataclass(frozen=True)
class BlockwiseState:
    chains: ChainArrays
    likelihood: Likelihood
    updates: Updates
    stage: Literal["search", "tuning", "fixed"] = "search"
    age: int = 0  # iterations since the last tuning


class BlockwiseChains(Chains[BlockwiseState]):
    extendable: ClassVar = MetropolisChains.extendable

    def __init__(self, settings: ChainSettings, estimator: Estimator) -> None:
        problem = estimator.problem
        super().__init__(settings, problem, None, estimator.payload_size, _BURN_IN)
        self.estimator, self.closing_cost = estimator, estimator.closing_cost
        self.given = given_values(problem, settings.start)
        self.plan = UpdatePlan(problem, has_keys=not estimator.exact, explores=not self.given)

    def rough_simulations(self) -> tuple[float, bool]:
        passes = kernel.passes(self.plan.table, usual_shares(self.plan), self.plan.units)
        simulations = self.lengths.rough_total * passes * self.estimator.rough_cost + self.closing_cost
        return simulations, self.estimator.least_size is not None

    def iteration_cost(self, current: BlockwiseState) -> int:
        each = kernel.iteration_cost(current.likelihood, current.updates, self.plan.units)
        return each * len(current.chains.rows) // self.chains

    def tuning_points(self, burn_in: int) -> list[int]:
        return sorted({int(share * burn_in) for share in _TUNING_POINTS} - {0})

    def _unit_logs(self, run: Run, likelihood: Likelihood, rows: Floats) -> Floats:
        return unit_logs_at(run, likelihood, self.plan.units, rows[:, self.layout.theta], rows[:, self.layout.payload])

    def launch(self, run: Run, pilots: None) -> BlockwiseState:
        likelihood, prior = self.estimator.by_unit(self.estimator.build(run)), self.problem.prior
        count = self.chains * (1 if self.given else _STARTS_EACH)
        draws = max(1, affordable(run, _DRAWS_EACH, round(count * likelihood.cost / _SEARCH_SHARE_OF_BUDGET)))
        rows = np.hstack([head_rows(run, prior, self.given, count * draws), new_keys(run, likelihood, count * draws)])
        logs = self._unit_logs(run, likelihood, rows)
        rows[:, LOG_LIKELIHOOD] = logs.sum(axis=1)
        best = rows[:, LOG_LIKELIHOOD].reshape(count, draws).argmax(axis=1) + draws * np.arange(count)
        updates, steps = first_updates(self.plan, prior)
        chains = ChainArrays(rows[best], logs[best], np.tile(steps, (count, 1)), np.zeros((count, len(steps), 4)))
        return BlockwiseState(chains, likelihood, updates)

    def _shared_log_prior(self, rows: Floats) -> Floats:
        """The local parameters' densities are left out of a score, since they favour the neck of a funnel."""
        shared = np.isin(self.problem.prior.coordinates, self.plan.shared.coordinates)
        return placed(self.problem.prior, rows[:, self.layout.point]).terms[:, shared].sum(axis=1)

    def _modes(self, rows: Floats) -> Modes:
        heights = self._shared_log_prior(rows) + rows[:, LOG_LIKELIHOOD]
        return find_modes(rows[:, self.layout.point], self.plan.shared.coordinates, heights)

    def _best_starts(self, current: BlockwiseState, recent: Floats) -> BlockwiseState:
        rows, settled = current.chains.rows, recent[:, int(_ANNEALED_SHARE * recent.shape[1]) :]
        scores = self._shared_log_prior(rows) + settled[..., LOG_LIKELIHOOD].max(axis=1)
        if not len(possible := np.flatnonzero(rows[:, LOG_LIKELIHOOD] > IMPOSSIBLE)):
            raise NothingFitsError(self._nothing_fits(current.chains.unit_logs))
        each = len(rows) // self.chains
        best = scores.reshape(self.chains, each).argmax(axis=1) + each * np.arange(self.chains)
        best = np.where(
            np.isin(best, possible), best, np.resize(possible[np.argsort(np.isin(possible, best))], len(best))
        )
        modes = self._modes(settled[possible].reshape(-1, rows.shape[1]))
        last_draws = settled.shape[1] * np.arange(1, len(possible) + 1) - 1
        best = covering(best, [possible[np.isin(last_draws, own)] for own in modes.members])
        chains, updates = ChainArrays(*(array[best] for array in current.chains)), current.updates
        return replace(current, chains=chains, updates=with_jumps(self.plan, updates, modes.shapes), stage="tuning")

    def _nothing_fits(self, unit_logs: Floats) -> str:
        names, worst = self.problem.model.definition.units, (unit_logs <= IMPOSSIBLE).sum(axis=0).argmax()
        whose = f" of unit {names[worst]}" if names else ""
        return (
            f"the chains found no parameters that could have given the data{whose}. "
            f"Check the data's scale and the prior, give a `start`, or {self.estimator.remedy}."
        )

    def _fixed(self, current: BlockwiseState) -> BlockwiseState:
        if current.stage == "search":
            current = self._best_starts(current, current.chains.rows[:, None])
        chains = current.chains
        steps = np.tile(np.exp(np.log(chains.steps).mean(axis=0)), (self.chains, 1))
        updates = rationed(current.updates, chains.counts.sum(axis=0))
        return replace(
            current, chains=chains._replace(steps=steps, counts=0 * chains.counts), updates=updates, stage="fixed"
        )

    def advance(self, run: Run, current: BlockwiseState, window: Window) -> tuple[BlockwiseState, Floats]:
        if window.start >= 0 and current.stage != "fixed":
            current = self._fixed(current)
        anneals = current.stage == "search" and not self.given
        annealing = int(_ANNEALED_SHARE * _TUNING_POINTS[0] * window.burn_in) * anneals
        adaptation = Adaptation(window.start - current.age, annealing)
        prior = self.problem.prior
        chains, history = kernel.advance(
            run, prior, current.likelihood, current.updates, current.chains, window, adaptation
        )
        return replace(current, chains=chains, age=current.age + window.length), history

    def _resized(self, run: Run, current: BlockwiseState, rows: Floats, *, settled: bool) -> BlockwiseState:
        least, chains = self.estimator.least_size, current.chains
        moved = self.plan.read_coordinates[: None if settled else 0]
        excess = least and excess_noise(run, self.problem.prior, current.likelihood, self.plan.units, rows, moved)
        if not least or excess is None or is_near(excess, 1.0):
            return current
        likelihood = resize_for_noise(current.likelihood, excess, 1.0, least)
        if likelihood.size == current.likelihood.size:
            return current
        logs = self._unit_logs(run, likelihood, chains.rows)
        if (logs <= IMPOSSIBLE).any():
            return current
        return replace(current, likelihood=likelihood, chains=chains._replace(unit_logs=logs))

    def _tuned(self, run: Run, current: BlockwiseState, recent: Floats) -> BlockwiseState:
        if current.stage == "search":
            current = self._best_starts(current, recent)
            current = self._resized(run, current, current.chains.rows, settled=False)
        else:
            rows = recent.reshape(-1, recent.shape[2])
            updates, steps = fitted_updates(
                self.plan, self.problem.prior, current.updates, current.chains.steps, rows[:, self.layout.point]
            )
            updates = with_jumps(self.plan, updates, self._modes(rows).shapes)
            current = replace(current, updates=updates, chains=current.chains._replace(steps=steps))
            current = self._resized(run, current, rows, settled=True)
        return replace(current, chains=current.chains._replace(counts=_FADING * current.chains.counts), age=0)

    def close_window(
        self, run: Run, current: BlockwiseState, tuning: int | None, recent: Any
    ) -> tuple[BlockwiseState, Progress]:
        counts = current.chains.counts
        rate = counts[..., ACCEPTED].sum() / counts[..., TRIED].sum()
        progress = {"acceptance_rate": rate, "estimate_size": float(current.likelihood.size)}
        if current.stage == "fixed":
            current = replace(current, chains=current.chains._replace(counts=0 * counts))
        return (current if tuning is None else self._tuned(run, current, recent)), progress

    def finish(self, run: Run, current: BlockwiseState, rows: Floats) -> Sample:
        return self.estimator.finish(run, current.likelihood, rows, chains=self.chains)

    def unfinished(self, run: Run, state: McmcState) -> Sample:
        rows = state.current.chains.rows
        return self.estimator.unfinished(run, state.current.likelihood, rows, log_weight=np.zeros(len(rows)))


def chains_on(settings: BlockwiseSettings, estimator: Estimator, **joint: Any) -> Chains[Any]:
    """The chains that suit the problem. `joint` are arguments of those that move all parameters at once."""
    problem, chosen = estimator.problem, settings.updates
    fields = BlockwiseSettings.model_fields
    of_joint = [
        name
        for name in ("proposal", "adaptive_weight", "proposal_sd")
        if getattr(settings, name) != fields[name].default
    ]
    if chosen == "separate" and of_joint:
        raise SpecError(f"algorithm.{of_joint[0]}", "`updates: separate` has no use for this. Remove one of the two.")
    if chosen == "separate" and not estimator.separable:
        raise SpecError("algorithm.updates", f"{problem.model.name} draws a parameter itself, so this must be `joint`")
    if chosen == "auto" and estimator.separable and not of_joint:
        many_units = not estimator.exact and len(problem.model.definition.units) > _MOST_NOISY_UNITS
        has_own = np.isin(list(unit_columns(problem)), problem.prior.sampled).any()
        if many_units or has_own or nested_columns(problem) or problem.prior.dimension > _MOST_JOINT:
            chosen = "separate"
    return (
        BlockwiseChains(settings, estimator) if chosen == "separate" else MetropolisChains(settings, estimator, **joint)
    )
