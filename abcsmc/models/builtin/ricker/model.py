"""Poisson counts of a noisy, chaotic population: N' = r N exp(-N + e), Y ~ Poisson(phi N) (Wood 2010)."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from abcsmc.errors import InputError, SpecError
from abcsmc.models.builtin.ricker import states as ricker_states
from abcsmc.models.builtin.ricker import steering as ricker_steering
from abcsmc.models.builtin.ricker import summaries as ricker_summaries
from abcsmc.models.builtin.ricker.paths import log_path
from abcsmc.models.builtin.ricker.states import draw_count
from abcsmc.models.definition import Definition
from abcsmc.numerics.jit import Floats, model_function
from abcsmc.numerics.vector_math import fast_exp
from abcsmc.options import CountOrZero, NonNegative, Options
from abcsmc.tables.table import Table

# For each set: its function, its names, and the fewest counts that it needs.
_SUMMARIES: dict[str, tuple[Callable[..., Any], tuple[str, ...], int]] = {
    "chosen": (ricker_summaries.chosen, ricker_summaries.CHOSEN_NAMES, 1),
    "candidates": (ricker_summaries.candidates, ricker_summaries.CANDIDATE_NAMES, 2),
    "wood": (ricker_summaries.wood, ricker_summaries.WOOD_NAMES, ricker_summaries.LAGS),
}
_STATE_SPACE: dict[str, Callable[..., Any]] = {
    "initial": ricker_states.initial,
    "transition": ricker_states.transition,
    "log_observation": ricker_states.log_observation,
    "observe": ricker_states.observe,
    "guided": ricker_states.guided,
}
_SPARSE = 10  # counts above zero


class Settings(Options):
    summaries: Literal["chosen", "candidates", "wood"] = "chosen"
    """Zeros, maximum and mean, which alone can be steered; the 8 that Huang chose them from; or Wood's 13."""
    cut_level: NonNegative | None = None
    """For `candidates`: a crash is a count above this that a zero follows. By default the data's mean."""
    burn_in: Annotated[CountOrZero, Field(le=1_000_000)] = 50
    """Unobserved steps from N = 1, before the step that gives the first count."""


@model_function
def simulate(rng: np.random.Generator, log_r: float, sigma: float, phi: float, burn_in: int, length: int) -> Floats:
    counts = log_path(rng, log_r, sigma, burn_in, length)
    for t in range(length):
        counts[t] = phi * fast_exp(counts[t])
    for t in range(length):
        counts[t] = draw_count(rng, counts[t])
    return counts


def _steering(counts: Floats) -> dict[str, Callable[..., Any]]:
    sparse = np.count_nonzero(counts) < _SPARSE
    return {
        "steered": ricker_steering.steered,
        "steered_proposing": (
            ricker_steering.steered_proposing_singly if sparse else ricker_steering.steered_proposing
        ),
    }


def define(settings: Settings, table: Table) -> Definition:
    series = table.series(width=1, missing=True, whole=True, minimum=0, even=True)
    counts = series.values[:, 0]
    summaries, names, fewest = _SUMMARIES[settings.summaries]
    if len(counts) < fewest:
        raise InputError(
            f"{table.source}: `summaries: {settings.summaries}` needs {fewest} or more counts, "
            f"and there are {len(counts)}."
        )
    if settings.cut_level is not None and settings.summaries != "candidates":
        raise SpecError("model.cut_level", "only `summaries: candidates` uses this. Leave it out.")
    functions = {"simulate": simulate, "summaries": summaries} | _STATE_SPACE
    constants: dict[str, Any] = {
        "burn_in": settings.burn_in,
        "log_factorials": [math.lgamma(count + 1) for count in counts],
    }
    if settings.summaries == "chosen":
        functions |= _steering(counts)
        constants["target"] = np.array([np.sum(counts == 0), np.nanmax(counts), np.nansum(counts)], np.int64)
    elif settings.summaries == "candidates":
        constants["cut_level"] = np.nanmean(counts) if settings.cut_level is None else settings.cut_level
    else:
        constants["regression"] = ricker_summaries.difference_regression(counts)
    return Definition(
        parameters=("log_r", "sigma", "phi"),
        bounds=dict.fromkeys(("sigma", "phi"), (0, math.inf)),
        functions=functions,
        outcome={"count": counts},
        constants=constants,
        summary_names=names,
        proposes="phi" if "steered_proposing" in functions else None,
        times=series.times,
        state_names=("log_population",),
    )
