"""A spec that is answered from a reference table: its data sets, its table and its method's settings."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcsmc.algorithms.registry import ALGORITHMS, algorithm_named
from abcsmc.arrays import Floats
from abcsmc.errors import SpecError
from abcsmc.models.samples import refuse_unsorted_sample
from abcsmc.reference.table import ReferenceTable
from abcsmc.spec.experiment import Experiment, build_experiment
from abcsmc.spec.layout import Budget
from abcsmc.spec.reference_kind import algorithm_name, each_column, names_a_table
from abcsmc.spec.reference_rows import Rows, as_reference_table, read_rows
from abcsmc.spec.study import Variant
from abcsmc.spec.table_model import TableModel
from abcsmc.spec.validation import named_block, validate
from abcsmc.tables.samples import says_sample
from abcsmc.tables.source import load_table
from abcsmc.tables.table import Table
from abcsmc.text import listed

_METHODS = ("forest", "rejection")
_REJECTION_KEYS = ("tolerance", "simulations", "particles", "share", "distance", "kernel", "adjust")
_DEFAULT_SIMULATIONS = 10_000
_NO_DISTANCE_OF_SAMPLES = (
    "`energy` is for a simulator and one data set. `wasserstein` serves `each` too, given a simulator, "
    "`sample: true` and no `summaries`."
)


class DataSets(NamedTuple):
    labels: list[str] | None
    """None without `each`."""
    names: list[str]
    summaries: Floats
    warnings: Sequence[str] = ()
    what_was_read: Sequence[str] = ()

    @property
    def identity(self) -> list[Any]:
        return [self.labels, _digest(self.summaries)]


def _labelled(data: Any, folder: Path, **defaults: Any) -> tuple[Table, list[str] | None]:
    if (each := each_column(data)) is None:
        return load_table(data, folder), None
    table = load_table(defaults | {key: value for key, value in data.items() if key != "each"}, folder)
    if not isinstance(each, str) or each not in table.all_names:
        raise SpecError("data.each", f"the data have no column {each!r:.60}. They have {listed(table.all_names)}.")
    labels = list(table.typed(each))
    if "" in labels:
        raise SpecError("data.each", f"{table.place(labels.index(''), each)} is empty. Give every row its data set.")
    return table, labels


def read_summaries(data: Any, folder: Path, wanted: Sequence[str] | None = None) -> DataSets:
    """Data that are summaries already, with a row for each data set."""
    if says_sample(data):
        raise SpecError("data.sample", "a table of simulations is compared with summaries, and not with a sample.")
    table, labels = _labelled(data, folder, time=False)
    if not table.named or (labels is None and len(table) != 1):
        raise SpecError(
            "data", "a table of simulations needs the observed summaries by name, as in {total: 167, peak: 26}, or a "
            "file with a header and one row. For a data set on every row, name the column of their labels with `each`."
        )  # fmt: skip
    if twice := [label for label, count in Counter(labels or ()).items() if count > 1]:
        raise SpecError("data.each", f"{twice[0]!r:.60} labels several rows. Give each data set one row of summaries.")
    names = list(wanted or (name for name in table.summary_names if name != each_column(data)))
    if missing := [name for name in names if name not in table.all_names]:
        raise SpecError("data", f"the training used summaries that these data lack: {listed(missing)}.")
    if not names:
        raise SpecError("data", "there is no column of summaries.")
    summaries = np.column_stack([table.numbers(name) for name in names])
    if unused := [name for name in table.names if name not in (*names, each_column(data))]:
        table.tell(f"Left out of the summaries: {listed(unused)}.")
    return DataSets(labels, names, summaries, table.warnings, table.what_was_read)


def _summarised(variant: Variant) -> tuple[Experiment, DataSets]:
    """A simulator's data sets, through its own summaries. One set of simulations must be able to stand for all."""
    values = variant.values
    data, labels = values["data"], None
    if (each := each_column(data)) is not None:
        with variant.document.located():
            labels = list(dict.fromkeys(_labelled(data, variant.document.folder, time=False)[1] or ()))
        data = {key: value for key, value in data.items() if key != "each"}
    blocks = [data | {"where": (data.get("where") or {}) | {each: label}} for label in labels] if labels else [data]
    experiments = [build_experiment(replace(variant, base=values | {"data": own}, changes={})) for own in blocks]

    def shape(experiment: Experiment) -> Any:
        definition = experiment.model.definition
        sizes = {name: np.isnan(column).tolist() for name, column in definition.outcome.items()}
        return sizes, {name: column.tobytes() for name, column in definition.design.items()}, definition.timing_as_json

    first = experiments[0]
    with variant.document.located():
        _ = replace(first, layout=first.layout.model_copy(update={"algorithm": "rejection"})).algorithm
        for label, other in zip(labels or (), experiments, strict=False):
            if shape(other) != shape(first):
                raise SpecError(
                    "data.each", f"{label!r:.60} differs from the first data set in its rows, times, missing values "
                    "or design, so one set of simulations cannot serve both. Sweep over `data.where` instead."
                )  # fmt: skip
        summaries = np.array([experiment.model.observed for experiment in experiments])
    warnings = list(dict.fromkeys(message for experiment in experiments for message in experiment.table.warnings))
    return first, DataSets(labels, list(first.model.summary_names), summaries, warnings, first.table.what_was_read)


def _method(values: dict[str, Any], notes: list[str]) -> tuple[str, dict[str, Any]]:
    block = values.get("algorithm") or "auto"
    if algorithm_name(block) == "auto":
        notes.append("algorithm: forest, because it needs no tolerance.")
        block = (block if isinstance(block, dict) else {}) | {"name": "forest"}
    name, options = named_block(block, "algorithm", ALGORITHMS)
    if name not in _METHODS:
        raise SpecError(
            "algorithm.name", f"{name} fits one model with a `prior` to one data set. For `each`, `choose`, "
            "`parameters` or a table without a `prior`, use forest or rejection."
        )  # fmt: skip
    checked = validate(algorithm_named(name).Settings, options, "algorithm")
    settings = checked.model_dump(mode="json")
    if name == "forest":
        if not find_spec("sklearn"):
            problem = "`forest` needs scikit-learn, which the `forest` extra brings. Or: pip install scikit-learn"
            raise SpecError("algorithm", problem)
        return name, settings
    unserved = [key for key in checked.model_dump(exclude_defaults=True) if key not in _REJECTION_KEYS]
    if settings["distance"] == "energy":
        raise SpecError("algorithm.distance", _NO_DISTANCE_OF_SAMPLES)
    if settings["distance"] not in (None, "euclidean", "manhattan", "scaled", "mahalanobis", "wasserstein"):
        unserved.append("distance")
    if unserved:
        problem = "this is for one model with a `prior` and one data set. Leave it out, or use `forest`."
        raise SpecError(f"algorithm.{unserved[0]}", problem)
    if len(given := [key for key in ("tolerance", "particles", "share") if settings[key] is not None]) > 1:
        raise SpecError(f"algorithm.{given[1]}", f"`{given[0]}` says already which rows to keep. Give one of the two.")
    return name, {key: settings[key] for key in _REJECTION_KEYS}


def _digest(*arrays: np.ndarray) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()


@dataclass(frozen=True)
class ReferenceJob:
    variant: Variant
    seed: int
    algorithm: str
    settings: dict[str, Any]
    data: DataSets
    source: ReferenceTable | Experiment
    """An experiment's table is still to be simulated."""
    notes: list[str]
    warnings: list[str]

    @property
    def training_identity(self) -> dict[str, Any]:
        identity = {"the algorithm": [self.algorithm, self.settings], "the seed": self.seed}
        if isinstance(table := self.source, ReferenceTable):
            rows = _digest(*table.summaries, *table.theta, *table.bounds)
            return json.loads(json.dumps(identity | {"the table": [rows, vars(table.outline)]}))
        model = [table.model_block, table.model.code_digest, table.prior.resolved, table.layout.derived]
        model += ["sample"] * table.model.definition.is_sample
        return json.loads(json.dumps(identity | {"the model or its prior": [*model, table.model.data_digest]}))

    @property
    def identity(self) -> dict[str, Any]:
        return self.training_identity | {"the data": self.data.identity}


def _distance(settings: dict[str, Any], source: ReferenceTable | Experiment, has_prior: bool, notes: list[str]) -> str:
    definition = source.model.definition if isinstance(source, Experiment) else None
    is_sample = definition is not None and definition.compares_sample
    if settings["distance"] == "wasserstein" and not is_sample:
        raise SpecError("algorithm.distance", _NO_DISTANCE_OF_SAMPLES)
    if settings["distance"]:
        return str(settings["distance"])
    if definition and (
        "distance" in definition.functions or definition.groups or (definition.metric != "euclidean" and not is_sample)
    ):
        raise SpecError("algorithm", "`each` cannot use the model's own distance. Choose a `distance`.")
    usual = "wasserstein" if is_sample else "euclidean" if has_prior or settings["tolerance"] is not None else "scaled"
    notes.append(f"distance: {usual}, by default.")
    return usual


def build_job(variant: Variant, seeds: Sequence[int]) -> ReferenceJob:
    values, folder, notes, warnings = variant.values, variant.document.folder, list[str](), list[str]()
    with variant.document.located():
        if len(seeds) > 1:
            raise SpecError("seeds", "a reference table is trained on once. Give one seed, and run others with --out.")
        name, settings = _method(values, notes)
        budget = validate(Budget, values.get("budget") or {}, "budget")
        if budget.seconds or (budget.simulations and names_a_table(values["model"])):
            raise SpecError("budget", "a training cannot stop halfway. Use fewer rows, with `algorithm.simulations`.")
    source: ReferenceTable | Experiment
    if names_a_table(values["model"]):
        with variant.document.located():
            if values.get("covariates") is not None:
                raise SpecError("covariates", "a table of simulations has no use for them. Leave them out.")
            data, model = read_summaries(values["data"], folder), validate(TableModel, values["model"], "model")
            rows: Rows = read_rows(model, values, data.names, folder, settings["simulations"])
            source = as_reference_table(rows, notes, warnings)
    else:
        source, data = _summarised(variant)
        wanted = settings["simulations"] or budget.simulations or _DEFAULT_SIMULATIONS
        settings["simulations"] = min(wanted, budget.simulations or wanted)
        with variant.document.located():
            refuse_unsorted_sample(name, source.model.definition)
    if name == "rejection":
        with variant.document.located():
            settings["distance"] = _distance(settings, source, bool(values.get("prior")), notes)
    if isinstance(source, ReferenceTable):  # an experiment has these among its data's
        warnings += variant.document.warnings
    return ReferenceJob(variant, seeds[0], name, settings, data, source, notes, list(dict.fromkeys(warnings)))
