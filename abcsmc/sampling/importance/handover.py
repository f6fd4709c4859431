"""A population that follows a falling tolerance, until generations of importance draws would do so for less."""

from dataclasses import dataclass, replace

from abcsmc.sampling.base import Progress, Run, Sample, Sampler, Stop
from abcsmc.sampling.importance.handover_plan import plan_handover
from abcsmc.sampling.importance.pmc import FilledPmc, Generation
from abcsmc.sampling.smc.abc_smc import AbcSmc, AbcSmcState


@dataclass(frozen=True)
class TwoStages:
    moving: AbcSmcState
    drawing: Generation | None = None


class MovesThenDraws(Sampler[TwoStages]):
    extendable = AbcSmc.extendable

    def __init__(self, moving: AbcSmc, drawing: FilledPmc) -> None:
        super().__init__(moving.problem)
        self.moving, self.drawing = moving, drawing

    def rough_simulations(self) -> tuple[float, bool]:
        return self.moving.rough_simulations()

    def start(self, run: Run) -> TwoStages:
        return TwoStages(self.moving.start(run))

    def _handed_over(self, run: Run, state: AbcSmcState) -> Generation | None:
        population, kernel, goal = state.population, state.likelihood, self.moving.goal
        if goal.schedule or goal.target is None or population.unpaid or self.moving.stop(run, state):
            return None
        arriving = float(kernel.at(goal.target).hits(population.rows).any(axis=1).mean())
        if arriving == 1 or not (plan := plan_handover(run, self.problem.prior, population, arriving)):
            return None
        empty = replace(self.drawing.empty(kernel), history=state.history)
        return replace(empty, first_proposal=plan.proposal, size=plan.draws, acceptance_rate=plan.acceptance_rate)

    def step(self, run: Run, state: TwoStages) -> tuple[TwoStages, Progress | None]:
        if state.drawing:
            drawing, progress = self.drawing.step(run, state.drawing)
            return replace(state, drawing=drawing), progress
        moving, progress = self.moving.step(run, state.moving)
        has_moved = moving.population.resamplings > state.moving.population.resamplings
        return TwoStages(moving, self._handed_over(run, moving) if has_moved else None), progress

    def stop(self, run: Run, state: TwoStages) -> Stop | None:
        return self.drawing.stop(run, state.drawing) if state.drawing else self.moving.stop(run, state.moving)

    def out_of_budget(self, state: TwoStages) -> Stop:
        return self.drawing.out_of_budget(state.drawing) if state.drawing else self.moving.out_of_budget(state.moving)

    def sample(self, run: Run, state: TwoStages) -> Sample:
        """Until a first generation is full, the population is the result."""
        if state.drawing and len(state.drawing.rows):
            return self.drawing.sample(run, state.drawing)
        return self.moving.sample(run, state.moving)
