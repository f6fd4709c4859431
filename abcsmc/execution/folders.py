"""Where a study's files are. This is all that `status` needs, so it imports nothing heavy."""

import json
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from abcsmc.errors import InputError
from abcsmc.files import replacing
from abcsmc.results.format import seed_file_name

TASK_LIST = "tasks.json"


@dataclass(frozen=True)
class TaskFiles:
    folder: Path
    """The variant's."""
    seed: int

    @property
    def result(self) -> Path:
        return self.folder / seed_file_name(self.seed)

    def _working_file(self, suffix: str) -> Path:
        return self.folder / "checkpoints" / f"seed-{self.seed}.{suffix}"

    @property
    def checkpoint(self) -> Path:
        """It stays when the task has finished, so that the run can be extended."""
        return self._working_file("npz")

    @property
    def lock(self) -> Path:
        return self._working_file("lock")

    @property
    def failure(self) -> Path:
        """Holds the message, if the task's last attempt failed."""
        return self._working_file("failed")


def prepare_folder(folder: Path) -> None:
    """Find out before any sampling that results can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"probe")
    except OSError as error:
        raise InputError(
            f"results cannot be written to {folder}: {error.strerror}. Choose another folder with --out."
        ) from None


def read_task_list(out: Path) -> dict[str, list[int]]:
    """The seeds that have been asked of each variant, by its label. Empty if there is no list."""
    try:
        return {
            label: [int(seed) for seed in seeds]
            for label, seeds in json.loads((out / TASK_LIST).read_text()).items()
        }
    except (OSError, ValueError, AttributeError, TypeError):
        return {}


def extend_task_list(out: Path, labels: Sequence[str], seeds: Sequence[int]) -> None:
    known = read_task_list(out)
    extended = known | {label: sorted({*known.get(label, ()), *seeds}) for label in labels}
    if extended != known:
        with replacing(out / TASK_LIST) as aside:
            aside.write_text(json.dumps(extended))
