"""`abcsmc apply`."""

from pathlib import Path
from typing import Annotated

import typer

from abcsmc.cli.arguments import Results
from abcsmc.cli.display import say
from abcsmc.cli.run import STOPPED_SHORT


def apply(
    path: Results,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A file with a column for each of the summaries.")],
    each: Annotated[str | None, typer.Option(metavar="COLUMN", help="The labels, if each row is a data set.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="In place of results/NAME-DATA.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier result in that folder.")] = False,
) -> None:
    """Answer for new data from a reference table's result, without training again."""
    from abcsmc.analysis.reference.running import apply_training
    from abcsmc.cli.reference import print_result
    from abcsmc.results.reference import read_reference
    from abcsmc.spec.study import safe_name

    folder = (path.parent if path.is_file() else path).resolve()
    out = out or Path("results", safe_name(f"{folder.name}-{data.stem}"))
    written = apply_training(path, {"file": str(data)} | ({"each": each} if each else {}), out, force=force)
    print_result(result := read_reference(written))
    say(f"Results: {written}\n")
    raise typer.Exit(STOPPED_SHORT if any(answer["stopped_short"] for answer in result.answers) else 0)
