"""The fits of a calibration: each synthetic data set is an ordinary task, made only when it is needed."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from abcsmc.analysis.posterior import Posterior, load_posterior
from abcsmc.analysis.summary import SUMMARY_GROUPS, summarise
from abcsmc.analysis.synthetic import Columns, Draw, as_inline_data, draw_data, prior_source, reports_of
from abcsmc.analysis.uniformity import randomised_rank
from abcsmc.errors import AbcsmcError, InputError
from abcsmc.execution.folders import TASK_LIST, TaskFiles, prepare_folder, read_task_list
from abcsmc.execution.packaging import named_quantities
from abcsmc.execution.studies import Plan
from abcsmc.execution.tasks import OtherSpecError, discard
from abcsmc.files import replacing
from abcsmc.models.columns import time_steps
from abcsmc.numerics.streams import derive_key
from abcsmc.spec.experiment import Experiment, build_experiment
from abcsmc.spec.study import Study, Variant

FINDINGS_FILE = "calibration.json"

Runner = Callable[[Plan], list[AbcsmcError]]
"""Runs a plan, and returns its failures."""


@dataclass(frozen=True)
class Recovery:
    """What one fit made of one quantity."""

    truth: float
    mean: float
    sd: float
    ess: float
    below: float
    """The share of the posterior below the truth."""
    tied: float
    rank: float


@dataclass(frozen=True)
class Fit:
    dataset: int
    status: Literal["finished", "short", "failed", "missing"]
    problem: str = ""
    simulations: int = 0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    quantities: dict[str, Recovery] = field(default_factory=dict)


def _with_gaps(columns: Columns, observed: Columns) -> Columns:
    """Missing where the real data are, since that is part of the problem being checked."""
    return {
        name: values + 0 * observed[name] if len(observed.get(name, ())) == len(values) else values
        for name, values in columns.items()
    }


@dataclass(frozen=True)
class Calibration:
    """Of one variant of a spec. Data set i depends on the seed and on i alone."""

    study: Study
    variant: Variant
    folder: Path
    datasets: int

    @cached_property
    def experiment(self) -> Experiment:
        """With the spec's own data, which give the synthetic ones their shape."""
        return build_experiment(self.variant)

    @property
    def seed(self) -> int:
        return self.study.seeds[0]

    @property
    def title(self) -> str:
        return "/".join(filter(None, (self.study.name, self.variant.label)))

    def files(self, index: int) -> TaskFiles:
        return TaskFiles(self.folder / f"synthetic-{index}", index + 1)

    def _draw(self, index: int) -> Draw[Columns]:
        return draw_data(self.experiment, prior_source(self.experiment), self.seed, index)

    def check(self) -> None:
        """Raise now what would be wrong with every data set."""
        _ = self.experiment.sampler
        self._draw(0)

    def prepare(self, discarded: Iterable[int] = ()) -> None:
        """List all the tasks at once, so that `status` knows of them and array tasks need not race to."""
        prepare_folder(self.folder)
        known = read_task_list(self.folder)
        if any(not label.startswith("synthetic-") for label in known):
            raise InputError(f"{self.folder} holds the results of another run. Choose another folder with --out.")
        for files in (files for files in map(self.files, discarded) if files.folder.exists()):
            discard(files)
            (self.folder / FINDINGS_FILE).unlink(missing_ok=True)
        tasks = known | {(own := self.files(index)).folder.name: [own.seed] for index in range(self.datasets)}
        if tasks != known:
            with replacing(self.folder / TASK_LIST) as aside:
                aside.write_text(json.dumps(tasks))

    def _uneven_times(self, data: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
        """A simulator may return these, and they are known only by being the data's."""
        definition = self.experiment.model.definition
        times, steps = definition.times or (), time_steps(definition.times)
        stepwise = definition.state_names or "next_value" in definition.functions
        fits = all(len(column) == len(times) for column in data.values())
        return {"time": list(times)} if definition.columns and len(steps) > 1 and fits and not stepwise else {}

    def _plan(self, index: int, draw: Draw[Columns]) -> Plan | str:
        """Or why the model refuses these data. Raises if the folder holds a fit of another spec."""
        files = self.files(index)
        schedule, outcome = self.experiment.model.definition.schedule, self.experiment.model.definition.outcome
        columns, sides = self.experiment.model.definition.as_recorded(_with_gaps(draw.outcome, dict(outcome)))
        data = as_inline_data(columns, replace(schedule.timing, censoring=sides) if schedule else None)
        data = data if schedule else self._uneven_times(data) | data
        values = self.experiment.values_for(data)
        if stored := self.experiment.model.definition.stored:
            # A fit that could use the very row that gave its data would find the truth at distance 0.
            rows = [*(values["model"].get("pass_over") or ()), stored.row_at(draw.theta, draw.key) + 1]
            values["model"] = values["model"] | {"pass_over": rows}
        variant = replace(self.variant, label=files.folder.name, base=values, changes={})
        try:
            return Plan(replace(self.study, variants=(variant,), seeds=(files.seed,)), self.folder, task=0)
        except InputError:
            try:
                _ = build_experiment(variant).sampler
            except InputError as refusal:
                return str(refusal)
            raise

    def _failed(self, index: int, problem: str, *, record: bool) -> Fit:
        if record:
            with suppress(OSError):
                self.files(index).failure.parent.mkdir(parents=True, exist_ok=True)
                self.files(index).failure.write_text(problem, encoding="utf-8")
        return Fit(index, "failed", problem)

    def fit(self, index: int, runner: Runner | None = None) -> Fit:
        """Data set `index`'s fit: finished by `runner` if need be, or without one, as it stands."""
        draw, files = self._draw(index), self.files(index)
        plan = self._plan(index, draw)
        if isinstance(plan, str):
            return self._failed(index, plan, record=runner is not None)
        if plan.unfinished and runner is None:
            with suppress(OSError):
                return Fit(index, "failed", files.failure.read_text(encoding="utf-8"))
            return Fit(index, "missing")
        if plan.unfinished and runner:
            try:
                failures = runner(plan)
            except OtherSpecError:
                raise
            except InputError as error:  # with synthetic data that is a finding, not the user's mistake
                return self._failed(index, str(error), record=True)
            if failures:
                return Fit(index, "failed", str(failures[0]))
        return self._judge(index, draw, load_posterior(files.result, SUMMARY_GROUPS))

    def _judge(self, index: int, draw: Draw[Columns], posterior: Posterior) -> Fit:
        summary, ending = summarise(posterior), posterior.endings[0]
        reports = {name: np.array([value]) for name, value in reports_of(self.experiment, draw).items()}
        truths = named_quantities(self.experiment, draw.theta[None], reports)
        quantities = {}
        for name, row in summary["parameters"].items():
            truth = float(truths[name][0]) if name in truths else math.nan
            if not math.isfinite(truth) or None in (row["mean"], row["sd"], row["ess"]):
                continue
            # Ranks are taken among finite values, just as only finite truths are ranked.
            defined = np.isfinite(posterior.values(name))
            values, weights = posterior.values(name)[defined], posterior.weights[defined]
            below, tied = (float(np.average(mark, weights=weights)) for mark in (values < truth, values == truth))
            uniform = np.random.default_rng(derive_key(self.seed, "rank", index, name)).random()
            rank = randomised_rank(below, tied, len(values), row["ess"], uniform)
            quantities[name] = Recovery(truth, row["mean"], row["sd"], row["ess"], below, tied, rank)
        status: Literal["short", "finished"] = "short" if ending.shortfall else "finished"
        warnings = [message for message in summary["warnings"] if message != ending.shortfall]
        return Fit(index, status, ending.shortfall, ending.simulations, ending.seconds, warnings, quantities)
