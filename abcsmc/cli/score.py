"""`abcsmc score`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abcsmc.cli.arguments import Json
from abcsmc.cli.display import print_table, remark, say_verbatim, warn
from abcsmc.text import figure

if TYPE_CHECKING:
    from abcsmc.analysis.forecast.scoring import Scores

By = Annotated[
    list[str] | None, typer.Option(metavar="COLUMN", help="Part the scores by horizon, location, target or a date.")
]
Rows = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Rows of the data to add up. By default those of one horizon.")
]


def _cell(title: str, value: Any) -> str:
    if title.startswith("coverage"):
        return "-" if value is None else f"{value:.0%}"
    return figure(value, 5) if title == "wis" else str(value)


def print_scores(scores: "Scores", as_json: bool) -> None:
    if as_json:
        say_verbatim(json.dumps(scores.rows, indent=2))
    else:
        header = list(scores.rows[0])
        cells = ([_cell(*pair) for pair in row.items()] for row in scores.rows)
        print_table(header, cells, text_columns=header.index("forecasts"))
    for note in scores.notes:
        remark(f"note: {note}")
    for message in scores.warnings:
        warn(message)


def score(
    forecasts: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Forecasts in the hubs' format.")],
    data: Annotated[Path, typer.Option(metavar="FILE", help="What happened: a table, or a spec for its `data`.")],
    by: By = None,
    target: Annotated[str | None, typer.Option(metavar="NAME", help="Score only this target.")] = None,
    column: Annotated[str | None, typer.Option(metavar="NAME", help="The data's column that was forecast.")] = None,
    per: Rows = None,
    as_json: Json = False,
) -> None:
    """Score anyone's quantile forecasts against later data. A lower weighted interval score is better."""
    from abcsmc.analysis.forecast.scoring import score_files

    print_scores(score_files(forecasts, data, by=by or (), target=target, column=column, per=per), as_json)
