"""The data-conditioned likelihood: the mean weight of a group of steered simulations (Huang 2016).

A panel's estimate is the product of its units'. The payload is each unit's key of the latent draws.
`augmented_gimh` keeps those draws in the chain. A move carries only the first key over, so that one then serves all.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from abcsmc.models import protocol
from abcsmc.models.model import Model
from abcsmc.models.running.runtime import Runtime, call
from abcsmc.numerics.jit import Floats, inlined, inner
from abcsmc.numerics.streams import STREAM_WORDS, draw_key, generator, rekey
from abcsmc.priors.prior import NOT_SAMPLED, Prior, parameter_log_density, without_sampling
from abcsmc.sampling.base import Problem, Run, needs_routine
from abcsmc.sampling.likelihood import (
    Estimator,
    GroupSettings,
    estimates,
    estimates_unit,
    exact_match_basis,
    summaries_basis,
)

_FIRST_SIZE = 4


class Steered(NamedTuple):
    prior: Prior
    proposed: int  # the parameter that the simulator draws for itself, or NOT_SAMPLED
    groups_itself: bool
    keeps_latents: bool
    size: int
    payload_size: int = 1  # the number of units
    scratch_size: int = 1
    ceiling: float = math.inf

    @property
    def cost(self) -> int:
        return self.size

    def resized(self, size: int) -> "Steered":
        return self._replace(size=size)

    def basis(self, model: Model) -> dict[str, Any]:
        is_of_data = model.definition.steers_to == "data" or model.definition.compares_sample
        return exact_match_basis("data") if is_of_data else summaries_basis(model)


@estimates_unit(Steered)
@inner
def _estimate_unit(steered: Steered, runtime: Runtime, unit: int, payload: Floats, scratch: Floats) -> float:
    rng, proposed, key = generator(runtime.stream), steered.proposed, int(payload[0 if steered.keeps_latents else unit])
    if steered.payload_size > 1 and not steered.keeps_latents:
        rekey(runtime.stream, key, -1)
    routine = protocol.STEER if proposed == NOT_SAMPLED else protocol.STEER_PROPOSING
    calls, each = (1, steered.size) if steered.groups_itself else (steered.size, 1)
    top, total, chosen = -math.inf, 0.0, math.nan
    for member in range(calls):
        rekey(runtime.stream[STREAM_WORDS:], key, unit if steered.keeps_latents else member)
        log_weight = call(runtime, routine, scratch, each * steered.payload_size + unit, math.inf)
        if not log_weight < math.inf:
            runtime.tally[protocol.NOT_FINITE] += each
            continue
        if proposed != NOT_SAMPLED:
            runtime.theta[proposed] = scratch[0]
            log_weight += parameter_log_density(steered.prior, proposed, runtime.theta)
        if log_weight == -math.inf:
            continue
        if log_weight > top:
            top, total = log_weight, total * math.exp(top - log_weight)
        weight = math.exp(log_weight - top)
        total += weight
        # Each member proposes a value of its own, and one is kept in proportion to its weight.
        if proposed != NOT_SAMPLED and rng.random() * total <= weight:
            chosen = scratch[0]
    if proposed != NOT_SAMPLED:
        runtime.theta[proposed] = chosen
    return top + math.log(total / calls)


@estimates(Steered)
@inlined
def _estimate(steered: Steered, runtime: Runtime, payload: Floats, scratch: Floats) -> float:
    if payload[0] == 0 or not steered.keeps_latents:
        for unit in range(steered.payload_size):
            payload[unit] = draw_key(generator(runtime.stream))
    runtime.tally[protocol.SIMULATIONS] += steered.size
    total, most_failed = 0.0, runtime.tally[protocol.NOT_FINITE] + steered.size
    for unit in range(steered.payload_size):
        total += _estimate_unit(steered, runtime, unit, payload, scratch)
        if total == -math.inf:
            break
    runtime.tally[protocol.NOT_FINITE] = min(runtime.tally[protocol.NOT_FINITE], most_failed)
    return total


class SteeredEstimator(Estimator):
    Settings = GroupSettings
    needs = needs_routine(protocol.STEER, "a `steered` simulator")
    remedy = "raise `group_size`"

    def __init__(self, settings: GroupSettings, problem: Problem, *, keeps_latents: bool = False) -> None:
        model, prior, proposed = problem.model, problem.prior, NOT_SAMPLED
        if model.definition.steers_to == "summaries" and np.isnan(model.definition.data).any():
            _ = model.observed  # names the row, if a gap leaves no summaries to steer to
        if (name := model.definition.proposes) and not keeps_latents:
            index = model.parameters.index(name)
            if rest := without_sampling(prior, index):
                prior, proposed = rest, index
        groups_itself = model.binder.takes("steered" if proposed == NOT_SAMPLED else "steered_proposing", "group_size")
        size, self.payload_size = settings.group_size or _FIRST_SIZE, len(model.definition.first_rows) - 1
        self._record = Steered(prior, proposed, groups_itself, keeps_latents, size, self.payload_size)
        super().__init__(settings, replace(problem, prior=prior, routine=protocol.STEER))
        self.least_size = None if settings.group_size else 1
        self.rough_cost, self.separable = self._record.size, proposed == NOT_SAMPLED

    def build(self, run: Run) -> Steered:
        return self._record

    def for_fixed_values(self, likelihood: Steered) -> Steered:
        groups_itself = self.problem.model.binder.takes("steered", "group_size")
        return likelihood._replace(proposed=NOT_SAMPLED, groups_itself=groups_itself)
