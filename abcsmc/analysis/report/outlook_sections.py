"""The front of a report, for a reader who wants the findings: outputs, the fit, the forecast and the scenarios."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from abcsmc.analysis.forecast.paths import Paths
from abcsmc.analysis.forecast.tables import LEVELS, quantiles
from abcsmc.analysis.report import outlook_plots
from abcsmc.analysis.report.markup import Html, join, prose, table, tag
from abcsmc.analysis.report.opening import estimate, headline_draws, plain_number
from abcsmc.analysis.report.outlook import Outlook, rows_per_period
from abcsmc.analysis.report.sections import Publisher, Section
from abcsmc.analysis.report.sheet import Plot
from abcsmc.analysis.report.wording import percent
from abcsmc.spec.scenarios import BASELINE

_MOST_ROWS = 48


def _forecast_table(outlook: Outlook, paths: Paths) -> Html:
    assert paths.times is not None
    ahead, usual = paths.steps > 0, rows_per_period(outlook, int(paths.steps[-1]))
    values = {name: paths.values[name][:, :, ahead] for name in paths.columns}
    absent = {name: own[:, ahead] for name, own in paths.absent.items()}
    steps = replace(paths, values=values, absent=absent, steps=paths.steps[ahead], times=paths.times[:, ahead])
    rows = []
    for name in paths.columns:
        per = 1 if name in steps.out_of_step(usual) else usual
        periods = steps.in_periods(per)
        assert periods.times is not None
        for unit, step in np.argwhere(periods.exists(name)):
            found = quantiles(periods.values[name][:, unit, step], LEVELS.values()).tolist()
            cells = [plain_number(value, found[-1] - found[0]) for value in found]
            when = "week to " * (per > 1 and name in paths.flows) + outlook.when(periods.times[unit, step])
            title = f"{name}: {paths.units[unit]}" if paths.units else name
            rows.append([title, when, cells[2], f"{cells[1]} to {cells[3]}", f"{cells[0]} to {cells[4]}"])
    more = f"These are the first {_MOST_ROWS} of {len(rows):,} rows. `abcsmc forecast` writes them all."
    note = tag("p", prose(more), class_="aside") if len(rows) > _MOST_ROWS else ""
    return join([table(["Quantity", "When", "Median", "50% interval", "95% interval"], rows[:_MOST_ROWS]), note])


def _scenario_table(outlook: Outlook, baseline: Paths) -> Html:
    rows = []
    for name in (name for name in baseline.columns if baseline.exists(name)[:, baseline.steps > 0].any()):
        title, base = (
            f"{name}, {'in total' if name in baseline.flows else 'at the end'}",
            headline_draws(baseline, name),
        )
        for scenario, paths in outlook.scenarios.items():
            draws = headline_draws(paths, name)
            compared = (
                ["–", "–"] if scenario == BASELINE else [estimate(draws - base), percent(float(np.mean(draws < base)))]
            )
            rows.append([title, scenario, estimate(draws), *compared])
    header = ["Quantity", "Scenario", "Median (95% interval)", "Change from the baseline", "Chance that it is lower"]
    return join([table(header, rows), table((), outlook.changes.items(), "facts")])


def outlook_sections(outlook: Outlook, fit: Plot | None, publish: Publisher) -> Iterator[Section]:
    """`fit` is the figure of the data among simulated ones."""
    if outlook.outputs:
        yield Section("Outputs", publish(outlook_plots.outputs(outlook)))
    if fit:
        yield Section("Fit", publish(fit))
    parts = [tag("p", prose(remark[0].upper() + remark[1:])) for remark in outlook.remarks]
    if paths := outlook.baseline:
        parts += [publish(outlook_plots.forecast(outlook, paths)), _forecast_table(outlook, paths)]
    if parts:
        yield Section("Forecast", join(parts))
    if paths and len(outlook.scenarios) > 1:
        figure = publish(outlook_plots.scenarios(outlook, paths))
        yield Section("Scenarios", join([figure, _scenario_table(outlook, paths)]))
