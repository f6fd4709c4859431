"""A reference table's result as `summary` and `export` give it."""

from typing import Any

import numpy as np

from abcsmc.analysis.summary import gathered
from abcsmc.results.reference import ReferenceResult

MARGINAL = (
    "The forest's draws are marginal: each parameter was drawn by itself, so they say nothing of how parameters go "
    "together. For a function of several, name it under `derived`."
)


def shared_remarks(result: ReferenceResult) -> tuple[list[str], list[str]]:
    """The warnings and the notes that hold for every data set."""
    training = result.training
    is_marginal = training["algorithm"] == "forest" and len(result.outline.parameters) > 1
    return [*training["warnings"], *training["data_warnings"]], [*training["notes"], *[MARGINAL] * is_marginal]


def summaries_of(result: ReferenceResult) -> list[dict[str, Any]]:
    """For each data set, what `abcsmc summary --json` prints."""
    training, (warnings, notes), entries = result.training, shared_remarks(result), []
    importance, validation = training["importance"], training["validation"]
    for index, answer in enumerate(result.answers):
        entry = {"dataset": result.labels[index]} if result.labels else {}
        entry |= {key: training[key] for key in ("name", "variant", "algorithm")}
        shared = {
            "seeds": [training["seed"]],
            "stop_reason": "stalled" if answer["stopped_short"] else "completed",
            "simulations": sum(result.outline.rows),
            "seconds": training["seconds"],
            **dict.fromkeys(("log_evidence", "log_evidence_error", "pareto_k")),
            "marginal": training["algorithm"] == "forest",
            **{key: validation[key] for key in ("error_rate", "error_rate_error", "confusion") if key in validation},
            "importance": importance | {"parameters": importance["parameters"].get(answer.get("model", ""), {})},
        }
        remarks = {"warnings": [*warnings, *answer["warnings"]], "notes": [*notes, *answer["notes"]]}
        entries.append(entry | shared | answer | remarks)
    return entries


def export_tables(result: ReferenceResult) -> dict[str, list[dict[str, Any]]]:
    """The rows of `abcsmc export`. A user's name is never changed, so ours gives way."""
    names = result.outline.parameters

    def title(ours: str) -> str:
        return title(f"{ours}_") if ours in names else ours

    tables: dict[str, list[dict[str, Any]]] = {"draws": [], "models": []}
    for index, (answer, draws) in enumerate(zip(result.answers, result.draws, strict=True)):
        keys = {"variant": result.training["variant"], "dataset": result.labels and result.labels[index]}
        keys = {key: value for key, value in keys.items() if value}
        tables["models"] += [keys | {"model": name} | row for name, row in answer.get("models", {}).items()]
        keys = {title(key): value for key, value in (keys | {"model": answer.get("model")}).items() if value}
        rows = draws[~np.isnan(draws).all(axis=1)].tolist()
        tables["draws"] += [
            keys | {title("draw"): n} | dict(zip(names, row, strict=True)) for n, row in enumerate(rows)
        ]
    return tables


def all_warnings(result: ReferenceResult) -> list[str]:
    """Those of the data sets are told once where they say the same."""
    own = [
        (label, text)
        for label, each in zip(result.labels or [""], result.answers, strict=True)
        for text in each["warnings"]
    ]
    return [*shared_remarks(result)[0], *(gathered(own) if result.labels else [text for _, text in own])]
