"""From a finished sample to the contents of its result file."""

import json
import math
import os
import platform
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from abcsmc.execution.driver import Ledger
from abcsmc.likelihoods.exact import only_paths
from abcsmc.models import protocol
from abcsmc.models.running.session import borrow_session
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.streams import derive_key
from abcsmc.numerics.weights import log_sum, normalise, systematic_resample
from abcsmc.priors.vectors import Vector, parameter_of
from abcsmc.results.format import OWN_DIMENSIONS, Ending, Group, Origin, SeedResult
from abcsmc.sampling.base import Progress, Sample, Stop
from abcsmc.spec.earlier import doubts_of_smoothing
from abcsmc.spec.experiment import Experiment
from abcsmc.version import __version__

_PATHS_AT_ONCE = 100


def _vector_dimensions(experiment: Experiment, quantities: Sequence[str]) -> dict[str, str]:
    """A group's name, or else the one that ArviZ would give. None may be that of an array beside it."""
    names = {parameter_of(quantity) for quantity in quantities}
    taken, dimensions = names | OWN_DIMENSIONS, {}
    for name, vector in experiment.derived.vectors.items():
        if name in names:
            is_usable = vector.group and vector.group.isidentifier() and vector.group not in taken
            dimensions[name] = str(vector.group) if is_usable else f"{name}_dim_0"
            while dimensions[name] in taken:
                dimensions[name] += "_"
    return dimensions


def origin_of(experiment: Experiment) -> Origin:
    model, prior = experiment.model, experiment.prior
    quantities = [*prior.reported, *model.definition.reports, *experiment.derived.names]
    vectors = experiment.derived.vectors
    dimensions = _vector_dimensions(experiment, quantities)
    labels = {dimension: list(vectors[name].labels) for name, dimension in dimensions.items()}
    walking = [Vector(walk.start, *walk.shape) for walk in prior.blocks.walks.values() if walk.shape]
    versions = {"abcsmc": __version__, "python": platform.python_version()}
    return Origin(
        name=experiment.variant.study,
        variant=experiment.variant.label,
        algorithm=experiment.algorithm[0],
        spec_text=experiment.variant.document.text,
        spec=json.loads(json.dumps(experiment.resolved)),
        data_hash=model.data_digest,
        timing=model.definition.timing_as_json,
        what_was_read=list(experiment.table.what_was_read),
        model_hash=model.code_digest,
        model_aliases=model.code_aliases,
        model_files=model.file_digests,
        versions=versions | {name: sys.modules[name].__version__ for name in ("numpy", "scipy", "numba", "h5py")},
        quantities=quantities,
        vectors=dimensions,
        groups={vector.group: list(vector.labels) for vector in (*vectors.values(), *walking) if vector.group},
        bounds={name: [edge if math.isfinite(edge) else None for edge in prior.ranges[name]] for name in prior.free},
        labels=labels | {"parameter": list(prior.columns), "time": list(model.definition.times or ())},
        column_titles=_storable({title: title for title in (*model.definition.design, *model.definition.outcome)}),
    )


def _way_to_spec(experiment: Experiment, results: Path) -> str:
    """Empty for a built-in model, and where the way would spell out an absolute path."""
    if not experiment.model.code_digest:
        return ""
    folder, results = experiment.variant.document.folder.resolve(), results.resolve()
    if os.path.commonpath([folder, results]) != folder.anchor:
        return os.path.join(os.curdir, os.path.relpath(folder, results))  # noqa: PTH118 - keeps ./~ from being ~
    home = Path(os.path.expanduser("~")).resolve()  # noqa: PTH111 - tolerates an account without a home
    return str("~" / folder.relative_to(home)) if home.name and folder.is_relative_to(home) else ""


def placed_in(folder: Path, result: SeedResult, experiment: Experiment) -> SeedResult:
    """The result as it is stored in `folder`, from where it can find the user's model again."""
    return replace(result, origin=replace(result.origin, spec_folder=_way_to_spec(experiment, folder)))


def _only_outputs(experiment: Experiment, theta: Floats) -> dict[str, Floats] | None:
    """Those that `derived` uses, as (draw, row), where the parameters settle them."""
    model, names = experiment.model, experiment.derived.outputs
    if not (names and model.definition.deterministic):
        return None
    distinct, places = np.unique(theta, axis=0, return_inverse=True)
    kept = list(map(model.definition.state_names.index, names))
    shape = model.definition.first_rows, len(model.definition.state_names), len(model.definition.outcome)
    with borrow_session(model.executable) as session:
        batches = np.split(distinct, range(_PATHS_AT_ONCE, len(distinct), _PATHS_AT_ONCE))
        paths = np.concatenate([session.execute(only_paths, 0, 0, 0, own, *shape)[0][0][..., kept] for own in batches])
    return dict(zip(names, np.moveaxis(paths[places.ravel()], 2, 0), strict=True))


def named_quantities(
    experiment: Experiment, theta: Floats, reports: dict[str, Floats], outputs: Mapping[str, Floats] | None = None
) -> Group:
    """Parameters, reports and derived quantities. What rests on a report or an output not given is left out."""
    given = {name: reports.get(name, np.full(len(theta), np.nan)) for name in experiment.model.definition.reports}
    outputs = outputs or _only_outputs(experiment, theta)
    others = given | experiment.derived.at(theta, list(given.values()), outputs)
    parameters = experiment.prior.shown(theta.T)
    is_whole = (reports or not given) and (outputs or not experiment.derived.outputs)
    known = {name: values for name, values in others.items() if is_whole or not np.isnan(values).all()}
    return {name: parameters[name] for name in experiment.prior.reported} | known


def _sample_groups(sample: Sample, quantities: Group, seed: int, outcome: str) -> dict[str, Group]:
    by_row = {} if sample.row_log_likelihoods is None else _storable({outcome: sample.row_log_likelihoods})
    if sample.log_weight is None:

        def by_chain(arrays: Group) -> Group:
            return {name: array.reshape(sample.chains, -1, *array.shape[1:]) for name, array in arrays.items()}

        groups = {"posterior": by_chain(quantities), "sample_stats": by_chain(dict(sample.details))}
        return groups | ({"log_likelihood": by_chain(by_row)} if by_row else {})
    count = len(sample.theta)
    rng = np.random.default_rng(derive_key(seed, "draws"))
    # Shuffled, so that any part of the draws is a fair sample too.
    drawn = rng.permutation(systematic_resample(normalise(sample.log_weight), sample.draws or count, rng))
    lineage = np.arange(count)[:, None] if sample.lineage is None else sample.lineage
    weighted = {
        "log_weight": sample.log_weight - log_sum(sample.log_weight),
        **sample.details,
        "lineage": lineage.astype(np.int32),
    }
    return {
        "posterior": {name: values[drawn][None] for name, values in quantities.items()},
        "particles": quantities | weighted,
    } | ({"log_likelihood": {name: values[drawn][None] for name, values in by_row.items()}} if by_row else {})


def _trace_group(trace: Sequence[Progress]) -> Group:
    names = dict.fromkeys(name for row in trace for name in row)
    columns = {name: np.array([row.get(name, np.nan) for row in trace]) for name in names}
    return columns | ({"simulations": columns["simulations"].astype(np.int64)} if trace else {})


def _storable(columns: dict[str, Any]) -> dict[str, Any]:
    """Column titles are the user's text, and HDF5 would read a / in one as a path."""
    stored: dict[str, Any] = {}
    for title, values in columns.items():
        name = re.sub(r"[^\w -]|^[ -]| $", "_", title) or "_"
        while name in stored or name == "row":
            name += "_"
        stored[name] = values
    return stored


def _remarks(experiment: Experiment, counts: np.ndarray, *, is_search: bool) -> tuple[list[str], list[str]]:
    """Warnings and notes about the simulations that failed."""
    made, failed, errors, timeouts = counts.tolist()
    bias = "They count as rejected, which biases the posterior if such runs could have matched the data."
    bias = "The search for a maximum took those values to be impossible." if is_search else bias
    where = " far out in the prior's tails" * (experiment.model.definition.on_error == "stop")
    warnings = [
        f"{count:,} of {made:,} simulations {fate}. {bias}"
        for count, fate in ((errors, f"raised an error{where}"), (timeouts, "timed out"))
        if count
    ]
    if (not_finite := failed - errors - timeouts) <= 0:
        return warnings, []
    if experiment.model.definition.rejects:
        return warnings, [f"{not_finite:,} of {made:,} simulations were rejected by the model itself."]
    remark = f"{not_finite:,} of {made:,} simulations {experiment.model.definition.cause_of_nan}. {bias}"
    return (warnings, [remark]) if is_search else ([*warnings, remark], [])


def _optimum(experiment: Experiment, sample: Sample) -> dict[str, Any] | None:
    if not sample.optimum:
        return None
    found = named_quantities(experiment, sample.optimum.theta[None], {})
    estimates = {name: float(values[0]) for name, values in found.items() if np.isfinite(values[0])}
    return sample.optimum.record | {"estimates": estimates}


def package(
    experiment: Experiment, seed: int, sample: Sample, stop: Stop, counts: np.ndarray, ledger: Ledger
) -> SeedResult:
    model, origin = experiment.model, origin_of(experiment)
    quantities = named_quantities(experiment, sample.theta, dict(sample.reports), sample.outputs)
    origin.quantities[:] = quantities
    if "summaries" in sample.details:
        origin.labels["summary"] = list(sample.summary_names or model.summary_names)
    outcome, *more = model.definition.outcome
    groups = _sample_groups(sample, quantities, seed, "data" if more or outcome in ("chain", "draw") else outcome)
    groups["trace"] = _trace_group(ledger.trace)
    groups["observed_data"] = _storable({**model.definition.design, **model.definition.outcome})
    if states := sample.states:
        paths = dict(zip(states.names, np.moveaxis(states.paths, 2, 0), strict=True))
        groups["states"] = paths | {"path_parameters": states.theta}
    warnings, notes = _remarks(experiment, counts, is_search=bool(sample.optimum))
    warnings += doubts_of_smoothing(
        experiment.prior, sample.theta, sample.log_weight, has_states=bool(model.definition.state_names)
    )
    basis = None if sample.log_evidence is None else sample.evidence_basis
    ending = Ending(
        seed=seed,
        stop_reason=stop.reason,
        shortfall=stop.shortfall,
        simulations=int(counts[protocol.SIMULATIONS]),
        seconds=ledger.seconds,
        tolerance=sample.tolerance,
        log_evidence=sample.log_evidence,
        log_evidence_error=sample.log_evidence_error,
        ess_limit=sample.ess_limit,
        evidence_basis=dict(basis) if basis else None,
        warnings=[*ledger.warnings, *(check.finding for check in sample.checks if not check.passed), *warnings],
        checks=[check._asdict() for check in sample.checks],
        notes=[*sample.notes, *notes],
        optimum=_optimum(experiment, sample),
    )
    return SeedResult(origin, ending, groups)
