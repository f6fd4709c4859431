"""`abcsmc export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from abcsmc.cli.arguments import Results
from abcsmc.cli.display import say
from abcsmc.errors import InputError, suggest
from abcsmc.files import replacing


def export(
    path: Results,
    table: Annotated[
        str | None,
        typer.Option(metavar="draws|particles|trace|states", help="Only this table, printed unless there is --out."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the files go. By default beside the results.")
    ] = None,
) -> None:
    """Write the draws, particles, traces and states as CSV files."""
    from abcsmc.execution.folders import prepare_folder
    from abcsmc.results.exporting import TABLES, Table
    from abcsmc.results.reading import result_places
    from abcsmc.results.reference import reference_places

    if table in (None, "models", *TABLES) and (places := reference_places(path)):
        from abcsmc.cli import reference

        reference.export(path, places, table, out)
        return
    if table is not None and table not in TABLES:
        raise InputError(f"--table: {table!r:.60} is not known. {suggest(table, TABLES)}")
    places = result_places(path)
    tables = {name: Table(name, places, is_sweep=places != [path]) for name in ([table] if table else TABLES)}
    if table and not tables[table]:
        raise InputError(f"{path} has no {table}: its algorithm keeps none")
    if table and not out:
        tables[table].write(sys.stdout)
        return
    folder, prefix = (out or path.parent, f"{path.stem}-") if path.is_file() else (out or path, "")
    prepare_folder(folder)
    for name in (name for name in tables if tables[name]):
        target = folder / f"{prefix}{name}.csv"
        with replacing(target) as aside, aside.open("w", encoding="utf-8", newline="") as stream:
            tables[name].write(stream)
        say(target)
