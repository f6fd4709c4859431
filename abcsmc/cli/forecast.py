"""`abcsmc forecast`."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from abcsmc.cli.arguments import Results
from abcsmc.cli.display import print_table, remark, say, warn
from abcsmc.cli.output import OutFile, Overwrite, require_free, write_table
from abcsmc.text import figure

Per = Annotated[int, typer.Option(metavar="N", min=1, help="Add up this many steps, as 7 does for weeks from days.")]
Draws = Annotated[int, typer.Option(metavar="N", min=1, help="Paths to simulate.")]
Format = Annotated[str, typer.Option("--format", metavar="bands|draws|hub|totals", help="What to write.")]
Nowcast = Annotated[
    int | None, typer.Option(metavar="ROWS", min=0, help="Last rows to add. By default those that are `incomplete`.")
]
Scenario = Annotated[str | None, typer.Option(metavar="NAME", help="Make only this one beside the baseline.")]
FutureSpec = Annotated[
    Path | None, typer.Option("--spec", metavar="SPEC", help="Where the scenarios are. By default the fit's own spec.")
]
FutureSettings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change the future, as in model.contact=0.7.")
]
Targets = Annotated[
    list[str] | None, typer.Option(metavar="QUANTITY=NAME", help="What a hub file holds, and by what name.")
]
Location = Annotated[str | None, typer.Option(metavar="NAME", help="A hub file's location, for one series.")]
Reference = Annotated[str | None, typer.Option(metavar="DATE", help="A hub file's. By default the last row's.")]


def _print_totals(rows: Sequence[Mapping[str, Any]], baseline: str) -> None:
    def interval(row: Mapping[str, Any], prefix: str) -> str:
        return "{} ({} to {})".format(*(figure(row[prefix + title], 3) for title in ("median", "q2.5", "q97.5")))

    def cells(row: Mapping[str, Any]) -> list[str]:
        compared = [interval(row, "difference_"), f"{row['probability_lower']:.0%}"]
        return [
            row["quantity"],
            row["scenario"],
            interval(row, ""),
            *(compared if row["scenario"] != baseline else "--"),
        ]

    say("\nTotals ahead, as medians with 95% intervals. Differences from the baseline are paired by draw.\n")
    print_table(["quantity", "scenario", "total", "difference", "lower in"], map(cells, rows), text_columns=2)


def forecast(
    path: Results,
    steps: Annotated[int, typer.Option(metavar="N", min=0, help="Rows after the last, each a usual gap apart.")],
    per: Per = 1,
    kind: Format = "bands",
    draws: Draws = 1000,
    seed: Annotated[int, typer.Option(metavar="S", min=0, help="For the paths.")] = 1,
    nowcast: Nowcast = None,
    scenario: Scenario = None,
    spec: FutureSpec = None,
    settings: FutureSettings = None,
    target: Targets = None,
    location: Location = None,
    reference_date: Reference = None,
    out: OutFile = None,
    force: Overwrite = False,
) -> None:
    """Carry a fit into the future, under each of its spec's scenarios, and write the forecast as CSV."""
    from abcsmc.analysis.forecast.formats import check_format, forecast_as
    from abcsmc.analysis.forecast.hub import HubNames
    from abcsmc.analysis.forecast.making import ForecastRequest, load_fit
    from abcsmc.analysis.forecast.sources import sources_of
    from abcsmc.analysis.forecast.tables import totals
    from abcsmc.spec.document import parse_overrides
    from abcsmc.spec.scenarios import BASELINE

    request = ForecastRequest(steps, per, draws, seed, nowcast, scenario, parse_overrides(settings or ()))
    check_format(kind, names := HubNames(target or (), location, reference_date))
    require_free(out, force)
    posterior = load_fit(path, warn)
    table, made = forecast_as(kind, posterior, sources_of(posterior, spec), request, names)
    write_table(table, out)
    for note in made.notes:
        remark(note)
    if len(made.scenarios) > 1:
        with redirect_stdout(sys.stdout if out else sys.stderr):
            _print_totals(totals(made.scenarios), BASELINE)
    for message in made.warnings:
        warn(message)
