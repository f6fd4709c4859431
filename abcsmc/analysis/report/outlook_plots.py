"""The figures of the outputs, the forecast and the scenarios, on the data's own dates."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from abcsmc.analysis.forecast.paths import Paths
from abcsmc.analysis.forecast.tables import LEVELS, quantiles
from abcsmc.analysis.report.bands import BAND_KEY, DATA_KEY, DOTS, MOST_SERIES, draw_bands, draw_boxes
from abcsmc.analysis.report.outlook import Outlook
from abcsmc.analysis.report.sheet import COLOURS, GREY, Plot, Sheet, plain
from abcsmc.analysis.report.time_plots import Stretch, time_panel
from abcsmc.analysis.report.wording import first_few
from abcsmc.arrays import Floats

_MOST_CELLS = 15  # which fill a printed page
_MOST_SCENARIOS = 5
_END_KEY = (Line2D([], [], color=GREY, linewidth=0.7, linestyle="--"), "Last row of data")


def _bands(draws: Floats) -> Floats:
    return quantiles(draws, LEVELS.values()).clip(-1e150, 1e150)


def _ahead(paths: Paths, name: str, unit: int, first_step: float = -np.inf) -> tuple[Floats, Floats]:
    """The times that have a value, and its bands."""
    assert paths.times is not None
    kept = paths.exists(name)[unit] & (paths.steps >= first_step)
    return paths.times[unit, kept], _bands(paths.values[name][:, unit, kept])


class _Panels:
    """One for each quantity and unit, over the data's rows and the forecast's."""

    def __init__(self, name: str, outlook: Outlook, quantities: Sequence[str], key: Sequence[Any]) -> None:
        self._outlook, units = outlook, outlook.timing.units or ("",)
        self._names = quantities[: MOST_SERIES if outlook.timing.units else 4]
        self._units = units[: _MOST_CELLS // len(self._names)]
        layout: dict[str, Any] = {"height": 1.7} if outlook.timing.units else {"columns": 1, "height": 2.1}
        key = [*key, _END_KEY] if outlook.baseline else key
        self.sheet = Sheet(name, len(self._names) * len(self._units), key=key, **layout)
        self.left_out = first_few(len(self._names), len(quantities), "quantities")
        self.left_out += first_few(len(self._units), len(units), "units")

    def each(self, most_rows: int | None = None) -> Iterator[tuple[Axes, str, int, slice]]:
        """With the quantity, the unit, and the rows of the data that are in view."""
        timing, paths = self._outlook.timing, self._outlook.baseline
        for name in self._names:
            for unit, (label, rows) in enumerate(zip(self._units, timing.rows, strict=False)):
                rows = slice(max(rows.start, rows.stop - (most_rows or int(rows.stop))), rows.stop)
                ahead = paths.times[unit, paths.steps > 0] if paths and paths.times is not None else np.empty(0)
                times = np.append(timing.times[rows], ahead)
                texts = list(map(timing.clock.text_of, times)) if timing.clock else list(map(repr, times.tolist()))
                axes = time_panel(self.sheet, name, Stretch(label, slice(0, len(times)), texts, times))[0]
                axes.set_xlabel("" if timing.clock else "time")
                if paths:
                    axes.axvline(timing.times[rows][-1], color=GREY, linewidth=0.7, linestyle="--")
                yield axes, name, unit, rows


def _keep_legible(axes: Axes, bands: Floats, *others: Floats) -> None:
    """A forecast's tail can dwarf all else."""
    inner = np.concatenate([bands[1:4].ravel(), *(np.ravel(each) for each in others)])
    if len(inner := inner[np.isfinite(inner)]) and np.nanmax(bands) > inner.max() + np.ptp(inner) > inner.max():
        top = inner.max() + 0.5 * np.ptp(inner)
        bottom = max(min(np.nanmin(bands), inner.min()), inner.min() - 0.5 * np.ptp(inner))
        axes.set_ylim(bottom - (top - bottom) / 20, top)
        axes.set_ylabel("the pale band is cut off")


def _draw(axes: Axes, at: Floats, bands: Floats) -> None:
    (draw_boxes if len(at) == 1 else draw_bands)(axes, at, bands)


def outputs(outlook: Outlook) -> Plot:
    panels, paths = _Panels("outputs", outlook, list(outlook.outputs), BAND_KEY), outlook.baseline
    for axes, name, unit, rows in panels.each():
        at, bands = outlook.timing.times[rows], _bands(outlook.outputs[name][:, rows])
        so_far = bands
        if paths and name in paths.values and name not in paths.columns:
            later, ahead = _ahead(paths, name, unit, 1)
            at, bands = np.append(at, later), np.hstack([bands, ahead])
        _draw(axes, at, bands)
        _keep_legible(axes, bands, so_far)
    caption = "What the model estimates at each time, given all of the data."
    caption += " To the right of the dashed line it is a forecast." * bool(paths)
    return Plot(panels.sheet, "Outputs", caption + panels.left_out)


def _recent(paths: Paths) -> int:
    return max(2 * len(paths.steps), 12)


def _data(axes: Axes, outlook: Outlook, name: str, rows: slice) -> Floats:
    axes.plot(outlook.timing.times[rows], values := outlook.data[name][rows], markersize=3.2, **DOTS)
    return values


def forecast(outlook: Outlook, paths: Paths) -> Plot:
    panels = _Panels("forecast", outlook, paths.columns, DATA_KEY)
    for axes, name, unit, rows in panels.each(_recent(paths)):
        at, bands = _ahead(paths, name, unit)
        if len(at):
            _draw(axes, at, bands)
            _keep_legible(axes, bands, outlook.data[name][rows])
        _data(axes, outlook, name, rows)
    caption = (
        "The latest data, and what is expected after them. If the model holds, half of the coming values "
        "will fall in the darker band, and 95% in the paler."
    )
    if paths.steps[0] <= 0:
        caption += " To the left of the dashed line, the bands show the last rows as they will stand when complete."
    return Plot(panels.sheet, "Forecast", caption + panels.left_out)


def scenarios(outlook: Outlook, baseline: Paths) -> Plot:
    shown = list(zip(list(outlook.scenarios.items())[:_MOST_SCENARIOS], COLOURS, strict=False))
    key = [DATA_KEY[0], *((Patch(color=colour), plain(name, 14)) for (name, _), colour in shown)]
    panels = _Panels("scenarios", outlook, baseline.columns, key)
    for axes, name, unit, rows in panels.each(_recent(baseline) // 2):
        for (_, paths), colour in shown:
            at, bands = _ahead(paths, name, unit)
            axes.fill_between(at, bands[1], bands[3], color=colour, alpha=0.18, linewidth=0)
            axes.plot(at, bands[2], color=colour, linewidth=1.1, marker="o" if len(at) == 1 else "")
        _data(axes, outlook, name, rows)
    caption = (
        "Each scenario's median and 50% band. They share their draws, so their differences are known better than the "
        "overlap of the bands suggests."
    )
    return Plot(
        panels.sheet,
        "Scenarios",
        caption + panels.left_out + first_few(len(shown), len(outlook.scenarios), "scenarios"),
    )
