"""The tables that the terminal and the report show of a reference table's result, as text."""

from collections.abc import Mapping, Sequence
from typing import Any

from abcsmc.reference.validation import LEVELS
from abcsmc.text import duration, figure

Cells = tuple[list[str], list[list[str]]]
_MOST_PARAMETERS, _MOST_SUMMARIES = 4, 4


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


def heading(entries: Sequence[Mapping[str, Any]]) -> str:
    first = entries[0]
    facts = [first["algorithm"], f"{first['simulations']:,} simulations", duration(first["seconds"])]
    if "dataset" in first:
        facts.insert(2, f"{len(entries):,} data set{'s' * (len(entries) > 1)}")
    elif first["tolerance"] is not None:
        facts.append(f"tolerance {first['tolerance']:.4g}")
    return ", ".join(facts)


def model_cells(entry: Mapping[str, Any]) -> Cells:
    columns = ("probability", "votes", "fit_p_value")
    rows = [[name, *(_share(own[column]) for column in columns)] for name, own in entry["models"].items()]
    return ["model", "probability", "votes", "fit p-value"], rows


def dataset_cells(entries: Sequence[Mapping[str, Any]]) -> Cells:
    """A row for each data set, with the first few parameters' medians and 95% intervals."""
    models = list(entries[0].get("models", ()))
    names = list(dict.fromkeys(name for entry in entries for name in entry["parameters"]))[:_MOST_PARAMETERS]

    def interval(row: Mapping[str, float] | None) -> str:
        return "{} ({} to {})".format(*(figure(row[key], 3) for key in ("median", "q2.5", "q97.5"))) if row else "-"

    rows = [
        [
            entry["dataset"],
            *([entry["model"] or "-"] if models else []),
            *(_share(entry["models"][name]["probability"]) for name in models),
            "outside" if entry["outside"] else _share(entry["fit_p_value"]),
            *(interval(entry["parameters"].get(name)) for name in names),
        ]
        for entry in entries
    ]
    return ["data set", *["model"] * bool(models), *(f"P({name})" for name in models), "fit p-value", *names], rows


def error_line(validation: Mapping[str, Any]) -> str:
    count = sum(sum(row.values()) for row in validation["confusion"].values())
    rate = f"{validation['error_rate']:.1%} +/- {validation['error_rate_error']:.1%}"
    return f"The error rate is {rate}, on {count:,} held-out rows."


def confusion_cells(validation: Mapping[str, Any]) -> Cells:
    confusion = validation["confusion"]
    rows = [[name, *(f"{count:,}" for count in row.values())] for name, row in confusion.items()]
    return ["true model", *(f"chose {name}" for name in confusion)], rows


def recovery_cells(by_model: Mapping[str, Mapping[str, Any]]) -> Cells:
    rows = [
        [
            f"{model}: {name}" if model else name,
            f"{own['fits']:,}",
            f"{own['prediction_error']:.3f}",
            *(f"{share:.1%}" for share in own["coverage"].values()),
        ]
        for model, parameters in by_model.items()
        for name, own in parameters.items()
    ]
    return ["", "held-out rows", "prediction error", *(f"{level}% covers" for level in LEVELS)], rows


def importance_lines(choice: Mapping[str, float], parameters: Mapping[str, Mapping[str, float]]) -> list[str]:
    return [
        f"{subject}: " + ", ".join(f"{name} {share:.0%}" for name, share in list(shares.items())[:_MOST_SUMMARIES])
        for subject, shares in [("the choice", choice), *parameters.items()]
        if len(shares) > 1
    ]
