"""`abcsmc init`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from abcsmc.cli.display import say, warn
from abcsmc.errors import InputError
from abcsmc.examples import bundled_folder


def init(folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put them.")] = Path()) -> None:
    """Copy the bundled configs/ and data/ into a folder. No file is overwritten."""
    root, copied = bundled_folder(), 0
    sources = sorted(path for name in ("configs", "data") for path in (root / name).rglob("*"))
    for source in (path for path in sources if path.is_file() and "__pycache__" not in path.parts):
        target = folder / source.relative_to(root)
        try:
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)
                copied += 1
            elif target.read_bytes() != source.read_bytes():
                warn(f"{target} differs from the bundled file, and is left as it is.")
        except OSError as error:
            raise InputError(f"cannot write {target}: {error.strerror}") from None
    say(f"Copied {copied} files. Try: abcsmc run {folder / 'configs' / 'tuberculosis.yaml'}")
