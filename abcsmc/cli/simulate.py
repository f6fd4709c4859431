"""`abcsmc simulate`."""

import math
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from abcsmc import limits
from abcsmc.cli.arguments import At, Seed, Settings, Spec, parse_values
from abcsmc.cli.display import print_table, say, warn
from abcsmc.cli.output import OutFile, Overwrite, require_free, write_table

if TYPE_CHECKING:
    from abcsmc.analysis.synthetic_tables import Correlation

FromPosterior = Annotated[
    Path | None, typer.Option(metavar="PATH", help="Draw parameters from this result, and not from the prior.")
]
Replicates = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Simulations. By default 1, or 1000 for summaries and forecasts."),
]
Label = Annotated[str | None, typer.Option(metavar="LABEL", help="One variant of a sweep. By default the posterior's.")]
Summaries = Annotated[
    bool,
    typer.Option(
        "--summaries", help="Write parameters and summaries (as HDF5 to a .h5 FILE), and show their correlations."
    ),
]
States = Annotated[bool, typer.Option("--states", help="Write the compartments or hidden states beside the data.")]
Forecast = Annotated[
    int | None,
    typer.Option(metavar="STEPS", min=1, help="Write bands for this many steps after the data. Needs --posterior."),
]


def _print_correlations(correlations: Sequence["Correlation"], count: int) -> None:
    rows: dict[str, list[str]] = {}
    for each in correlations:
        cell = "-" if each.rank is None else f"{each.rank:.2f} ({each.linear:.2f})"
        rows.setdefault(each.summary, [each.summary]).append(cell)
    say(f"Rank (and linear) correlations. Chance alone gives up to about {2 / math.sqrt(count):.2f}.\n")
    print_table(["summary", *dict.fromkeys(each.quantity for each in correlations)], rows.values())


def simulate(
    spec: Spec,
    at: At = None,
    posterior: FromPosterior = None,
    replicates: Replicates = None,
    seed: Seed = None,
    summaries: Summaries = False,
    states: States = False,
    forecast: Forecast = None,
    variant: Label = None,
    settings: Settings = None,
    out: OutFile = None,
    force: Overwrite = False,
) -> None:
    """Write synthetic data as CSV, shaped like the spec's data.

    Parameters come from --at, and otherwise from the prior or from --posterior.
    """
    from abcsmc.analysis.simulation import SimulationRequest, simulate_study
    from abcsmc.spec.study import load_study

    request = SimulationRequest(
        parse_values(at or ()), posterior, replicates, seed, summaries, forecast, variant, states
    )
    require_free(out, force)
    heading, table, correlations = simulate_study(load_study(spec, settings or ()), request, warn)
    write_table(table.columns, out, [heading, *table.comments, *table.warnings], may_be_hdf5=summaries)
    if correlations:
        with redirect_stdout(sys.stdout if out else sys.stderr):
            _print_correlations(correlations, min(request.count, limits.CORRELATED_ROWS))
