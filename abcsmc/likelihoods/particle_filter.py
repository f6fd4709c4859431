"""Bootstrap and guided particle filters: unbiased estimates of a state-space model's likelihood.

A particle keeps only the random key of its estimate. Its state path is drawn at the end, by running that very
filter again with the ancestry recorded, which makes it a draw from the joint posterior (Andrieu, Doucet and
Holenstein 2010). A panel has a filter and a key for each unit, and its estimate is the product of theirs.
"""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from abcsmc.errors import SpecError
from abcsmc.likelihoods.particle_filter_weights import add_log_weights, choose_parents, choose_sorted_parents, weigh
from abcsmc.machine import require_memory
from abcsmc.models import protocol
from abcsmc.models.model import Model
from abcsmc.models.running.blocks import Steps, block_room, move_particles
from abcsmc.models.running.runtime import Runtime
from abcsmc.numerics.jit import Floats, Integers, compiled, copy_into, inlined, inner
from abcsmc.numerics.streams import derive_key, draw_key, generator, rekey
from abcsmc.options import Count
from abcsmc.sampling.base import PathCount, Problem, Run, Sample, States, default_path_count, needs_routine
from abcsmc.sampling.budget import affordable
from abcsmc.sampling.likelihood import Estimator, estimates, estimates_unit, exact_match_basis
from abcsmc.sampling.rows import layout_of

_LEAST_EFFECTIVE_SHARE = 0.5
# Below the least, a step's fixed cost outweighs its particles'.
_LEAST_FILTER, _FIRST_GUIDED_FILTER, _FIRST_BOOTSTRAP_FILTER = 32, 32, 128


class ParticleFilter(NamedTuple):
    routine: int  # the model's step
    first_rows: Integers  # of each unit, and then the number of all
    first_points: Integers  # the first step to each row, likewise
    state_size: int
    takes_noise: bool
    size: int
    cost: int = 1
    payload_size: int = 1  # the number of units
    ceiling: float = math.inf
    smooth: bool = False  # resample at every row and in order, so that the estimate from one key seldom jumps

    @property
    def times(self) -> int:
        return int(self.first_rows[-1])

    @property
    def scratch_size(self) -> int:
        return (2 * self.state_size + 5) * self.size + 2 + block_room(self.state_size)

    @property
    def history_size(self) -> int:
        """The numbers that drawing one path holds."""
        return int(np.diff(self.first_rows).max()) * (self.state_size + 1) * self.size

    def resized(self, size: int) -> "ParticleFilter":
        return self._replace(size=size)

    def basis(self, model: Model) -> dict[str, Any]:
        in_logs = model.definition.density_scale == "log"
        return exact_match_basis("data") | ({"scale": "log"} if in_logs else {})


def filter_for(model: Model, *, guided: bool, size: int) -> ParticleFilter:
    definition = model.definition
    return ParticleFilter(
        routine=protocol.GUIDED_STEP if guided else protocol.BOOTSTRAP_STEP,
        first_rows=definition.first_rows,
        first_points=definition.first_points,
        state_size=len(definition.state_names),
        takes_noise=model.binder.takes("transition", "noise") or (guided and model.binder.takes("guided", "noise")),
        size=size,
        payload_size=len(definition.first_rows) - 1,
    )


@inner
def _run(
    record: ParticleFilter, runtime: Runtime, unit: int, key: int, scratch: Floats, history: Floats, running: Floats
) -> float:
    """One unit's log estimate.

    Unless they are empty, `history` gets each time's states and then the survivors' indices, and `running` gets the
    log estimate up to each time.
    """
    count, block = record.size, record.state_size * record.size
    io, rest = scratch[: 2 * (block + count)], scratch[2 * (block + count) :]
    before, after = io[:block], io[block : 2 * block]
    increments, room = io[2 * block : 2 * block + count], rest[3 * count + 2 :]
    log_weights, whole = rest[:count], rest[count:].view(np.int64)
    shares, parents = whole[:count], whole[count : 2 * count + 2]
    for i in range(count):
        log_weights[i] = 0.0
    rekey(runtime.stream, key, 0)
    rng = generator(runtime.stream)
    log_estimate, failed = 0.0, False
    points = record.first_points[record.first_rows[unit] : record.first_rows[unit + 1] + 1]
    for t in range(len(points) - 1):
        steps = Steps(record.routine, points[t], points[t + 1], record.state_size, int(record.takes_noise))
        if not move_particles(runtime, steps, io, room):
            log_estimate, failed = -math.inf, True
            break
        largest, any_dead, any_invalid = add_log_weights(log_weights, increments)
        log_estimate += largest
        failed |= any_invalid
        if log_estimate == -math.inf:
            break
        total, mean_weight, effective_size = weigh(log_weights, largest, shares)
        if len(running):
            running[t] = log_estimate + math.log(mean_weight)
        # The model is never asked to move a particle that it has called impossible.
        resampling = (
            record.smooth or any_dead or effective_size < _LEAST_EFFECTIVE_SHARE * count or t == len(points) - 2
        )
        if resampling:
            log_estimate += math.log(mean_weight)
            if record.smooth:
                order, spare = before[:count].view(np.int64), increments.view(np.int64)
                choose_sorted_parents(after[:count], shares, total, rng.random(), parents, order, spare)
            else:
                choose_parents(shares, total, rng.random(), parents)
            for start in range(0, block, count):
                source, target = after[start : start + count], before[start : start + count]
                for i in range(count):
                    target[i] = source[np.uint64(parents[i])]
            for i in range(count):
                log_weights[i] = 0.0
        else:
            copy_into(before, after)
        if len(history):
            kept = history[t * (block + count) :]
            copy_into(kept, after)
            for i in range(count):
                kept[block + i] = parents[i] if resampling else i
    runtime.tally[protocol.NOT_FINITE] += failed
    return log_estimate if log_estimate < math.inf else -math.inf


@estimates_unit(ParticleFilter)
@inlined
def _estimate_unit(record: ParticleFilter, runtime: Runtime, unit: int, payload: Floats, scratch: Floats) -> float:
    return _run(record, runtime, unit, int(payload[unit]), scratch, scratch[:0], scratch[:0])


@estimates(ParticleFilter)
@inlined
def _estimate(record: ParticleFilter, runtime: Runtime, payload: Floats, scratch: Floats) -> float:
    for unit in range(record.payload_size):
        payload[unit] = draw_key(generator(runtime.stream))
    runtime.tally[protocol.SIMULATIONS] += 1
    total, most_failed = 0.0, runtime.tally[protocol.NOT_FINITE] + 1
    for unit in range(record.payload_size):
        total += _run(record, runtime, unit, int(payload[unit]), scratch, scratch[:0], scratch[:0])
        if total == -math.inf:
            break
    runtime.tally[protocol.NOT_FINITE] = min(runtime.tally[protocol.NOT_FINITE], most_failed)
    return total


@compiled
def _trace_path(
    runtime: Runtime,
    record: ParticleFilter,
    unit: int,
    key: int,
    last: int,
    scratch: Floats,
    history: Floats,
    path: Floats,
) -> float:
    log_estimate = _run(record, runtime, unit, key, scratch, history, scratch[:0])
    if log_estimate > -math.inf:
        index, steps = last, history.reshape((-1, record.state_size + 1, record.size))
        for t in range(len(path) - 1, -1, -1):
            index = int(steps[t, record.state_size, index])
            for k in range(record.state_size):
                path[t, k] = steps[t, k, index]
    return log_estimate


def replay_paths(
    runtime: Runtime, key: int, first: int, last: int, thetas: Floats, keys: Floats, record: ParticleFilter
) -> tuple[Floats, Floats]:
    """A kernel. For each estimate's parameters and keys: one path as (row, state), and the log estimate again."""
    paths, log_estimates = np.full((len(keys), record.times, record.state_size), np.nan), np.zeros(len(keys))
    work, keys = (np.zeros(record.scratch_size), np.empty(record.history_size)), keys.reshape(len(keys), -1)
    for i, path in enumerate(paths):
        runtime.theta[:], rng = thetas[i], np.random.default_rng([key, first + i])
        runtime.tally[protocol.SIMULATIONS] += 1
        for unit, part in enumerate(np.split(path, record.first_rows[1:-1])):
            survivor = int(rng.integers(record.size))  # the last step always resamples, so they are equally likely
            log_estimates[i] += _trace_path(runtime, record, unit, int(keys[i, unit]), survivor, *work, part)
    return paths, log_estimates


@compiled
def _filter_by_row(
    runtime: Runtime, record: ParticleFilter, unit: int, key: int, scratch: Floats, running: Floats
) -> float:
    return _run(record, runtime, unit, key, scratch, scratch[:0], running)


def filter_by_row(
    runtime: Runtime, key: int, first: int, last: int, theta: Floats, record: ParticleFilter
) -> tuple[Floats]:
    """A kernel. As (repeat, row): the log estimate up to each row."""
    totals, scratch = np.full((last - first, record.times), -np.inf), np.zeros(record.scratch_size)
    runtime.theta[:] = theta
    for repeat, running in enumerate(totals, first):
        runtime.tally[protocol.SIMULATIONS] += 1
        so_far = 0.0
        for unit, part in enumerate(np.split(running, record.first_rows[1:-1])):
            own = _filter_by_row(runtime, record, unit, derive_key(key, repeat) ^ unit, scratch, part)
            part += so_far
            so_far += own
    return (totals,)


class FilterSettings(PathCount):
    filter: Literal["bootstrap", "guided"] | None = None
    """How the particle filter proposes states. By default `guided`, if the model has that function."""
    filter_particles: Annotated[Count, Field(ge=2)] | None = None
    """The filter's size. By default it is tuned to the variance of the log-likelihood."""


class FilterEstimator(Estimator):
    Settings = FilterSettings
    needs = needs_routine(
        protocol.BOOTSTRAP_STEP, "a state-space model with `initial`, `transition` and `log_observation`"
    )
    remedy = "raise `filter_particles`"
    separable = True

    def __init__(self, settings: FilterSettings, problem: Problem) -> None:
        can_guide = problem.model.offers(protocol.GUIDED_STEP)
        if settings.filter == "guided" and not can_guide:
            raise SpecError("algorithm.filter", f"{problem.model.name} has no `guided` function. Use `bootstrap`.")
        guided = can_guide and settings.filter != "bootstrap"
        size = settings.filter_particles or (_FIRST_GUIDED_FILTER if guided else _FIRST_BOOTSTRAP_FILTER)
        self._record = filter_for(problem.model, guided=guided, size=size)
        numbers = self._record.times * self._record.state_size
        self.closing_cost = paths = default_path_count(numbers) if settings.paths is None else settings.paths
        require_memory("algorithm.paths", paths * numbers)
        history = self._record.history_size if paths else 0
        require_memory("algorithm.filter_particles", self._record.scratch_size + history)
        super().__init__(settings, replace(problem, routine=self._record.routine))
        self.payload_size = self._record.payload_size
        self.least_size = None if settings.filter_particles else _LEAST_FILTER

    def build(self, run: Run) -> ParticleFilter:
        return self._record

    def by_unit(self, likelihood: ParticleFilter) -> ParticleFilter:
        return likelihood._replace(smooth=True)

    def running_totals(self, run: Run, likelihood: ParticleFilter, theta: Floats, repeats: int) -> Floats:
        return run.map(filter_by_row, repeats, theta, likelihood, cost=likelihood.cost)[0]

    def _outputs(self, run: Run, likelihood: ParticleFilter, rows: Floats) -> dict[str, Floats] | None:
        """One path for each distinct draw. Only the outputs are kept, so they are drawn a few at a time."""
        layout, names = layout_of(self.problem.prior), self.problem.model.definition.state_names
        theta, keys = rows[:, layout.theta], rows[:, layout.payload][:, : likelihood.payload_size]
        _, distinct, places = np.unique(np.hstack([theta, keys]), axis=0, return_index=True, return_inverse=True)
        if affordable(run, len(distinct), likelihood.cost) < len(distinct):
            run.warn("The budget left too few simulations for the outputs that `derived` uses. Raise it and run again.")
            return None
        run.announce(f"drawing {len(distinct):,} paths of the outputs")
        kept, parts = list(map(names.index, self.problem.outputs)), []
        size = default_path_count(likelihood.times * likelihood.state_size)
        for own in np.split(distinct, range(size, len(distinct), size)):
            paths = run.map(replay_paths, len(own), likelihood, rows=(theta[own], keys[own]), cost=likelihood.cost)[0]
            parts.append(paths[:, :, kept])
        return dict(zip(self.problem.outputs, np.moveaxis(np.concatenate(parts)[places.ravel()], 2, 0), strict=True))

    def finish(self, run: Run, likelihood: ParticleFilter, rows: Floats, **fields: Any) -> Sample:
        """With paths for equally weighted rows, which for chains are evenly spaced."""
        sample, layout = super().finish(run, likelihood, rows, **fields), layout_of(self.problem.prior)
        if self.problem.outputs:
            sample = replace(sample, outputs=self._outputs(run, likelihood, rows))
        if not self.closing_cost:
            return sample
        if not (count := affordable(run, self.closing_cost, likelihood.cost)):
            run.warn("The budget left no simulations for state paths, so none are stored. Raise it and run again.")
            return sample
        run.announce(f"drawing {count:,} state paths")
        chosen = rows[sample.resampled(count, run.rng())]
        theta, keys = chosen[:, layout.theta], chosen[:, layout.payload][:, : likelihood.payload_size]
        paths, log_estimates = run.map(replay_paths, count, likelihood, rows=(theta, keys), cost=likelihood.cost)
        whole = np.isfinite(log_estimates)  # a run can time out the second time
        states = States(self.problem.model.definition.state_names, paths[whole], theta[whole])
        return replace(sample, states=states) if whole.any() else sample
