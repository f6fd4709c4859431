"""From a prior's columns to its table, which is then tried."""

from collections.abc import Sequence

import numpy as np

from abcsmc.distributions.families import FIXED
from abcsmc.errors import SpecError
from abcsmc.expressions.graph import Number
from abcsmc.expressions.tape import tape_of
from abcsmc.numerics.jit import Floats
from abcsmc.priors.blocks import Column
from abcsmc.priors.prior import ENTRY, NOT_SAMPLED, Prior, draw_prior, parents, settings_at
from abcsmc.priors.vectors import is_helper

Ranges = dict[str, tuple[float, float]]

_TRIAL_DRAWS, _TRIAL_VALUES = 1000, 1_000_000  # a wide prior gets fewer draws, so that reading a spec stays quick
_NEGLIGIBLE_SHARE = 0.005  # of a prior, that floating-point numbers may fail to hold
_REMOTE_SHARE = 0.1  # likewise where only a heavy tail of earlier parameters leads there, as in a hierarchy
_VALUES_SHOWN = 8


def tabulate(columns: Sequence[Column], mixture: Floats) -> Prior:
    """The table's layout. Nothing may be drawn from it until it has been through `settle_and_try`."""
    entries, pieces = np.zeros(len(columns), ENTRY), [tape_of(node) for column in columns for node in column.arguments]
    entries["family"], entries["logged"] = [c.family for c in columns], [c.logged for c in columns]
    entries["dependent"] = [not all(isinstance(node, Number) for node in column.arguments) for column in columns]
    sampled = entries["family"] != FIXED
    entries["coordinate"] = np.where(sampled, np.cumsum(sampled) - 1, NOT_SAMPLED)
    starts = np.cumsum([0, *map(len, pieces)])
    entries["code"] = starts[5 * np.arange(len(columns))[:, None] + np.arange(6)]
    code = np.array([row for piece in pieces for row in piece], np.float64).reshape(-1, 2)
    return Prior(entries, code, mixture, int(sampled.sum()))


def _circumstances(table: Prior, columns: Sequence[Column], index: int, theta: Floats) -> str:
    """The values that a column rests on."""
    every, reached = parents(table), {index}
    for column in range(index, -1, -1):
        reached |= every[column] if column in reached else set()
    shown = [f"{columns[i].name} = {theta[i]:.4g}" for i in sorted(reached - {index}) if not is_helper(columns[i].name)]
    return f"when {', '.join(shown[:_VALUES_SHOWN])}{', ...' * (len(shown) > _VALUES_SHOWN)}, " if shown else ""


def _no_distribution(table: Prior, columns: Sequence[Column], index: int, theta: Floats, settings: Floats) -> SpecError:
    column, (_, _, _, low, high, _, _) = columns[index], settings
    subject = "" if column.name == column.owner or is_helper(column.name) else f"for {column.name}, "
    problem = f"{subject}this is not a finite number"
    if column.family != FIXED:
        problem = (
            f"{subject}there is no such distribution between low = {low:g} and high = {high:g}. `low` must be below "
            "`high`, a flat prior needs finite bounds, spreads must be above 0, and some probability must be left"
        )
    return SpecError(
        f"prior.{column.owner}", _circumstances(table, columns, index, theta) + (column.problem or problem)
    )


def _is_sound(settings: Floats) -> np.ndarray:
    return np.asarray(np.isfinite(settings[:, [0, 1, 2, 5]]).all(axis=1))


def _settle(table: Prior, columns: Sequence[Column]) -> None:
    """Work out the settings that depend on nothing. A dependent column may have some too, such as its bounds."""
    theta = np.zeros((1, table.width))
    for index, dependent in enumerate(table.dependent.tolist()):
        settings = settings_at(table, index, theta)
        if not (dependent or _is_sound(settings)[0]):
            raise _no_distribution(table, columns, index, theta[0], settings[0])
        table.entries["settings"][index] = settings[0, :-1]


def _try(table: Prior, columns: Sequence[Column]) -> Ranges:
    """Refuse arguments that describe no distribution at some draw, and a prior that floating point cannot hold.

    Draws that overflow, as half of InverseGamma(0.001, 0.001)'s do, would silently be lost.
    """
    count = min(_TRIAL_DRAWS, _TRIAL_VALUES // max(1, table.width))
    theta, alive, dependent = draw_prior(table, count, key=0).theta, np.ones(count, bool), table.dependent
    ranges, owner, at_first = {}, "", count
    for index, column in enumerate(columns):
        owner, at_first = column.owner, at_first if column.owner == owner else alive.sum()
        settings = settings_at(table, index, theta)
        unsound, overflowed = alive & ~_is_sound(settings), np.isinf(settings[:, :3]).any(axis=1)
        alive &= ~unsound & (settings[:, -1] > -np.inf)
        lost = 1 - alive.sum() / at_first
        too_many = lost > (_REMOTE_SHARE if dependent[index] else _NEGLIGIBLE_SHARE)
        if len(wrong := np.flatnonzero(unsound & (too_many | ~overflowed))):
            raise _no_distribution(table, columns, index, theta[wrong[0]], settings[wrong[0]])
        if too_many:
            problem = f"{lost:.0%} of this prior lies too near the end of its range for floating-point numbers."
            remedy = "Truncate it with `low` or `high`, or choose another."
            raise SpecError(f"prior.{owner}", f"{problem} {remedy}")
        ranges[column.name] = column.bounds or (float(settings[alive, 3].min()), float(settings[alive, 4].max()))
    return ranges


def settle_and_try(table: Prior, columns: Sequence[Column]) -> Ranges:
    """Returns each column's bounds. Where those depend on other columns, they are the widest in a trial."""
    _settle(table, columns)
    return _try(table, columns)
