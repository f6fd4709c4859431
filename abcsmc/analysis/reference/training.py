"""Training a method on a job's table, and cross-validating it."""

import hashlib
import json
import math
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from abcsmc.errors import InterruptedRunError
from abcsmc.execution.reporter import Reporter
from abcsmc.execution.signals import Interruption
from abcsmc.files import replacing
from abcsmc.reference.forest.method import Forest, train_forest
from abcsmc.reference.outliers import samples_of
from abcsmc.reference.rejection import Rejection, train_rejection
from abcsmc.reference.table import Arrays, Method, Outline, ReferenceTable
from abcsmc.reference.validation import held_out_rows, validate_choice, validate_parameters
from abcsmc.spec.reference import ReferenceJob
from abcsmc.text import listed
from abcsmc.version import __version__

HELD_OUT = {"forest": 1000, "rejection": 200}
"""Rows of each model. Under rejection each takes a fit of its own."""
_ADJUSTED_ROWS = 100  # of all models together, in a run in which each takes a regression for every parameter
_STANDARD_ERRORS = 4
_MOST_IMPORTANT = 10
PARTS = "part-*.npz"


@dataclass(frozen=True)
class Workshop:
    workers: int
    reporter: Reporter
    interruption: Interruption
    checkpoints: Path | None = None

    def heed_signals(self) -> None:
        if received := self.interruption.signal:
            raise InterruptedRunError(f"stopped by {received.name}. Run the same command to go on.")

    def map(self, function: Callable[[int], Any], items: Iterable[int]) -> Iterator[Any]:
        """In order, and a few at a time, so that a signal is heard soon."""
        waiting = iter(items)
        with ThreadPoolExecutor(self.workers) as threads:
            while batch := list(islice(waiting, 4 * self.workers)):
                self.heed_signals()
                yield from (threads.map if self.workers > 1 else map)(function, batch)

    def kept(self, identity: Any, name: str, make: Callable[[], Arrays]) -> Arrays:
        """A part of a training, which an interrupted run may have finished already."""
        if not self.checkpoints:
            return make()
        digest = hashlib.sha256(json.dumps([identity, __version__]).encode()).hexdigest()[:16]
        path = self.checkpoints / PARTS.replace("*", f"{name}-{digest}")
        with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), np.load(path) as saved:
            return dict(saved)
        arrays: dict[str, Any] = make()
        with replacing(path) as aside, aside.open("wb") as stream:
            np.savez(stream, **arrays)
        return arrays


def method_of(training: Mapping[str, Any], arrays: Arrays) -> Method:
    outline = Outline(**training["outline"])
    if training["algorithm"] == "forest":
        return Forest(outline, arrays, training["settings"], training["seed"])
    return Rejection(outline, arrays, training["settings"])


def _importance(outline: Outline, arrays: Arrays) -> dict[str, Any]:
    def ranked(name: str) -> dict[str, float]:
        order = np.argsort(-arrays[name], kind="stable")[:_MOST_IMPORTANT]
        return {outline.summaries[i]: float(arrays[name][i]) for i in order}

    return {
        "choice": ranked("choice/importance") if "choice/importance" in arrays else {},
        "parameters": {
            model: {
                parameter: ranked(name)
                for column, parameter in enumerate(outline.parameters)
                if (name := f"model/{number}/{column}/importance") in arrays
            }
            for number, model in enumerate(outline.models)
        },
    }


def too_narrow(parameters: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Those whose intervals cover the truth less often than chance explains, each with how often."""
    found = []
    for name, own in parameters.items():
        for level, share in reversed(own["coverage"].items()):
            wanted = int(level) / 100
            if share < wanted - _STANDARD_ERRORS * math.sqrt(wanted * (1 - wanted) / own["fits"]):
                found.append(f"{name} ({share:.0%} at {level}%)")
                break
    return found


def _validation(job: ReferenceJob, table: ReferenceTable, method: Method, count: int | None, shop: Workshop) -> Any:
    outline = table.outline
    rows = held_out_rows(outline, count or HELD_OUT[job.algorithm], job.seed)
    choice = validate_choice(method, outline, rows) if outline.chooses else {}
    most = math.ceil(_ADJUSTED_ROWS / len(rows)) if job.settings.get("adjust") and not count else None
    found = shop.map(
        lambda model: validate_parameters(method, outline, model, table.theta[model], rows[model][:most]),
        range(len(rows)),
    )
    return choice | {"parameters": dict(zip(outline.models, found, strict=True))}


def train(
    job: ReferenceJob, table: ReferenceTable, shop: Workshop, held_out: int | None = None
) -> tuple[dict[str, Any], Arrays, Method]:
    """What a result says of the training, what it keeps of it, and the method, ready for data."""
    started, identity = time.monotonic(), job.training_identity
    if job.algorithm == "forest":
        arrays = train_forest(table, job.settings, job.seed, shop.map, lambda *part: shop.kept(identity, *part))
    else:
        arrays = train_rejection(table, job.settings)
    arrays |= samples_of(table)
    training: dict[str, Any] = {
        "name": job.variant.study,
        "variant": job.variant.label or None,
        "algorithm": job.algorithm,
        "settings": job.settings,
        "seed": job.seed,
        "version": __version__,
        "spec_text": job.variant.document.text,
        "identity": job.identity,
        "outline": asdict(table.outline),
        "importance": _importance(table.outline, arrays),
    }
    method = method_of(training, arrays)
    validation = _validation(job, table, method, held_out, shop)
    remedy = "Add simulations" if job.algorithm == "forest" else "Keep more rows, or use fewer summaries"
    doubts = [
        f"On held-out rows{f' of {model}' if model else ''}, the intervals cover the truth too seldom for "
        f"{listed(narrow)}. {remedy}."
        for model, own in validation["parameters"].items()
        if (narrow := too_narrow(own))
    ]
    remarks = {"notes": job.notes, "warnings": [*job.warnings, *doubts], "seconds": time.monotonic() - started}
    return training | {"validation": validation} | remarks, arrays, method
