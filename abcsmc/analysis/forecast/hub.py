"""The format in which forecast hubs collect quantiles: writing ours, and reading anyone's."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abcsmc.analysis.forecast.moments import Moment, moment_of, moments_at
from abcsmc.analysis.forecast.paths import Paths
from abcsmc.analysis.forecast.tables import Columns, quantiles, stacked
from abcsmc.arrays import Floats
from abcsmc.errors import InputError, suggest
from abcsmc.tables.source import load_table
from abcsmc.tables.table import Table
from abcsmc.text import listed

HUB_LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
ANYWHERE = "all"
_ALIASES = {
    "model": ("model", "model_id"),
    "reference_date": ("reference_date", "origin_date", "forecast_date"),
    "target": ("target",),
    "horizon": ("horizon",),
    "target_end_date": ("target_end_date",),
    "location": ("location",),
    "output_type": ("output_type",),
    "output_type_id": ("output_type_id", "quantile", "quantile_level"),
    "value": ("value",),
}
_NEEDED = ("target_end_date", "output_type_id", "value")


class Subject(NamedTuple):
    """What one set of quantiles is about. A part that a file does not give is empty."""

    reference_date: str
    target: str
    horizon: str
    target_end_date: str
    location: str

    def __str__(self) -> str:
        words = [self.target, *[f"in {self.location}"] * bool(self.location), f"for {self.target_end_date}"]
        return " ".join([*words, *[f"from {self.reference_date}"] * bool(self.reference_date)]).strip()


class Quantiles(NamedTuple):
    model: str
    subject: Subject
    end: Moment
    levels: Floats
    values: Floats


@dataclass(frozen=True)
class HubNames:
    """What a hub calls things, where that is not what the data do."""

    targets: Sequence[str] = ()
    """Each is a quantity, QUANTITY=NAME, or just a name for the data's only column."""
    location: str | None = None
    reference_date: str | None = None

    def by_quantity(self, paths: Paths) -> dict[str, str]:
        found = {} if self.targets else {name: name for name in paths.columns}
        for given in self.targets:
            quantity, equals, name = (part.strip() for part in given.partition("="))
            if not equals and quantity not in paths.values and len(paths.columns) == len(self.targets) == 1:
                quantity, name = paths.columns[0], quantity
            if quantity not in paths.values:
                raise InputError(f"--target: there is no quantity {quantity!r}. {suggest(quantity, paths.values)}")
            found[quantity] = name or quantity
        if len(set(found.values())) < len(self.targets):
            raise InputError("--target gives a quantity or a name twice")
        return found


def _horizons(paths: Paths, last: Moment, ends: Sequence[Moment], reference: Moment) -> np.ndarray:
    """In periods from the reference date, which need not be that of the last row."""
    if reference.number == last.number:
        return paths.steps
    place = int(np.abs(paths.steps).argmax())
    period = (ends[place].number - last.number) / paths.steps[place] if paths.steps[place] else np.nan
    shift = (reference.number - last.number) / period
    # Months differ in length.
    if reference.is_date != last.is_date or not abs(shift - np.round(shift)) < (0.11 if period >= 28 else 1e-6):
        raise InputError(f"--reference-date should be a whole number of periods from the last row, which is {last}")
    return paths.steps - round(shift)


def quantiles_of(paths: Paths, model: str, names: HubNames) -> Iterator[Quantiles]:
    if paths.times is None or paths.last_times is None:
        raise InputError("a hub file needs dates, and the data have no column of times. Use --format bands.")
    if paths.units and names.location:
        raise InputError("--location is for one series. A panel's units are its locations.")
    given = None if names.reference_date is None else moment_of(names.reference_date)
    if names.reference_date is not None and not given:
        raise InputError(f"--reference-date takes a date such as 2023-12-02, and not {names.reference_date!r}")
    for quantity, target in names.by_quantity(paths).items():
        found, exists = quantiles(paths.values[quantity], HUB_LEVELS), paths.exists(quantity)
        if not np.isfinite(found[:, exists]).all():
            raise InputError(
                f"too many paths of {quantity} failed or overflowed for a hub file. Ask for fewer --steps."
            )
        for unit, location in enumerate(paths.units or [names.location or ANYWHERE]):
            last, *ends = moments_at(paths.clock, np.append(paths.last_times[unit], paths.times[unit]))
            horizons = _horizons(paths, last, ends, given or last)
            for step in np.flatnonzero(exists[unit]):
                subject = Subject(str(given or last), target, str(horizons[step]), str(ends[step]), location)
                yield Quantiles(model, subject, ends[step], HUB_LEVELS, found[:, unit, step])


def hub_table(forecasts: Sequence[Quantiles], *, with_model: bool = False) -> Columns:
    if not forecasts:
        raise InputError("no window of a count ends within the forecast. Ask for more --steps.")
    return stacked(
        [
            ({"model": each.model} if with_model else {})
            | each.subject._asdict()
            | {"horizon": int(each.subject.horizon), "output_type": "quantile"}
            | {"output_type_id": each.levels, "value": each.values}
            for each in forecasts
        ]
    )


def _checked(table: Table, rows: Sequence[int], name: str, levels: Floats, values: Floats) -> tuple[Floats, Floats]:
    """One forecast's levels and values, in order."""
    order = np.array(rows)[np.argsort(levels[rows], kind="stable")]
    own, found = levels[order].round(6), values[order]
    if (wrong := ~((own > 0) & (own < 1))).any():
        raise InputError(f"{table.place(order[wrong.argmax()])}: a quantile's level should be above 0 and below 1.")
    if (wrong := np.isnan(found)).any():
        raise InputError(f"{table.place(order[wrong.argmax()])}: the {own[wrong][0]:g} quantile of {name} is missing.")
    if (wrong := np.diff(own) == 0).any():
        raise InputError(
            f"{table.place(order[wrong.argmax() + 1])}: {name} has its {own[1:][wrong][0]:g} quantile twice. If the "
            "rows are of different models, name those in a column `model`. Otherwise keep one."
        )
    if (wrong := np.diff(found) < 0).any():
        at = int(wrong.argmax())
        raise InputError(
            f"{table.place(order[at + 1])}: the quantiles of {name} cross. That at {own[at + 1]:g} is "
            f"{found[at + 1]:g}, which is below the {found[at]:g} at {own[at]:g}."
        )
    return own, found


def _require_all_levels(forecasts: Sequence[Quantiles], source: str) -> None:
    """The score is that of a median and central intervals, and is comparable only on the same ones."""
    wanted: dict[tuple[str, str], set[float]] = {}
    for each in forecasts:
        wanted.setdefault((each.model, each.subject.target), {0.5}).update(each.levels, (1 - each.levels).round(6))
    for each in forecasts:
        if lacking := sorted(wanted[each.model, each.subject.target].difference(each.levels)):
            raise InputError(
                f"{source}: {each.model}'s forecast {each.subject} is missing the quantile "
                f"{listed([f'{level:g}' for level in lacking])}. All of a model's forecasts need the same levels, with "
                "the median and both ends of each interval."
            )


def _titles(table: Table) -> Mapping[str, str | None]:
    titles = {key: table.find(*aliases) for key, aliases in _ALIASES.items()}
    if lacking := [key for key in _NEEDED if not titles[key]]:
        raise InputError(
            f"{table.source} is not a hub file, since it has no column {listed(lacking)}. "
            "`abcsmc forecast --format hub` writes one."
        )
    return titles


def read_hub(path: Path, notes: list[str]) -> list[Quantiles]:
    """Without a column `model`, the model is the file's name, after any date."""
    table = load_table({"file": str(path), "time": False, "header": True}, Path())
    titles, unnamed = _titles(table), re.sub(r"^\d{4}-\d\d-\d\d-(?=.)", "", path.stem)
    older = table.find("type")
    if kind := titles["output_type"] or (older if older and "quantile" in table.typed(older) else None):
        kept = [row for row, text in enumerate(table.typed(kind)) if text.casefold() == "quantile"]
        if not kept:
            raise InputError(f"{table.source} has no row whose output_type is `quantile`, and only those are scored.")
        if others := len(table) - len(kept):
            notes.append(f"{table.source}: {others:,} rows are not quantiles, and were left out.")
        table = table.with_rows(kept)
    dated = [row for row, text in enumerate(table.texts(str(titles["target_end_date"]))) if text]
    if 0 < len(dated) < len(table):  # as a season's peak has none
        notes.append(f"{table.source}: {len(table) - len(dated):,} rows have no target_end_date, and were left out.")
        table = table.with_rows(dated)
    levels, values = (table.numbers(str(titles[key]), missing=True) for key in _NEEDED[1:])
    cells = [table.typed(title) if (title := titles[key]) else [""] * len(table) for key in ("model", *Subject._fields)]
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*cells, strict=True)):
        groups.setdefault(key, []).append(row)
    forecasts = []
    for (model, *parts), rows in groups.items():
        subject, model = Subject(*parts), model or unnamed
        if not (end := moment_of(subject.target_end_date)):
            problem = f"the target_end_date {subject.target_end_date!r} should be a date such as 2023-12-02."
            raise InputError(f"{table.place(rows[0])}: {problem}")
        name = f"{model}'s forecast {subject}"
        forecasts.append(Quantiles(model, subject, end, *_checked(table, rows, name, levels, values)))
    _require_all_levels(forecasts, table.source)
    return forecasts
