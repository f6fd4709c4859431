"""`abcsmc merge`."""

from abcsmc.cli.arguments import Folder
from abcsmc.cli.display import say, warn
from abcsmc.errors import InputError


def merge(path: Folder) -> None:
    """Combine the finished seeds of each variant into posterior.h5."""
    from abcsmc.execution.folders import known_tasks
    from abcsmc.execution.status import task_state
    from abcsmc.results.format import MERGED_FILE
    from abcsmc.results.merging import merge_files
    from abcsmc.results.reading import result_places, seed_files

    if path.is_file():
        raise InputError(f"{path} is a file. Give the results folder that holds the seeds' files.")
    refusals = []
    for folder in result_places(path):
        try:
            if not (files := seed_files(folder)):
                raise InputError(f"{folder} holds no seed's own file, so there is nothing to merge.")
            merge_files(files, folder / MERGED_FILE)
            say(f"Merged {len(files):,} seed{'s' * (len(files) > 1)} into {folder / MERGED_FILE}")
        except InputError as refusal:  # the other variants are still worth merging
            refusals.append(str(refusal))
    states = [task_state(files) for own in known_tasks(path).values() for files in own]
    if undone := len(states) - states.count("done"):
        warn(f"{undone:,} of {len(states):,} tasks are not done. `abcsmc status` shows which.")
    if refusals:
        raise InputError("\n".join(refusals))
