"""Warnings about a network that will run, but probably not as it was meant to."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.expressions.graph import Symbol, evaluate, symbol, symbols_in
from abcsmc.expressions.reading import python_name
from abcsmc.models.reactions.network import FIRST_OWN_ENTRY, Network
from abcsmc.models.schedule import Schedule
from abcsmc.models.windows import doubts_of_counts
from abcsmc.solvers.system import DT
from abcsmc.text import listed

_HARMLESS_ROUNDING = 0.05  # as a share of the size
_NEARLY_ALL = 0.9
_TO_TOTAL, _TO_COVER = "set `over: last` in its entry under `observe`", "set `over: {}` in its entry under `observe`"


def _of_rates(network: Network) -> Iterator[str]:
    fate = "`euler` will stop it at 0." if network.method == "euler" else "A run in which that happens will fail."
    for reaction in network.reactions:
        for place in (place for place, amount in reaction.change.items() if amount < 0 or reaction.reversible):
            if not network.compartments[place].signed and network.overdraws(
                reaction, place, whole=network.method != "ode"
            ):
                label, needs = network.compartments[place].label, -reaction.change[place]
                short, advice = "is empty", f"A rate is the total one, so it usually has {label} as a factor."
                if needs > 1 and network.method != "ode":
                    usual = f"{label} * ({label} - 1), or " * (needs == 2)
                    short = f"has fewer than {needs}"
                    advice = f"Give the rate a factor of {usual}{network.safe_factor(reaction, place)}."
                side = "above" if needs > 0 else "below"
                problem = f"The reaction `{reaction.name}` can overdraw: its rate is {side} 0 when {label} {short}."
                yield f"{problem} {fate} {advice}"
                break
    if network.method != "euler" and not network.max_dt and DT in symbols_in(network.rates):
        yield "A rate uses `dt`, which without `max_dt` is the whole time between two rows. Set `max_dt`."


def _of_missed_events(network: Network, schedule: Schedule) -> Iterator[str]:
    """Without `start`, each unit starts at a time of its own."""
    first = network.events[0].time if network.events else np.inf
    units = zip(schedule.timing.units, schedule.grids, strict=False)
    if late := [unit for unit, grid in units if grid.start > first + schedule.slack(first)]:
        yield (
            f"The event at {first:g} does not reach the unit {listed(late, 5)}, whose compartments start later. "
            "If it should, set `start` under `data`."
        )


def _of_trials(network: Network, schedule: Schedule, outcome: Mapping[str, Floats]) -> Iterator[str]:
    """A temperature may be read off the line between its neighbours, but not the number who were tested."""
    for seen in (seen for seen in network.observations if seen.distribution in ("binomial", "beta_binomial")):
        for name in (name for name in schedule.needed if seen.arguments[0] is symbol("covariate", python_name(name))):
            if (lacking := schedule.rows_without(name) & ~np.isnan(outcome[seen.column])).any():
                yield (
                    f"`{seen.column}` has a value at {schedule.name_row(int(lacking.argmax()))}, but its trials "
                    f"`{name}` are missing there, and were taken from the rows around. Fill them in."
                )


def doubts(
    network: Network, schedule: Schedule, outcome: Mapping[str, Floats], increases: Collection[str]
) -> Iterator[str]:
    """`increases` are the columns that came from running totals, and so surely cover the time since the row before."""
    yield from _of_rates(network)
    yield from _of_missed_events(network, schedule)
    yield from _of_trials(network, schedule, outcome)
    # An observation that uses `dt` allows for the time that its count covers.
    counts = [seen.column for seen in network.counting if not seen.window and DT not in network.used_by(seen)]
    counts = [column for column in counts if column not in increases]
    yield from doubts_of_counts(schedule, {column: outcome[column] for column in counts}, _TO_TOTAL, _TO_COVER)


def doubts_of_rounding(network: Network, drawn: Mapping[Symbol, Floats]) -> Iterator[str]:
    """Sizes that are shares or concentrations. `drawn` has draws of the parameters from their prior."""
    if network.method == "ode":
        return
    named = [(part.label, part.first, dict(drawn)) for part in network.compartments]
    for event in network.kinds_of_event:
        for place, node in event.sizes.items() if event.entry < FIRST_OWN_ENTRY else ():
            # What an event adds shows in what it makes of an empty compartment.
            part = network.compartments[place]
            named.append((f"{part.label} in event {event.entry + 1}", node, {**drawn, part.symbol: np.zeros(1)}))
    sizes = [
        (label, evaluate([node], known)[0]) for label, node, known in named if known.keys() >= set(symbols_in([node]))
    ]
    changed = []
    for label, size in ((label, np.atleast_1d(size)) for label, size in sizes if np.isfinite(size).all()):
        if not np.ptp(size) and abs(np.rint(size[0]) - size[0]) > max(_HARMLESS_ROUNDING * abs(size[0]), 1e-9):
            changed.append(f"{label} from {size[0]:g} to {np.rint(size[0]):g}")
        elif np.ptp(size) and np.mean((size > 0) & (size < 0.5)) >= _NEARLY_ALL:
            changed.append(f"{label} to 0 for nearly all of the prior")
    if changed:
        yield (
            f"`{network.method}` counts individuals, so it rounds {listed(changed, 4)}. If the sizes are shares, "
            "densities or concentrations, set `method: ode`. If they are counts, write them inside round()."
        )
