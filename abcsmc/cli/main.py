"""The `abcsmc` command. Each subcommand imports what it needs when it runs, so that `--help` is quick."""

import gc
import os
import sys
from typing import Annotated

import typer

from abcsmc.cli import (
    apply,
    backtest,
    calibrate,
    catalogue,
    check,
    compare,
    export,
    forecast,
    init,
    likelihood,
    merge,
    report,
    run,
    score,
    simulate,
    status,
    submit,
    summary,
)
from abcsmc.cli.display import remark
from abcsmc.cli.help import Command
from abcsmc.errors import AbcsmcError, InterruptedRunError
from abcsmc.machine import THREAD_VARIABLES
from abcsmc.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command(cls=Command)(run.run)
app.command(cls=Command)(check.check)
app.command(cls=Command)(summary.summary)
app.command(cls=Command)(compare.compare)
app.command(cls=Command)(simulate.simulate)
app.command(cls=Command)(forecast.forecast)
app.command(cls=Command)(score.score)
app.command(cls=Command)(backtest.backtest)
app.command(cls=Command)(likelihood.likelihood)
app.command(cls=Command)(calibrate.calibrate)
app.command(cls=Command)(apply.apply)
app.command(cls=Command)(report.report)
app.command(cls=Command)(submit.submit)
app.command(cls=Command)(status.status)
app.command(cls=Command)(merge.merge)
app.command(cls=Command)(export.export)
app.command("list", cls=Command)(catalogue.list_options)
app.command(cls=Command)(init.init)
app.command(cls=Command)(catalogue.schema)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"abcsmc {__version__}")
        raise typer.Exit


@app.callback()
def _abcsmc(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian inference for simulators. Start with: abcsmc init && abcsmc run configs/tuberculosis.yaml

    Exit status: 0 done; 1 a task failed; 2 bad input; 3 stopped short, results kept; 75 interrupted, resumable.
    """


def invoke(arguments: list[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        app(arguments, prog_name="abcsmc")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except AbcsmcError as error:
        remark(error if isinstance(error, InterruptedRunError) else f"error: {error}")
        return error.exit_status
    except MemoryError:
        remark("error: the machine ran out of memory. Ask for fewer particles, draws or summaries.")
        return 1
    except OSError as error:
        remark(f"error: {error}")
        return 1
    return 0


def main() -> None:
    # Before numpy loads: BLAS would start a thread for every core of the node, whatever was allotted.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    # Start-up makes many objects and frees few, so frequent collections would only slow it.
    gc.set_threshold(1_000_000, 20, 20)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.exit(invoke(sys.argv[1:]))
