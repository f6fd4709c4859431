"""`abcsmc likelihood`."""

import json
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from abcsmc.cli.arguments import At, Json, Settings, Spec, Workers, parse_values
from abcsmc.cli.display import print_table, say
from abcsmc.text import figure

Particles = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, help="A filter's particles, or the simulations in a group. By default the spec's, or 1000."
    ),
]
Repeats = Annotated[int | None, typer.Option(metavar="R", min=1, help="Estimates to average. By default 10.")]
Kind = Annotated[
    str | None,
    typer.Option(metavar="exact|filter|steered|synthetic", help="By default the first of these that the model offers."),
]
Seed = Annotated[int | None, typer.Option(metavar="S", min=0, help="By default the spec's first.")]
Gradient = Annotated[bool, typer.Option("--gradient", help="Add the derivative by each parameter, on its own scale.")]
_FIGURES = ("log_likelihood", "error", "seconds")


def _log(value: float | None) -> str:
    return "-inf" if value is None else f"{value:.3f}"


def _figures(value: Mapping[str, Any]) -> list[str]:
    return [_log(value["log_likelihood"]), figure(value["error"], 2), figure(value["seconds"], 3)]


def _slope(value: Mapping[str, Any], name: str) -> str:
    return "-" if (slope := value["gradient"].get(name)) is None else f"{slope:.6g}"


def _method(value: Mapping[str, Any]) -> str:
    if value["particles"] is None:
        return "the exact likelihood"
    size = f"{value['particles']:,} {'particles' if value['kind'] == 'filter' else 'simulations'}"
    return f"the {value['kind']} likelihood with {size}, {value['repeats']:,} repeat{'s' * (value['repeats'] > 1)}"


def _print_worst_rows(rows: Sequence[Mapping[str, Any]]) -> None:
    labels = [name for name in ("unit", "time") if rows[0].get(name) is not None]
    say("\nThe rows that fit worst:\n")
    print_table(
        ["row", *labels, *rows[0]["data"], "log_likelihood"],
        (
            [
                str(row["row"]),
                *(str(row[name]) for name in labels),
                *("NA" if x is None else x if isinstance(x, str) else f"{x:g}" for x in row["data"].values()),
                _log(row["log_likelihood"]),
            ]
            for row in rows
        ),
        text_columns=1 + len(labels),
    )


def _print(name: str, values: Sequence[Mapping[str, Any]]) -> None:
    first = values[0]
    say(f"{name}: {'; '.join(dict.fromkeys(map(_method, values)))}\n")
    if first["variant"]:
        names = list(dict.fromkeys(name for value in values for name in value.get("gradient", ())))
        rows = ([value["variant"], *_figures(value), *(_slope(value, name) for name in names)] for value in values)
        print_table(["variant", *_FIGURES, *(f"by {name}" for name in names)], rows)
        return
    for title, text in zip(_FIGURES, _figures(first), strict=True):
        say(f"{title}: {text}")
    if "gradient" in first:
        say(f"\nThe gradient{', ' * bool(first['gradient_method'])}{first['gradient_method']}:\n")
        print_table(["parameter", "derivative"], ([name, _slope(first, name)] for name in first["gradient"]))
    if first["worst_rows"]:
        _print_worst_rows(first["worst_rows"])


def likelihood(
    spec: Spec,
    at: At = None,
    particles: Particles = None,
    repeats: Repeats = None,
    kind: Kind = None,
    seed: Seed = None,
    gradient: Gradient = False,
    workers: Workers = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Evaluate the log-likelihood at fixed parameters, with its Monte Carlo error.

    Each parameter is fixed by --at or in the prior. A sweep gives one value for each variant.
    """
    from abcsmc.spec.study import load_study

    request = parse_values(at or ()), particles, repeats, kind, seed, gradient
    study = load_study(spec, settings or ())

    from abcsmc.analysis.likelihood import Request, evaluate_study
    from abcsmc.execution.progress import reporter_for_terminal
    from abcsmc.execution.studies import local_surroundings

    with local_surroundings(workers, reporter_for_terminal()) as around:
        values = evaluate_study(study, Request(*request), around)
    if as_json:
        print(json.dumps(values if values[0]["variant"] else values[0], indent=2))
    else:
        _print(study.name, values)
