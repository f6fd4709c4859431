"""An imported model's files, which are part of a run's identity."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from abcsmc.models.definition import Definition
from abcsmc.models.user.inputs import Inputs


def with_files(definition: Definition, folder: Path, paths: Sequence[Path]) -> Definition:
    inputs = definition.inputs or Inputs(folder.resolve())
    inputs.add(inputs.name(inputs.folder / os.path.relpath(path, folder)) for path in paths)
    return replace(definition, inputs=inputs)
