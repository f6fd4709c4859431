"""What the front of a report rests on: the outputs so far, and the forecast under each scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from abcsmc.analysis.forecast.making import DRAWS, ForecastRequest, make_forecast, schedule_of_texts
from abcsmc.analysis.forecast.paths import Paths
from abcsmc.analysis.forecast.sources import Sources, sources_of
from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.predictive import experiment_for
from abcsmc.analysis.report.replicates import FEWEST_TO_JUDGE, Replicates
from abcsmc.arrays import Floats
from abcsmc.errors import AbcsmcError
from abcsmc.spec.scenarios import BASELINE
from abcsmc.tables.time.timing import Timing

_DAYS_AHEAD, _WEEK = 28, 7
_ROWS_AHEAD = 4


@dataclass(frozen=True)
class Outlook:
    timing: Timing
    data: Mapping[str, Floats]
    """With NaN for a censored value."""
    outputs: Mapping[str, Floats]
    """As (path, row)."""
    scenarios: Mapping[str, Paths] = field(default_factory=dict)
    """Empty without a forecast. Their `flows` leave out the columns that measure a level."""
    changes: Mapping[str, str] = field(default_factory=dict)
    """Each scenario's, as text."""
    remarks: tuple[str, ...] = ()
    """Why there is no forecast, or what is doubtful in it."""

    @property
    def baseline(self) -> Paths | None:
        return self.scenarios.get(BASELINE)

    def when(self, time: float) -> str:
        """In words, such as 1 March 2020."""
        if not (clock := self.timing.clock):
            return f"time {time:g}"
        text = clock.text_of(time)
        if clock.kind != "date" or " " in text:
            return text
        day = date.fromisoformat(text)
        return f"{day.day} {day:%B %Y}"


def days_per_row(timing: Timing) -> float | None:
    if not (clock := timing.clock):
        return None
    gaps = np.concatenate([np.diff(np.unique(clock.days(timing.times[rows]))) for rows in timing.rows]).round(6)
    return float(np.median(gaps)) if len(gaps) else None


def _usual_steps(timing: Timing) -> int:
    """Four weeks of daily rows, and never more than half as many as the data have."""
    rows, gap = int(np.diff(timing.first_rows).max()), days_per_row(timing)
    if gap == 1 and rows >= 2 * _WEEK:
        return min(_DAYS_AHEAD, rows // (2 * _WEEK) * _WEEK)
    return max(1, min(_ROWS_AHEAD, rows // 2) if gap else rows // 4)


def rows_per_period(outlook: Outlook, steps: int) -> int:
    return _WEEK if days_per_row(outlook.timing) == 1 and steps > _WEEK and not steps % _WEEK else 1


def _so_far(posterior: Posterior) -> Outlook | None:
    origin, groups = posterior.origin, [seed.groups.get("states", {}) for seed in posterior.seeds]
    schedule = None if origin.timing else schedule_of_texts(origin.labels.get("time", ()))
    timing = Timing.from_json(origin.timing, None) if origin.timing else schedule.timing if schedule else None
    if not timing or not np.isfinite(timing.times).all():
        return None
    model = origin.spec["model"]
    named = model["outputs"] if "observe" in model and isinstance(model.get("outputs"), dict) else ()
    names = [name for output in named for name in groups[0] if name.partition("[")[0] == output]
    outputs = {name: np.concatenate([group[name] for group in groups if name in group]) for name in names}
    data = {
        origin.column_titles.get(name, name): own for name, own in posterior.seeds[0].groups["observed_data"].items()
    }
    data |= {name: np.where(sides, np.nan, data[name]) for name, sides in timing.censoring.items()}
    return Outlook(timing, data, {name: own for name, own in outputs.items() if len(own)})


def _with_forecast(outlook: Outlook, posterior: Posterior, sources: Sources, request: ForecastRequest) -> Outlook:
    forecast, network = make_forecast(posterior, sources, request), experiment_for(posterior).model.definition.network
    levels = set(forecast.scenarios[BASELINE].columns) - {seen.column for seen in (network.counting if network else ())}
    scenarios = {name: replace(paths, flows=paths.flows - levels) for name, paths in forecast.scenarios.items()}
    changes = {
        name: ", ".join(f"{'.'.join(key)} = {value}" for key, value in own.items())
        for name, own in sources.scenarios.items()
    }
    return replace(outlook, scenarios=scenarios, changes=changes, remarks=tuple(forecast.warnings))


def outlook_of(posterior: Posterior, replicates: Replicates, steps: int | None) -> Outlook | None:
    """For a model with hidden states, if it has dates, outputs or scenarios, or `steps` are asked for."""
    if not (steps or any("states" in seed.groups for seed in posterior.seeds)) or not (outlook := _so_far(posterior)):
        return None
    try:
        sources = sources_of(posterior)
        if not (steps or outlook.outputs or outlook.timing.clock or sources.scenarios):
            return None
        if steps == 0:
            return outlook
        # As many paths as there was time to simulate data sets, so that a slow model does not hold up the report.
        if replicates.count < FEWEST_TO_JUDGE:
            return replace(outlook, remarks=(f"No forecast was made. {replicates.obstacle}",))
        request = ForecastRequest(steps or _usual_steps(outlook.timing), draws=min(DRAWS, replicates.count))
        return _with_forecast(outlook, posterior, sources, request)
    except AbcsmcError as error:
        return replace(outlook, remarks=(f"No forecast was made: {str(error).splitlines()[0]}",))
