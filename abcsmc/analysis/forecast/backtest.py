"""A backtest: a study whose variants each end their data at an origin, and the scores of their forecasts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from abcsmc.analysis.forecast.hub import HUB_LEVELS, HubNames, Quantiles, hub_table, quantiles_of
from abcsmc.analysis.forecast.making import ForecastRequest, make_forecast
from abcsmc.analysis.forecast.moments import moment_of
from abcsmc.analysis.forecast.observed import Observed, Series
from abcsmc.analysis.forecast.paths import model_ahead, schedule_of_rows
from abcsmc.analysis.forecast.scoring import Scores, scores_of
from abcsmc.analysis.forecast.sources import sources_of
from abcsmc.analysis.forecast.starts import require_states
from abcsmc.analysis.forecast.tables import quantiles
from abcsmc.analysis.posterior import load_posterior
from abcsmc.analysis.summary import summarise
from abcsmc.arrays import Floats
from abcsmc.errors import AbcsmcError, InputError
from abcsmc.execution.studies import Plan, default_folder
from abcsmc.files import replacing
from abcsmc.numerics.streams import derive_key
from abcsmc.spec.experiment import Experiment, build_experiment
from abcsmc.spec.scenarios import BASELINE
from abcsmc.spec.study import Study, Variant, safe_name
from abcsmc.tables.source import is_from_file
from abcsmc.tables.writing import write_csv
from abcsmc.text import listed

FORECASTS_FILE = "forecasts.csv"
NO_CHANGE = "no_change"
_WALKS = 20_000


def no_change(past: Floats, horizon: int) -> Floats:
    """Quantiles of the hubs' baseline: a walk from the last value, by the past changes and their negatives."""
    changes, last = np.diff(past), past[~np.isnan(past)][-1]
    changes = changes[~np.isnan(changes)]
    choices, rng = np.append(changes, -changes) if len(changes) else [0.0], np.random.default_rng(derive_key("walk"))
    moves = rng.choice(choices, (horizon, _WALKS)).sum(axis=0)
    found = last + quantiles(np.append(moves, -moves), HUB_LEVELS)
    found[HUB_LEVELS == 0.5] = last
    return found.clip(0) if np.nanmin(past) >= 0 else found


def _no_change_beside(own: Quantiles, series: Series, rows: int) -> Iterator[Quantiles]:
    """From the values up to the origin alone, in periods of `rows`."""
    origin = moment_of(own.subject.reference_date)
    assert origin
    ends = series.times[series.times <= origin.number][::-rows][::-1]
    if not np.isnan(past := np.array([series.total(end, rows) for end in ends])).all():
        horizon = max(1, round(np.nan_to_num((own.end.number - ends[~np.isnan(past)][-1]) / (rows * series.gap))))
        yield own._replace(model=NO_CHANGE, values=no_change(past, horizon))


def _require_complete_counts(experiment: Experiment) -> None:
    for column, entry in (experiment.model_block.get("observe") or {}).items():
        if experiment.model.definition.network and isinstance(entry, dict) and entry.get("incomplete"):
            raise InputError(
                f"{column} is `incomplete`, but the rows before an origin have been completed since. Leave that out, "
                f"with --set model.observe.{column}.incomplete=null, or fit each vintage and use `abcsmc score`."
            )


@dataclass(frozen=True)
class Backtest:
    study: Study
    origins: Sequence[str]
    request: ForecastRequest
    out: Path | None = None

    @property
    def folder(self) -> Path:
        return self.out or Path(f"{default_folder(self.study)}-backtest")

    def _cut(self, variant: Variant, origin: str) -> Variant:
        label = safe_name(",".join(filter(None, (variant.label, f"until={origin}"))))
        if variant.values.get("data") is None:
            raise InputError("a backtest cuts a file of data at each origin, which a PEtab problem does not allow.")
        if not is_from_file(variant.values["data"]):
            raise InputError("a backtest cuts a file of data at each origin, but these data are in the spec.")
        until: dict[tuple[str, ...], str] = {("data", "until"): origin}
        document = replace(variant.document, overrides={**variant.document.overrides, **until})
        return replace(variant, label=label, document=document, changes={**variant.changes, **until})

    def plan(self, task: int | None = None, *, force: bool = False) -> Plan:
        """Raises now what would stop a forecast later."""
        if not self.origins or not all(self.origins) or len(set(self.origins)) < len(self.origins):
            raise InputError("--origins takes different dates or times, such as 2023-11-25,2023-12-09")
        variants = tuple(self._cut(variant, origin) for variant in self.study.variants for origin in self.origins)
        plan = Plan(replace(self.study, variants=variants), self.folder, task=task, force=force)
        seen: dict[object, str] = {}
        for experiment, _ in plan.groups:
            require_states(experiment.model)
            _require_complete_counts(experiment)
            model_ahead(experiment, self.request.steps)
            variant, number = experiment.variant, variants.index(experiment.variant)
            origin, whole = self.origins[number % len(self.origins)], self.study.variants[number // len(self.origins)]
            if (other := seen.setdefault((whole.label, len(experiment.table)), origin)) != origin:
                raise InputError(f"--origins: {other} and {origin} leave the same rows. Keep one.")
            if censored := list((entire := build_experiment(whole)).model.definition.censoring):
                raise InputError(f"{listed(censored)} has censored cells, which give no value to score a forecast by.")
            if len(experiment.table) >= len(entire.table):
                raise InputError(f"--origins: {variant.document.source} has no data after {origin} to score against.")
        return plan

    def stopped_short(self) -> bool:
        labels = [self._cut(variant, origin).label for variant in self.study.variants for origin in self.origins]
        return any(ending.shortfall for label in labels for ending in load_posterior(self.folder / label, ()).endings)

    def _observed(self, variant: Variant) -> tuple[Observed, float]:
        """With the usual gap between rows, in the same units."""
        whole = build_experiment(variant)
        schedule = schedule_of_rows(whole)
        assert schedule
        outcome, network = whole.model.definition.outcome, whole.model.definition.network
        counts = {seen.column for seen in (network.counting if network else ()) if not seen.window}
        every = Observed.of("", schedule.timing, {"": np.zeros(schedule.timing.times.size)}).series[""]
        gap = float(np.nanmedian([series.gap for series in every.values()]))
        return Observed.of(whole.table.source, schedule.timing, outcome, {*counts, *whole.table.increases}), gap

    def _forecasts(self, variant: Variant, warnings: list[str]) -> Iterator[Quantiles]:
        for origin in self.origins:
            posterior = load_posterior(self.folder / self._cut(variant, origin).label)
            request = replace(self.request, nowcast=0, scenario=BASELINE)
            forecast = make_forecast(posterior, sources_of(posterior, variant.document), request)
            found = [*summarise(posterior)["warnings"], *forecast.warnings]
            warnings += [f"{posterior.origin.variant}: {message}" for message in found]
            yield from quantiles_of(forecast.scenarios[BASELINE], variant.label or self.study.name, HubNames())

    def scores(self, by: Sequence[str] = ()) -> Scores:
        """Of the finished fits. Their forecasts and the baseline's are written as one hub file."""
        if unfinished := list(dict.fromkeys(task.variant.label for task in self.plan().unfinished)):
            raise AbcsmcError(f"these fits have not finished: {listed(unfinished)}. Run the backtest again.")
        warnings: list[str] = []
        forecasts = [each for variant in self.study.variants for each in self._forecasts(variant, warnings)]
        observed, gap = self._observed(self.study.variants[0])
        for other in self.study.variants[1:]:
            if repr(self._observed(other)[0].series) != repr(observed.series):
                raise InputError("the sweep's variants have different data, so backtest each by itself, with --set.")
        for own in {each.subject: each for each in forecasts}.values():
            if series := observed.find(own.subject.target, own.subject.location):
                rows = max(1, round(np.nan_to_num(self.request.per * gap / series.gap))) if self.request.per > 1 else 1
                forecasts += _no_change_beside(own, series, rows)
        with replacing(self.folder / FORECASTS_FILE) as aside, aside.open("w", encoding="utf-8", newline="") as stream:
            write_csv(stream, hub_table(forecasts, with_model=True))
        scores = scores_of(forecasts, observed, by, 1 if self.request.per == 1 else None)
        return scores._replace(warnings=[*warnings, *scores.warnings])
