"""libroadrunner's default solver, CVODE, on a model of `benchmarks.stiff_models`."""

import time

import antimony
import numpy as np
import roadrunner

from benchmarks.stiff_models import MODELS, RELATIVE_TOLERANCE


def _solver(model):
    lines = [f"{change}; {rate}" for change, rate in model.reactions]
    lines += [f"{name} = {value!r}" for name, value in (model.first | model.point).items()]
    lines += [f"{name} := {formula}" for name, formula in model.observed.items()]
    if antimony.loadAntimonyString("\n".join(lines)) < 0:
        raise ValueError(antimony.getLastError())
    solver = roadrunner.RoadRunner(antimony.getSBMLString())
    solver.timeCourseSelections = list(model.observed)
    return solver


def _solve(solver, model):
    """Only the solve is timed, and not the return to the first state."""
    solver.reset()
    start = time.process_time()
    values = solver.simulate(times=[0, *model.times])
    return time.process_time() - start, np.array(values)[1:]


def main(name, repeats):
    """`reference` is a far finer solution, against which both sides are checked."""
    model = MODELS[name]
    solver, fine = _solver(model), _solver(model)
    solver.integrator.relative_tolerance = RELATIVE_TOLERANCE
    fine.integrator.relative_tolerance, fine.integrator.absolute_tolerance = 1e-11, 1e-14
    _, values = _solve(solver, model)
    seconds = [np.mean([_solve(solver, model)[0] for _ in range(model.solves)]) for _ in range(repeats)]
    return {"cpu_seconds": seconds, "values": values, "reference": _solve(fine, model)[1]}
