"""Posterior predictive simulation, from a result alone."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from abcsmc.analysis.posterior import Posterior, load_posterior
from abcsmc.analysis.synthetic import as_inline_data
from abcsmc.errors import InputError
from abcsmc.examples import bundled_folder
from abcsmc.models.columns import time_steps
from abcsmc.models.user.code import code_hashes, read_user_code
from abcsmc.models.user.command import CommandModel, command_digest, names_a_command
from abcsmc.models.user.packed import find_packed, names_packed
from abcsmc.results.identity import changed_files, conflicts, identity_of
from abcsmc.spec.document import Document, read_document
from abcsmc.spec.experiment import Experiment, build_experiment
from abcsmc.spec.study import Variant
from abcsmc.tables.samples import as_sample, says_sample
from abcsmc.tables.time.timing import Timing
from abcsmc.text import listed


def likely_folders(posterior: Posterior) -> Iterator[Path]:
    """Where the result says its spec is, and then the usual places, in case it has moved alone."""
    results = posterior.place.resolve()
    if recorded := posterior.origin.spec_folder:
        start = results.parent if results.is_file() else results
        yield Path(os.path.normpath(start / os.path.expanduser(recorded)))  # noqa: PTH111 - keeps ./~ as it is
    yield from (Path(), Path("configs"), bundled_folder() / "configs")


def _has_spec_with(block: Mapping[str, Any], folder: Path) -> bool:
    for path in folder.glob("*.y*ml"):
        with suppress(InputError):
            typed = read_document(path).values.get("model")
            if isinstance(typed, dict) and typed.get("command") == block["command"]:
                return True
    return False


def _code_hashes(block: Mapping[str, Any], folder: Path) -> list[str]:
    """Of the model as it is in `folder`, without running any of it. Empty if it is not there."""
    try:
        # A result may come from anyone, so its command is run only if a spec here has the same one.
        if names_a_command(block, folder) and not _has_spec_with(block, folder):
            return []
        if "file" in block:
            return code_hashes(read_user_code(folder / Path(block["file"]).expanduser()))
        return [command_digest(CommandModel(command=block["command"]), folder)]
    except (OSError, ValueError):
        return []


def _recall_functions(file: Path, place: Path) -> None:
    """Functions that were given from Python are kept beside the result."""
    try:
        find_packed((place.parent if place.is_file() else place) / file)
    except OSError:
        raise InputError(
            f"cannot find {file.parent.name}, which holds the functions that {place} was made with. "
            "Put it back beside the result."
        ) from None


def _folder_with(name: str, posterior: Posterior) -> Path:
    for folder in likely_folders(posterior):
        if (folder / Path(name).expanduser()).is_file():
            return folder
    raise InputError(
        f"cannot find {name}, which {posterior.place} was made with. "
        "Put it back, or run this command from the spec's folder."
    )


def _spec_folder(posterior: Posterior) -> Path:
    block = posterior.origin.spec["model"]
    if "file" not in block and "command" not in block:
        if isinstance(imported := block.get("sbml") or block.get("petab"), str):
            return _folder_with(imported, posterior)
        return Path()
    if names_packed(file := Path(block.get("file") or "")):
        _recall_functions(file, posterior.place)
        return next(folder for folder in likely_folders(posterior) if folder.is_dir())
    hashes = {folder: _code_hashes(block, folder) for folder in likely_folders(posterior)}
    for folder, found in hashes.items():
        if {posterior.origin.model_hash, *posterior.origin.model_aliases}.intersection(found):
            return folder
    what = f"the model file {block['file']}" if "command" not in block else "the spec with the model's command"
    if changed := next((folder for folder, found in hashes.items() if found), None):
        raise InputError(
            f"the model's code has changed since {posterior.place} was made (see {what} in {changed}). "
            "Undo the change, or run the spec again."
        )
    raise InputError(
        f"cannot find {what}, which {posterior.place} was made with. "
        "Put it back, or run this command from the spec's folder."
    )


def experiment_for(posterior: Posterior) -> Experiment:
    """The experiment behind a result, with the data that it holds. Their times are in `origin.labels`."""
    origin, groups = posterior.origin, posterior.seeds[0].groups
    if "observed_data" not in groups:
        groups = load_posterior(posterior.place, ("observed_data",)).seeds[0].groups
    columns = {origin.column_titles.get(name, name): column for name, column in groups["observed_data"].items()}
    timing = Timing.from_json(origin.timing, tuple(origin.labels.get("time", ()))) if origin.timing else None
    data = as_inline_data(columns, timing)
    values = origin.spec | {"data": as_sample(data) if says_sample(origin.spec.get("data")) else data}
    document = Document(str(posterior.place), _spec_folder(posterior), origin.spec_text, values, {})
    experiment = build_experiment(Variant(origin.name, origin.variant, document, values, {}), as_fitted=True)
    if experiment.model.data_digest != origin.data_hash:
        raise InputError(f"the model does not read the data stored in {posterior.place} as it did in the run")
    if changed := changed_files(origin.model_files, _files_now(experiment, posterior)):
        raise InputError(
            f"{listed(changed)}, which the model reads, changed after {posterior.place} was made. "
            "Undo the change, or run the spec again."
        )
    return _with_times(experiment, origin.labels.get("time", ()))


def _with_times(experiment: Experiment, times: Sequence[str]) -> Experiment:
    """Uneven times that a model returns are known only by being the data's."""
    model = experiment.model
    if model.definition.schedule or not model.definition.columns or len(time_steps(times)) == 1:
        return experiment
    definition = replace(model.definition, times=tuple(times))
    return replace(experiment, model=model.changed(definition))


def _files_now(experiment: Experiment, posterior: Posterior) -> dict[str, str]:
    if inputs := experiment.model.definition.inputs:
        inputs.adopt(posterior.origin.model_files)
    return experiment.model.file_digests


def model_differences(experiment: Experiment, posterior: Posterior) -> list[str]:
    """In words: how an experiment's model, fixed parameters and data differ from those behind a result."""
    model, prior = experiment.model, experiment.prior
    fixed = {name: value for name, value in prior.resolved.items() if "value" in prior.outline.get(name, ())}
    blocks = json.loads(json.dumps({"model": dict(experiment.model_block)}))
    blocks["prior"] = posterior.origin.spec["prior"] | fixed
    now = replace(
        posterior.origin, spec=posterior.origin.spec | blocks, data_hash=model.data_digest, model_hash=model.code_digest
    )
    now = replace(now, model_aliases=model.code_aliases, model_files=_files_now(experiment, posterior))
    old, new = identity_of(posterior.origin), identity_of(replace(now, timing=model.definition.timing_as_json))
    return conflicts(old, new | {"the order of the prior": old["the order of the prior"]})
