"""`abcsmc report`."""

from importlib.util import find_spec
from typing import Annotated

import typer

from abcsmc.cli.arguments import Results
from abcsmc.cli.display import say, warn
from abcsmc.errors import InputError


def report(
    path: Results,
    simulate_for: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            help="The time for each posterior's predictive checks. With 0, none of the model's code is run.",
        ),
    ] = 20,
    steps: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="Rows to forecast. By default up to four weeks of daily ones."),
    ] = None,
) -> None:
    """Write one self-contained HTML page, and its figures as PNG and PDF, into the results folder."""
    if not simulate_for >= 0:
        raise InputError(f"--simulate-for should be 0 or more seconds; it is {simulate_for:g}")
    if not find_spec("matplotlib"):
        raise InputError("the report needs matplotlib, which the `plot` extra brings. Or: pip install matplotlib")
    from abcsmc.analysis.report.building import write_report

    written = write_report(path, simulate_for, steps)
    say(f"{written.headline}.\nReport: {written.page}\nFigures: {written.figures}")
    for message in written.warnings:
        warn(message)
