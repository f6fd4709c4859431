"""Drawing state paths for a finished sample whose likelihood was a particle filter."""

import numpy as np

from abcsmc.likelihoods.particle_filter import ParticleFilter, replay_paths
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.weights import normalise, systematic_resample
from abcsmc.samplers.base import Problem, Run, States
from abcsmc.samplers.importance import affordable
from abcsmc.samplers.particles import layout_of

_MOST_PATHS, _FEWEST_PATHS = 400, 50
_STORED_NUMBERS = 500_000


def path_count(record: ParticleFilter) -> int:
    """Long series get fewer paths, so that files stay small."""
    return min(_MOST_PATHS, max(_FEWEST_PATHS, _STORED_NUMBERS // (record.times * record.state_size)))


def draw_paths(
    run: Run, problem: Problem, record: ParticleFilter, rows: Floats, log_weight: Floats | None
) -> States | None:
    """Paths for equally weighted rows, which for chains are evenly spaced."""
    if not (count := affordable(run, path_count(record), record.cost)):
        run.warn("The budget left no simulations for state paths, so none are stored. Raise it and run again.")
        return None
    weights = normalise(np.zeros(len(rows)) if log_weight is None else log_weight)
    chosen, layout = rows[systematic_resample(weights, count, run.rng())], layout_of(problem.prior)
    theta, keys = chosen[:, layout.theta], chosen[:, layout.payload.start]
    paths, log_estimates = run.map(replay_paths, count, record, rows=(theta, keys), cost=record.cost)
    whole = np.isfinite(log_estimates)  # a run can time out the second time
    return States(problem.model.definition.state_names, paths[whole], theta[whole]) if whole.any() else None
