"""From a study to its result files, and from a stored training to the results for new data."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from abcsmc.analysis.reference.answers import answer_all
from abcsmc.analysis.reference.training import HELD_OUT, PARTS, Workshop, method_of, train
from abcsmc.analysis.synthetic import draw_summaries, prior_source
from abcsmc.errors import InputError
from abcsmc.execution.folders import TASK_LIST, TaskFiles, prepare_folder, seeds_begun
from abcsmc.execution.locks import task_lock
from abcsmc.execution.packaging import named_quantities
from abcsmc.execution.tasks import OtherSpecError, discard
from abcsmc.machine import require_memory
from abcsmc.models.running.session import close_sessions
from abcsmc.reference.formulas import formulas_of
from abcsmc.reference.table import Arrays, ReferenceTable
from abcsmc.results.damage import is_damaged
from abcsmc.results.format import MERGED_FILE
from abcsmc.results.reading import result_places
from abcsmc.results.reference import file_of, is_reference_result, read_reference, read_training, write_reference
from abcsmc.spec.reference import ReferenceJob, build_job, read_summaries
from abcsmc.spec.reference_rows import ModelRows, Rows, as_reference_table
from abcsmc.spec.study import Study

_PART_SIMULATIONS = 1000


def table_of(job: ReferenceJob, shop: Workshop) -> ReferenceTable:
    """A simulator's rows are those that `abcsmc simulate --summaries` would write with this seed."""
    if isinstance(experiment := job.source, ReferenceTable):
        return experiment
    count, source, identity = job.settings["simulations"], prior_source(experiment), job.training_identity
    with job.variant.document.located():
        require_memory("algorithm.simulations", 4 * count * (len(job.data.names) + len(experiment.prior.columns)))

    def simulated(first: int) -> Arrays:
        draws = []
        for index in range(first, min(count, first + _PART_SIMULATIONS)):
            shop.heed_signals()
            draws.append(draw_summaries(experiment, source, job.seed, index))
        theta, summaries, _, rejected = map(np.array, zip(*draws, strict=True))
        return {"theta": theta, "summaries": summaries, "rejected": rejected}

    try:
        parts = [
            shop.kept(identity, f"rows-{first}", lambda first=first: simulated(first))  # type: ignore[misc]
            for first in range(0, count, _PART_SIMULATIONS)
        ]
    finally:
        close_sessions(experiment.model.program)
    theta, summaries, rejected = (np.concatenate([part[name] for part in parts]) for name in parts[0])
    quantities, prior = named_quantities(experiment, theta, {}), experiment.prior
    own = ModelRows(
        np.column_stack([*quantities.values()]),
        summaries,
        int(rejected.sum()),
        {n: prior.ranges[n] for n in prior.free},
    )
    formulas = formulas_of(prior, experiment.derived.formulas, list(quantities))
    with job.variant.document.located():
        return as_reference_table(Rows(list(quantities), job.data.names, {"": own}, formulas), job.notes, job.warnings)


def _is_finished(job: ReferenceJob, path: Path, force: bool) -> bool:
    is_ours = is_reference_result(path)
    if not is_ours and seeds_begun(path.parent) - {job.seed}:
        problem = f"{path.parent} holds a sampler's results for other seeds"
        raise OtherSpecError(problem, "Choose another folder with --out.")
    if not is_ours and (files := TaskFiles(path.parent, job.seed)).result.exists():
        if not force:
            raise OtherSpecError(f"{path.parent} holds a sampler's results")
        discard(files)
        (path.parent / TASK_LIST).unlink(missing_ok=True)
    if force or not path.exists() or is_damaged(path):
        return False
    old = read_reference(path).training["identity"] if is_ours else {}
    if changes := [key for key, value in job.identity.items() if old.get(key) != value]:
        hint = ". `abcsmc apply` uses its training on other data" * (changes == ["the data"])
        raise OtherSpecError(f"{path} is from another spec, which differs in {' and '.join(changes)}{hint}")
    return True


def _run_job(job: ReferenceJob, folder: Path, shop: Workshop) -> None:
    lock = TaskFiles(folder, job.seed).lock
    prepare_folder(lock.parent)
    with task_lock(lock), threadpool_limits(1):
        shop = replace(shop, checkpoints=lock.parent)
        table = table_of(job, shop)
        training, arrays, method = train(job, table, shop)
        shop.heed_signals()
        write_reference(folder / MERGED_FILE, answer_all(training, arrays, method, job.data), arrays)
        for part in lock.parent.glob(PARTS):
            part.unlink()
    with suppress(OSError):
        lock.parent.rmdir()


def run_study(study: Study, out: Path, shop: Workshop, *, force: bool = False) -> Iterator[Path]:
    """Each variant's result file, as it is finished."""
    if study.variants[0].label and (out / MERGED_FILE).exists():
        raise OtherSpecError(f"{out} holds the results of a spec without a sweep", "Choose another folder with --out.")
    for variant in study.variants:
        job, folder = build_job(variant, study.seeds), out / variant.label
        title = ", ".join(filter(None, (study.name, variant.label)))
        for line in job.data.what_was_read:
            shop.reporter.note(line)
        if _is_finished(job, folder / MERGED_FILE, force):
            shop.reporter.note(f"{title} is finished already.")
        else:
            shop.reporter.note(f"{title}: fitting by {job.algorithm}, and cross-validating.")
            _run_job(job, folder, shop)
        yield folder / MERGED_FILE


def apply_training(place: Path, data: Any, out: Path, *, force: bool = False) -> Path:
    """`data` is as in a spec, and holds summaries. The new result keeps the training too."""
    if len(places := result_places(place)) > 1:
        raise InputError(f"{place} is a sweep. Give one of its variants, such as {places[0]}.")
    arrays, training, path = read_training(places[0]), read_reference(places[0]).training, out / MERGED_FILE
    if path.resolve() == file_of(places[0]).resolve() or (path.exists() and not is_reference_result(path)):
        raise InputError(f"{out} holds other results. Choose another folder with --out.")
    if path.exists() and not force:
        raise InputError(f"{path} exists already. Choose another folder with --out, or use --force to replace it.")
    sets = read_summaries(data, Path(), training["outline"]["summaries"])
    identity: Mapping[str, Any] = training["identity"] | {"the data": sets.identity}
    prepare_folder(out)
    try:
        with threadpool_limits(1):
            result = answer_all(training | {"identity": identity}, arrays, method_of(training, arrays), sets)
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(f"the training in {place} cannot be used: {error}") from None
    write_reference(path, result, arrays)
    return path


def cross_validate(study: Study, shop: Workshop, count: int | None) -> Iterator[dict[str, Any]]:
    """For each variant, what `abcsmc calibrate --json` prints."""
    for variant in study.variants:
        job = build_job(variant, study.seeds[:1])
        with threadpool_limits(1):
            training, _, _ = train(job, table_of(job, shop), shop, count or HELD_OUT[job.algorithm])
        findings = {key: training[key] for key in ("name", "variant", "algorithm", "seed", "seconds")}
        validation = dict(training["validation"])
        by_model = validation.pop("parameters")
        shown = {"quantities": by_model[""]} if "" in by_model else {"models": by_model}
        yield findings | validation | shown | {key: training[key] for key in ("warnings", "notes")}
