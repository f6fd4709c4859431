"""One table from a sweep of models, ready for `choose`."""

import json
from collections.abc import Callable, Sequence

import numpy as np

from abcsmc.analysis.synthetic import prior_source
from abcsmc.analysis.synthetic_tables import SyntheticTable, summaries_table, unused_name
from abcsmc.errors import InputError
from abcsmc.models.running.session import close_sessions
from abcsmc.numerics.streams import derive_key
from abcsmc.spec.experiment import Experiment
from abcsmc.spec.reference_rows import REDRAWN_BY_MODEL
from abcsmc.spec.table_model import redrawn_count
from abcsmc.text import listed


def _model_names(labels: Sequence[str]) -> list[str]:
    """`bottleneck` for `file=bottleneck.py`, where that is enough to tell the models apart."""
    short = [label.partition("=")[2].removesuffix(".py") for label in labels]
    is_clear = len(set(short)) == len(short) and all(name[:1].isalpha() and "=" not in name for name in short)
    return short if is_clear else list(labels)


def table_of_models(
    experiments: Sequence[Experiment], seed: int, count: int, warn: Callable[[str], None]
) -> SyntheticTable:
    """`count` rows of each. Every model has its own random numbers, so that the rows are independent."""
    names, first = _model_names([each.variant.label for each in experiments]), experiments[0].model
    for name, experiment in zip(names, experiments, strict=True):
        for message in experiment.table.warnings:
            warn(message)
        if set(own := experiment.model.summary_names) != set(first.summary_names):
            raise InputError(
                f"a choice needs the same summaries of every model, but {names[0]} has {listed(first.summary_names)} "
                f"and {name} has {listed(own)}. Give them the same, or choose one with --variant."
            )
    parts, redrawn = [], {}
    for name, experiment in zip(names, experiments, strict=True):
        try:
            table, _ = summaries_table(experiment, prior_source(experiment), derive_key(seed, name), count)
        finally:
            close_sessions(experiment.model.program)
        parts.append(table.columns)
        redrawn[name] = redrawn_count("\n".join(table.comments))
    width = len(first.summary_names)
    summaries, parameters = list(parts[0])[-width:], [title for part in parts for title in list(part)[:-width]]
    if shared := [title for title in first.summary_names if title in parameters]:
        raise InputError(f"`{shared[0]}` is both a parameter and a summary. Rename one.")
    columns = {
        title: np.concatenate([part.get(title, np.full(count, np.nan)) for part in parts])
        for title in dict.fromkeys([*parameters, *summaries])
    }
    title = unused_name("model", columns)
    comments = [
        f"To choose among them, write `choose: {title}` beside `table`.",
        REDRAWN_BY_MODEL + json.dumps(redrawn),
    ]
    return SyntheticTable({title: np.repeat(names, count)} | columns, comments)
