"""The plain sentences with which a report opens."""

import re
from collections.abc import Iterator

import numpy as np

from abcsmc.analysis.forecast.paths import Paths
from abcsmc.analysis.forecast.tables import quantiles
from abcsmc.analysis.report.outlook import Outlook
from abcsmc.analysis.report.wording import counted, listed, percent, rounded
from abcsmc.arrays import Floats
from abcsmc.spec.scenarios import BASELINE

_MOST_OUTPUTS, _MOST_COLUMNS, _MOST_SCENARIOS = 3, 2, 4
_REPRODUCTION = re.compile(r"(?i)r_?(t|e|eff)|(effective_)?reproduction(_number)?")


def plain_number(value: float, width: float) -> str:
    """Large counts get three figures, since more would claim too much."""
    if not np.isfinite(value):
        return "too large to compute"
    return rounded(float(f"{value:.3g}") if abs(value) >= 1000 and width > abs(value) / 50 else value, width)


def estimate(draws: Floats) -> str:
    """The median, with the 95% interval."""
    low, middle, high = quantiles(draws, (0.025, 0.5, 0.975)).tolist()
    return "{} ({} to {})".format(*(plain_number(value, high - low) for value in (middle, low, high)))


def headline_draws(paths: Paths, name: str) -> Floats:
    """A count's total over the forecast and all units, or a level at the end, as the mean of the units."""
    if name in paths.flows:
        return paths.counted(name)[:, :, paths.steps > 0].sum(axis=(1, 2))
    return paths.values[name][:, :, -1].mean(axis=1)


def _latest(outlook: Outlook, name: str) -> str:
    timing, draws = outlook.timing, outlook.outputs[name][:, outlook.timing.first_rows[1:] - 1]
    ends = timing.times[timing.first_rows[1:] - 1]
    when = "the last row" if np.ptp(ends) else outlook.when(ends[0])
    if len(timing.units) > 1:
        order = np.argsort(quantiles(draws, [0.5])[0])
        low, high = (f"{estimate(draws[:, unit])} in {timing.units[unit]}" for unit in order[[0, -1]])
        return f"For {when}, the estimate of {name} ranges from {low} to {high}."
    above = (
        f" The chance that it is above 1 is {percent(float(np.mean(draws > 1)))}."
        if _REPRODUCTION.fullmatch(name)
        else ""
    )
    return f"For {when}, the estimate of {name} is {estimate(draws[:, 0])}.{above}"


def _nowcast(outlook: Outlook, paths: Paths, name: str) -> Iterator[str]:
    past = paths.values[name][:, :, paths.steps <= 0]
    if not (back := past.shape[2]) or name not in paths.flows:
        return
    reported = outlook.data[name][outlook.timing.first_rows[1:, None] + np.arange(-back, 0)]
    final = past[:, ~np.isnan(reported)].sum(axis=1)
    if (final > np.nansum(reported)).any():
        yield (
            f"The last {counted(back, 'row')} of {name} are not complete. They add up to {np.nansum(reported):,.0f} so "
            f"far, and are expected to reach {estimate(final)}."
        )


def _ahead(outlook: Outlook, paths: Paths, name: str) -> Iterator[str]:
    assert paths.times is not None
    base, end, steps = (
        headline_draws(paths, name),
        outlook.when(paths.times.max()),
        counted(int(paths.steps[-1]), "step"),
    )
    is_panel, is_aligned = len(paths.units) > 1, not np.ptp(paths.times[:, -1])
    if name in paths.flows:
        span = f"From {outlook.when(paths.times[0, paths.steps > 0][0])} to {end}" if is_aligned else f"Over {steps}"
        yield f"{span}, the total of {name}{' in all units' * is_panel} is forecast to be {estimate(base)}."
    else:
        subject = f"the mean of {name} over the units" if is_panel else name
        yield f"The forecast of {subject} {f'for {end}' if is_aligned else f'after {steps}'} is {estimate(base)}."
    for scenario in [own for own in outlook.scenarios if own != BASELINE][:_MOST_SCENARIOS]:
        difference = headline_draws(outlook.scenarios[scenario], name) - base
        yield f"The scenario {scenario} changes that by {estimate(difference)}."


def opening_paragraphs(outlook: Outlook) -> list[str]:
    timing, paths = outlook.timing, outlook.baseline
    units = f" in {counted(len(timing.units), 'unit')}" * bool(timing.units)
    span = f"from {outlook.when(timing.times.min())} to {outlook.when(timing.times.max())}"
    paragraphs = [
        [
            f"A model was fitted to the data on {listed(list(outlook.data))}{units}, {span}.",
            "Each estimate is a median, with its 95% interval in brackets.",
        ],
        [_latest(outlook, name) for name in list(outlook.outputs)[:_MOST_OUTPUTS]],
    ]
    if paths:
        columns = [name for name in paths.columns if paths.exists(name)[:, paths.steps > 0].any()][:_MOST_COLUMNS]
        paragraphs += [[*_nowcast(outlook, paths, name), *_ahead(outlook, paths, name)] for name in columns]
        paragraphs.append(
            ["The forecast assumes that the model keeps holding. Its intervals leave out any doubt of that."]
        )
    return [" ".join(sentences) for sentences in paragraphs if sentences]
