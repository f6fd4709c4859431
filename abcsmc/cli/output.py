"""A table as CSV, on standard output or in a file."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from abcsmc.errors import InputError
from abcsmc.files import replacing
from abcsmc.text import printable

OutFile = Annotated[Path | None, typer.Option(metavar="FILE", help="In place of standard output.")]
Overwrite = Annotated[bool, typer.Option("--force", help="Overwrite FILE.")]


def require_free(out: Path | None, force: bool) -> None:
    if out and out.exists() and not (force and out.is_file()):
        advice = "Use --force to overwrite it." if out.is_file() else "--out takes the name of a CSV file."
        raise InputError(f"{out} exists already. {advice}")


def write_table(
    columns: Mapping[str, Any], out: Path | None, comments: Sequence[str] = (), *, may_be_hdf5: bool = False
) -> None:
    from abcsmc.results.simulation_tables import HDF5_SUFFIXES, write_hdf5
    from abcsmc.tables.writing import write_csv

    comments = list(map(printable, comments))
    if out is None:
        write_csv(sys.stdout, columns, comments)
        sys.stdout.flush()
        return
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        if may_be_hdf5 and out.suffix.lower() in HDF5_SUFFIXES:
            write_hdf5(out, columns, comments)
        else:
            with replacing(out) as aside, aside.open("w", encoding="utf-8", newline="") as stream:
                write_csv(stream, columns, comments)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None
    print(printable(f"Wrote {out}"), file=sys.stderr)
