"""`model: {table: ...}`: simulations that were made elsewhere."""

import functools
import glob
import hashlib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from abcsmc.errors import InputError, SpecError
from abcsmc.models.definition import Definition
from abcsmc.models.stored import Stored
from abcsmc.numerics.jit import Floats
from abcsmc.options import Count, Options
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.prior import bounds_at
from abcsmc.results.simulation_tables import SimulationTable, read_simulations
from abcsmc.spec.table_prior import departures_from_prior
from abcsmc.tables.table import Table
from abcsmc.text import listed

REDRAWN = "Rejected by the model or not finite"
"""How a table of ours begins the comment that tells of failed simulations."""
_REDRAWN_COUNT = re.compile(rf"{REDRAWN}[^:#]*: (\d[\d,]*) simulations")
_REPEAT_ROWS = 20  # files that begin with so many equal rows were made with the same seed


class TableModel(Options):
    table: str | Annotated[list[str], Field(min_length=1)] | dict[str | int, str | list[str]]
    """A CSV or HDF5 file with a row for each simulation, a pattern such as `sims/*.csv`, or a list of these. To
    choose among models, it may map each one's name to its own."""
    parameters: list[str] | None = None
    """The columns to estimate. By default those of the `prior`, which may be left out."""
    choose: str | None = None
    """The column that names each row's model. The models are equally likely beforehand."""
    pass_over: list[Count] | None = None
    """Simulations that the fit must not use, counted from 1, such as one that serves as the data."""


def _stamped(patterns: str | Sequence[str], folder: Path) -> tuple[tuple[Path, int, int], ...]:
    """The files, each with its time and size."""
    paths = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        whole = Path(pattern).expanduser() if pattern.startswith("~/") else Path(pattern)
        matches = [whole] if (folder / whole).is_file() else sorted(glob.glob(str(whole), root_dir=folder))  # noqa: PTH207
        if not (files := [folder / match for match in matches if (folder / match).is_file()]):
            advice = (
                "For all the files in a folder, write FOLDER/*.csv." if matches else "Paths start at the spec's folder."
            )
            raise SpecError("model.table", f"there is no file {folder / whole}. {advice}")
        paths += files
    return tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in paths)


def _joined(
    stamped: Sequence[tuple[Path, int, int]], names: Sequence[str], label: str | None, optional: Sequence[str]
) -> SimulationTable:
    tables = [read_simulations(path, names, label, optional) for path, _, _ in stamped]
    starts: dict[bytes, int] = {}
    for number, table in enumerate(tables):
        first = starts.setdefault(table.values[:_REPEAT_ROWS].tobytes(), number)
        if first != number and len(table.values) >= _REPEAT_ROWS:
            raise InputError(
                f"{stamped[first][0]} and {stamped[number][0]} begin with the same simulations, which must not count "
                "twice. Give each job a seed of its own."
            )
    values = np.concatenate([table.values for table in tables])
    values[~np.isfinite(values)] = np.nan
    labels = np.concatenate([table.labels for table in tables])
    return SimulationTable(values, "".join(table.comments for table in tables), labels)


def read_tables(
    patterns: str | Sequence[str],
    folder: Path,
    names: Sequence[str],
    label: str | None = None,
    optional: Sequence[str] = (),
) -> SimulationTable:
    """All the files as one."""
    return _joined(_stamped(patterns, folder), names, label, optional)


@functools.lru_cache(maxsize=1)
def _read(stamped: tuple[tuple[Path, int, int], ...], names: tuple[str, ...]) -> tuple[SimulationTable, str]:
    """All files as one, and its hash. The variants of a sweep share it."""
    table = _joined(stamped, names, None, ())
    return table, hashlib.sha256(table.values.data).hexdigest()


def redrawn_count(comments: str) -> int:
    return sum(int(count.replace(",", "")) for count in _REDRAWN_COUNT.findall(comments))


def _theta(columns: Floats, prior: ParsedPrior) -> Floats:
    theta = prior.theta_of(dict(zip(prior.free, columns.T, strict=True)))
    for index in prior.table.sampled:
        name, values, (low, high) = prior.columns[index], theta[:, index], bounds_at(prior.table, index, theta)
        slack = 1e-6 * np.abs(values)  # for a file that was written with few digits
        wrong = ~((low - slack <= values) & (values <= high + slack)) | (prior.table.whole[index] & (values % 1 != 0))
        if wrong.any():
            row = int(np.argmax(wrong))
            raise InputError(
                f"simulation {row + 1:,} has {name} = {values[row]:g}, which the prior rules out, and so do "
                f"{wrong.sum() - 1:,} more. The spec's prior must be the one that the table was simulated from."
            )
    return theta


def checked_against_prior(table: SimulationTable, prior: ParsedPrior, passed_over: Sequence[int] = ()) -> Stored:
    theta, summaries = _theta(table.values[:, : len(prior.free)], prior), table.values[:, len(prior.free) :]
    if passed_over:
        if max(passed_over) > len(theta):
            raise SpecError("model.pass_over", f"the table has only {len(theta):,} simulations.")
        summaries = summaries.copy()  # the table is shared with other variants
        summaries[np.array(passed_over) - 1] = np.nan
    if not np.isfinite(summaries).all(axis=1).any():
        raise InputError(f"none of its {len(theta):,} simulations has a number for every summary.")
    redrawn = redrawn_count(table.comments)
    success = len(theta) / (len(theta) + redrawn)
    if not (off := departures_from_prior(theta, prior, success, table.comments)):
        return Stored(theta, summaries, REDRAWN in table.comments, success_share=success)
    excuse = (
        f"The {redrawn:,} failed simulations that it left out do not explain that."
        if redrawn
        else "If that is because failed simulations were left out, all is well."
    )
    caution = (
        f"The table's values of {off} do not follow the spec's prior. {excuse} "
        "If it was simulated from another prior, the posterior is under that one."
    )
    return Stored(theta, summaries, True, (caution,), success_share=None)


def define_from_table(settings: TableModel, data: Table, folder: Path, prior: ParsedPrior) -> Definition:
    if len(data) != 1 or not data.named or not data.summary_names:
        raise SpecError(
            "data", "a table of simulations needs the observed summaries by name, as in {total: 167, peak: 26}, "
            "or a file with a header and one row. For a data set on every row, name their labels' column with `each`."
        )  # fmt: skip
    if shared := [name for name in data.summary_names if name in prior.columns]:
        raise SpecError("data", f"`{shared[0]}` is the name of a parameter. Give the summaries alone.")
    outcome = {name: data.numbers(name) for name in data.summary_names}
    if labels := [name for name in data.names if name not in outcome]:
        data.tell(f"Left out of the summaries, as labels of the row: {listed(labels)}.")
    assert not isinstance(settings.table, dict)
    stamped = _stamped(settings.table, folder)
    try:
        table, digest = _read(stamped, (*prior.free, *outcome))
        stored = checked_against_prior(table, prior, settings.pass_over or ())
    except SpecError:
        raise
    except InputError as error:
        raise SpecError("model.table", str(error)) from None
    return Definition((), {}, outcome, optional_parameters=prior.names, program_digest=digest, stored=stored)
