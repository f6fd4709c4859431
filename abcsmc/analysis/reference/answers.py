"""Each data set's model, parameters and checks."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abcsmc.analysis.summary import finite_or_none
from abcsmc.arrays import Floats
from abcsmc.reference.outliers import Placement, placements
from abcsmc.reference.table import Arrays, Choice, Draws, Method, Outline, present
from abcsmc.results.reference import ReferenceResult
from abcsmc.spec.reference import DataSets
from abcsmc.text import listed

_LEAST_ESS = {"forest": 25, "rejection": 50}  # a forest draws on few rows by design, where the data say much
_STORED_NUMBERS, _FEWEST_STORED = 2_000_000, 500
_SURE = 0.8


def _row(values: Floats, ess: float) -> dict[str, float]:
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975]).tolist()
    sd = float(values.std())
    row = {"mean": float(values.mean()), "sd": sd, "q2.5": low, "median": median, "q97.5": high}
    return row | {"ess": ess, "mcse": sd / math.sqrt(ess)}


def _doubts_of_place(outline: Outline, places: Sequence[Placement], chosen: int | None) -> list[str]:
    if all(place.outside for place in places):
        beyond = sorted(set.intersection(*(set(place.beyond) for place in places)))
        whose = "every model's" if outline.chooses else "the table's"
    elif chosen is not None and places[chosen].outside:
        beyond, whose = places[chosen].beyond, "the chosen model's"
    else:
        return []
    how = f"in {listed([outline.summaries[i] for i in beyond])}" if beyond else "in how their summaries go together"
    return [
        f"The data lie outside {whose} simulations, {how}. So the result cannot be trusted. Check that the data's "
        "summaries were computed as the table's were, then widen the prior or add a model."
    ]


def _answer(
    training: Mapping[str, Any], choice: Choice | None, chosen: int | None, draws: Draws, places: Sequence[Placement]
) -> dict[str, Any]:
    outline, notes = Outline(**training["outline"]), []
    warnings = [*_doubts_of_place(outline, places, chosen), *(choice.warnings if choice else ()), *draws.warnings]
    is_empty = chosen is None or (draws.tolerance is not None and not draws.values)
    if is_empty:
        warnings.append("No simulation came within the `tolerance`, so there is no answer. Raise it, or give `share`.")
    if thin := [
        i for i, ess in draws.ess.items() if ess < _LEAST_ESS[training["algorithm"]] and np.ptp(draws.values[i])
    ]:
        remedy = "Add simulations" if training["algorithm"] == "forest" else "Keep more rows, or add simulations"
        warnings.append(
            f"The sample is small: it is worth only {min(draws.ess[i] for i in thin):.0f} independent draws "
            f"({listed([outline.parameters[i] for i in thin])}). {remedy}."
        )
    answer: dict[str, Any] = {"tolerance": draws.tolerance, "stopped_short": is_empty}
    if choice:
        answer["model"] = None if chosen is None else outline.models[chosen]
        answer["models"] = {
            name: {"probability": finite_or_none(chance), "votes": finite_or_none(votes), "fit_p_value": place.p_value}
            for name, chance, votes, place in zip(outline.models, *choice[:2], places, strict=True)
        }
        if chosen is not None and draws.values and choice.probabilities[chosen] < _SURE:
            notes.append("The choice is not clear, and the parameters are those of the likeliest model alone.")
    return answer | {
        "fit_p_value": max(place.p_value for place in places),
        "outside": all(place.outside for place in places),
        "warnings": warnings,
        "notes": notes,
        "parameters": {outline.parameters[i]: _row(values, draws.ess[i]) for i, values in draws.values.items()},
    }


def answer_all(training: dict[str, Any], arrays: Arrays, method: Method, data: DataSets) -> ReferenceResult:
    outline, count = Outline(**training["outline"]), len(data.summaries)
    choices: Sequence[Choice | None] = method.choose(data.summaries) if outline.chooses else [None] * count
    chosen = [0 if not c else None if np.isnan(c.probabilities[0]) else int(c.probabilities.argmax()) for c in choices]
    found = [Draws({}, {})] * count
    for model in range(len(outline.models)):
        if (own := [i for i in range(count) if chosen[i] == model]) and present(arrays[f"theta/{model}"]):
            for index, draws in zip(own, method.draws(model, data.summaries[own]), strict=True):
                found[index] = draws
    places = zip(*(placements(arrays, model, data.summaries) for model in range(len(outline.models))), strict=True)
    answers = [_answer(training, *parts) for parts in zip(choices, chosen, found, places, strict=True)]
    longest = max((len(values) for draws in found for values in draws.values.values()), default=1)
    length = min(longest, max(_FEWEST_STORED, _STORED_NUMBERS // (count * len(outline.parameters) or 1)))
    stored = np.full((count, length, len(outline.parameters)), np.nan)
    for index, draws in enumerate(found):
        for column, values in draws.values.items():
            stored[index, : len(values), column] = values[:length]  # they are in a random order
    read = {"data_warnings": list(data.warnings), "what_was_read": list(data.what_was_read)}
    return ReferenceResult(training | read, data.labels, answers, data.summaries, stored)
