"""`abcsmc compare`."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from abcsmc.cli.arguments import Json
from abcsmc.cli.display import print_table, say, warn
from abcsmc.text import duration, figure

_ESTIMATES = {"mean": 4, "sd": 4, "q2.5": 4, "median": 4, "q97.5": 4, "ess": 1, "mcse": 2}
Runs = Sequence[Mapping[str, Any]]


def _print_posteriors(runs: Runs) -> None:
    rows = []
    columns = ({"estimate": 4} if any("starts" in run for run in runs) else {}) | _ESTIMATES
    for name in dict.fromkeys(name for run in runs for name in run["parameters"]):
        for position, run in enumerate(run for run in runs if name in run["parameters"]):
            cells = (figure(run["parameters"][name].get(column), digits) for column, digits in columns.items())
            rows.append(["" if position else name, run["run"], *cells])
    print_table(["", "run", *columns], rows, text_columns=2)


def _with_error(row: Mapping[str, Any], key: str, layout: str) -> str:
    if row[key] is None:
        return "-"
    return f"{row[key]:{layout}}" + (f" +/- {error:.2g}" if (error := row[f"{key}_error"]) else "")


def _print_costs(runs: Runs) -> None:
    header = ["run", "algorithm", "seeds", "tolerance", "simulations", "time", "least ess", "ess/s"]
    rows = (
        [
            run["run"],
            run["algorithm"],
            str(len(run["seeds"])),
            figure(run["tolerance"]),
            f"{run['simulations']:,}",
            duration(run["seconds"]),
            figure(run["effective_draws"], 1),
            figure(run["effective_draws_per_second"], 3),
            _with_error(run, "log_evidence", ".3f"),
        ]
        for run in runs
    )
    print_table([*header, "log evidence"], rows, text_columns=2)


def _print_ranking(ranking: Mapping[str, Any]) -> None:
    several = any(row["probability"] is not None for row in ranking["runs"])
    say(f"\nBayes factors against {ranking['best']}{', and probabilities from equal prior odds' * several}:\n")
    rows = (
        [
            row["run"],
            _with_error(row, "log_bayes_factor", ".3f"),
            f"{math.exp(row['log_bayes_factor']):.3g}" if abs(row["log_bayes_factor"]) < 700 else "-",
            _with_error(row, "probability", ".3g"),
        ]
        for row in ranking["runs"]
    )
    print_table(["run", "log Bayes factor", "Bayes factor", "probability"], rows)
    say()
    for note in ranking["notes"]:
        say(f"note: {note}")


def _print_aic_ranking(ranking: Mapping[str, Any]) -> None:
    say("\nRanked by AIC, of which less is better:\n")
    rows = (
        [
            row["run"],
            _with_error(row, "log_likelihood", ".3f"),
            str(row["parameters"]),
            *(f"{row[key]:.2f}" for key in ("aic", "aic_difference")),
            f"{row['weight']:.3g}",
        ]
        for row in ranking["runs"]
    )
    print_table(["run", "log-likelihood", "parameters", "AIC", "difference", "weight"], rows)
    say()
    for note in ranking["notes"]:
        say(f"note: {note}")


def compare(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Results folders or .h5 files.")],
    as_json: Json = False,
) -> None:
    """Show runs side by side: posteriors, cost and Bayes factors.

    A sweep stands for its variants. Evidences are ranked only where they are of the same data, summaries,
    tolerance and distance. Fits by maximum likelihood are ranked by AIC.
    """
    from abcsmc.analysis.comparison import compare_posteriors
    from abcsmc.analysis.posterior import load_posterior
    from abcsmc.analysis.summary import SUMMARY_GROUPS
    from abcsmc.results.reading import result_places

    places = {place.resolve(): place for path in paths for place in result_places(path)}
    comparison = compare_posteriors([load_posterior(place, SUMMARY_GROUPS) for place in places.values()])
    if as_json:
        print(json.dumps(comparison, indent=2))
        return
    _print_posteriors(comparison["runs"])
    say()
    _print_costs(comparison["runs"])
    for ranking in comparison["rankings"]:
        _print_ranking(ranking)
    for ranking in comparison["aic_rankings"]:
        _print_aic_ranking(ranking)
    if not (comparison["rankings"] or comparison["aic_rankings"]):
        say()
    if not comparison["same_data"]:
        say("note: These runs are not all of the same data.")
    for reason in comparison["not_ranked"]:
        say(f"note: {reason}")
    for run in comparison["runs"]:
        for message in run["warnings"]:
            warn(f"{run['run']}: {message}")
