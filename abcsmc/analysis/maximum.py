"""Fits by maximum likelihood: their part of a summary, and their ranking by AIC."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from abcsmc.analysis.posterior import Posterior
from abcsmc.numerics.weights import normalise
from abcsmc.sampling.base import SelfCheck

_DECISIVE_ERRORS = 2
Run = Mapping[str, Any]


def best_optimum(posterior: Posterior) -> dict[str, Any] | None:
    """That of the seed which got highest, with the starts of all, best first. None for a sample of a posterior."""
    if not (found := [ending.optimum for ending in posterior.endings if ending.optimum]):
        return None
    starts = sorted((start for each in found for start in each["starts"]), reverse=True)
    return max(found, key=lambda each: each["height"]) | {"starts": starts}


def at_best(optimum: Mapping[str, Any]) -> list[bool]:
    """For each start."""
    return [
        optimum["height"] - height <= optimum["tolerance"] + _DECISIVE_ERRORS * math.hypot(error, optimum["error"])
        for height, error in optimum["starts"]
    ]


def starts_check(optimum: Mapping[str, Any]) -> SelfCheck:
    reached, count = sum(at_best(optimum)), len(optimum["starts"])
    if reached > 1:
        return SelfCheck("Starts", True, f"{reached:,} of {count:,} starts reached the best value.")
    finding = f"Only 1 of {count:,} starts reached the best value"
    if not reached:
        finding = f"None of the {count:,} starts reached the best value, which was found afterwards"
    return SelfCheck("Starts", False, f"{finding}, so there may be a higher one. Raise `starts`, or run more seeds.")


def with_optimum(summary: dict[str, Any], optimum: Mapping[str, Any]) -> dict[str, Any]:
    check, rows = starts_check(optimum), {}
    for name, row in summary["parameters"].items():
        rows[name] = {"estimate": optimum["estimates"].get(name), **row}
        if profile := optimum["profiles"].get(name):
            rows[name]["profile"] = {"low": profile["low"], "high": profile["high"]}
    mode = ["The estimates are the posterior's mode, and not the likelihood's maximum, so there is no AIC."]
    return summary | {
        "log_likelihood": optimum["log_likelihood"],
        "log_likelihood_error": optimum["error"],
        "aic": None if optimum["prior"] else 2 * (optimum["dimension"] - optimum["log_likelihood"]),
        "starts": {
            "count": len(optimum["starts"]),
            "at_best": sum(at_best(optimum)),
            "values": [height for height, _ in optimum["starts"]],
        },
        "warnings": [check.finding] * (not check.passed) + summary["warnings"],
        "notes": mode * optimum["prior"] + summary["notes"],
        "parameters": rows,
    }


def _ranking_notes(runs: Sequence[Run]) -> Iterator[str]:
    for better, worse in pairwise(runs):
        error = 2 * math.hypot(better["log_likelihood_error"], worse["log_likelihood_error"])
        if worse["aic"] - better["aic"] < _DECISIVE_ERRORS * error:
            yield f"The order of {better['run']} and {worse['run']} is within Monte Carlo error."
    if doubtful := [run["run"] for run in runs if run["warnings"]]:
        yield f"The ranking is no better than its runs, and these have warnings: {', '.join(doubtful)}."


def aic_ranking(runs: Sequence[Run]) -> dict[str, Any]:
    """Of summaries of fits to the same data, each with its label as `run`."""
    runs = sorted(runs, key=lambda run: run["aic"])
    gaps = np.array([run["aic"] - runs[0]["aic"] for run in runs])
    rows = [
        {key: run[key] for key in ("run", "log_likelihood", "log_likelihood_error", "aic")}
        | {"parameters": round(run["aic"] / 2 + run["log_likelihood"]), "aic_difference": gap, "weight": weight}
        for run, gap, weight in zip(runs, gaps.tolist(), normalise(-gaps / 2).tolist(), strict=True)
    ]
    return {"best": runs[0]["run"], "runs": rows, "notes": list(_ranking_notes(runs))}
