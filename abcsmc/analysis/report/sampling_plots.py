"""Figures of how the sampler did: its progress, its seeds and its chains."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.report import intervals
from abcsmc.analysis.report.quantities import MOST_QUANTITIES, Quantity
from abcsmc.analysis.report.scales import Draws
from abcsmc.analysis.report.sheet import COLOURS, GREY, PALE, Plot, Sheet
from abcsmc.analysis.report.wording import first_few
from abcsmc.numerics.weights import Floats
from abcsmc.results.format import Group

_MOST_SEEDS = 20
_MOST_CHAIN_PANELS = 8
_CHAIN_POINTS = 600


class _Column(NamedTuple):
    title: str
    reading: str
    logged: bool = False


_STEP_COLUMNS = {
    "tolerance": _Column("Tolerance", "The tolerance should fall to its target.", True),
    "power": _Column("Power", "The power of the likelihood must reach 1.", True),
    "ess": _Column("ESS", "The effective sample size (ESS) may dip, and should not stay near zero."),
    "acceptance_rate": _Column("Acceptance rate", "A falling acceptance rate makes each step dearer.", True),
    "distinct": _Column("Distinct particles", ""),
    "estimate_size": _Column("Size of estimate", ""),
    "simulations": _Column("Simulations so far", "", True),
}
_CHAIN_COLUMNS = {
    "acceptance_rate": _Column(
        "Acceptance rate", "The chains' acceptance rate should be steady after the burn-in (shaded)."
    ),
    "estimate_size": _Column(
        "Size of estimate", "The simulations or filter particles in one estimate are tuned in the burn-in."
    ),
    "step_size": _Column("Step size", ""),
    "steps": _Column("Steps in an iteration", "More steps in an iteration mean a posterior that is harder to cross."),
    "divergences": _Column("Divergences", "Divergences are usual in the burn-in, and there should be none after it."),
}


def _rows(trace: Group, of_chains: bool) -> Group:
    """A chain's trace begins with its pilot's rows, which have no iteration."""
    steps = np.arange(1.0, len(next(iter(trace.values()), ())) + 1)
    iteration = trace.get("iteration", steps * np.nan)
    own = np.isfinite(iteration) == of_chains
    return {name: column[own] for name, column in (trace | {"at": iteration if of_chains else steps}).items()}


def _worth_drawing(name: str, traces: Sequence[Group]) -> bool:
    columns = [trace[name][np.isfinite(trace[name])] for trace in traces if name in trace]
    if not any(len(column) > 1 for column in columns):
        return False
    return name in ("ess", "acceptance_rate") or len(np.unique(np.concatenate(columns))) > 1


def _draw_trace(sheet: Sheet, name: str, column: _Column, traces: Sequence[Group], across: str) -> None:
    values = np.concatenate([trace[name] for trace in traces if name in trace])
    values = values[np.isfinite(values)]
    logged = column.logged and values.min() > 0 and values.max() > 20 * values.min()
    axes = sheet.panel(column.title, across, "log scale" * bool(logged), whole="x")
    axes.set_yscale("log" if logged else "linear")
    for trace, colour in zip(traces, COLOURS, strict=False):
        if name in trace:
            marker = "o" if len(trace[name]) < 15 else ""
            axes.plot(trace["at"], trace[name], color=colour, linewidth=0.9, marker=marker, markersize=2.5)
    if not logged:
        axes.set_ylim(0, 1.08 * values.max() or 1)
    if (first := axes.get_xlim()[0]) < 0 and across == "iteration":
        axes.axvspan(first, 0, color=PALE, linewidth=0, zorder=0)
        axes.set_xlim(left=first)


def progress(posterior: Posterior) -> Plot | None:
    seeds = posterior.seeds[: len(COLOURS)]
    steps, chains = ([_rows(seed.groups.get("trace", {}), kind) for seed in seeds] for kind in (False, True))
    has_chains = any(len(trace["at"]) for trace in chains)
    panels = [
        (name, column, steps, "step of the pilot" if has_chains else "step")
        for name, column in _STEP_COLUMNS.items()
        if _worth_drawing(name, steps) and (not has_chains or name in ("tolerance", "power", "ess"))
    ]
    panels += [
        (name, column, chains, "iteration") for name, column in _CHAIN_COLUMNS.items() if _worth_drawing(name, chains)
    ]
    if not panels:
        return None
    key = [
        (Line2D([], [], color=colour), f"Seed {seed.ending.seed}") for seed, colour in zip(seeds, COLOURS, strict=False)
    ]
    sheet = Sheet("progress", len(panels), left=0.66, key=key if len(key) > 1 else ())
    for panel in panels:
        _draw_trace(sheet, *panel)
    readings = ["A small pilot run finds the chains' starting points."] * has_chains
    readings += [column.reading for _, column, _, _ in panels if column.reading]
    if posterior.origin.algorithm in ("rejection", "dc_abc"):
        readings = ["A pilot first raises the power of the likelihood to 1."] * (panels[0][0] == "power")
        readings.append("As batches of draws are added, the effective sample size (ESS) should build up.")
    if any("transition" in trace for trace in steps):
        readings = ["A step is one transition, and each round goes through them all. A dip marks a surprising one."]
    caption = " ".join(readings) + first_few(len(seeds), len(posterior.seeds), "seeds")
    return Plot(sheet, "The sampler's progress", caption)


def quantiles_of(values: Floats, weights: Floats) -> Floats:
    draws = Draws.of(values, weights)
    return draws.quantiles(*intervals.LEVELS) if draws else np.full(len(intervals.LEVELS), np.nan)


def seeds(posterior: Posterior, quantities: Sequence[Quantity]) -> Plot | None:
    if len(posterior.seeds) < 2:
        return None
    shown, labels = quantities[:MOST_QUANTITIES], [str(each.seed) for each in posterior.endings[:_MOST_SEEDS]]
    labels = [f"seed {label}" if len(label) < 4 else label[-8:] for label in labels]
    key = [*intervals.KEY, (Line2D([], [], color=GREY, linewidth=0.7, linestyle=":"), "All seeds")]
    sheet = Sheet("seeds", len(shown), height=intervals.height_for(len(labels)), key=key)
    for quantity in shown:
        samples = zip(posterior.values_by_seed(quantity.name), posterior.weights_by_seed, strict=True)
        rows = np.array([quantiles_of(*sample) for sample, _ in zip(samples, labels, strict=False)])
        axes = intervals.draw_intervals(sheet, quantity.name, labels, rows, quantity.scale.logged)
        for pooled in quantity.posterior.quantiles(0.025, 0.5, 0.975):
            axes.axvline(pooled, color=GREY, linewidth=0.7, linestyle=":", zorder=0)
    caption = (
        "Each seed is an independent run, so the rows should look alike. The dotted lines are the median and the "
        "95% interval of all seeds together. The ends of an interval vary more by chance than its middle."
        + first_few(len(labels), len(posterior.seeds), "seeds")
        + first_few(len(shown), len(quantities), "quantities")
    )
    return Plot(sheet, "Agreement between seeds", caption)


def chains(posterior: Posterior, quantities: Sequence[Quantity]) -> Plot | None:
    if posterior.is_weighted:
        return None
    free = [quantity for quantity in quantities if quantity.bounds]
    worst = {quantity.name for quantity in sorted(free, key=lambda each: each.ess)[:_MOST_CHAIN_PANELS]}
    shown = [quantity for quantity in free if quantity.name in worst]
    sheet = Sheet("chains", len(shown), columns=1, height=1.6, left=0.66)
    count, length = posterior.draws(shown[0].name).shape
    # Spread over the seeds, whose chains are stacked in order.
    chosen = np.unique(np.linspace(0, count - 1, min(count, len(COLOURS))).round().astype(int))
    at = np.arange(0, length, max(1, length // _CHAIN_POINTS))
    for quantity in shown:
        scale = quantity.scale
        axes = sheet.panel(quantity.name, "draw", "log scale" * scale.logged, whole="x" + "y" * scale.whole)
        axes.set(yscale=scale.name, xmargin=0)
        for draws, colour in zip(posterior.draws(quantity.name)[chosen], COLOURS, strict=False):
            axes.plot(at, draws[at], color=colour, linewidth=0.45, alpha=0.75)
    caption = (
        "Each colour is one chain, after its burn-in. Chains that have mixed overlap in one even band. A drift, a "
        "long flat stretch or a chain that keeps apart means that they have not."
    )
    if len(chosen) < count:
        caption += f" {len(chosen)} of the {count} chains are drawn."
    if len(at) < length:
        caption += f" One draw in {at[1]} is drawn."
    if len(shown) < len(free):
        caption += f" These are the {len(shown)} of {len(free)} parameters that mixed worst."
    return Plot(sheet, "Chains", caption)
