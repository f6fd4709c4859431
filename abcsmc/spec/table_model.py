"""`model: {table: ...}`: simulations that were made elsewhere, from the spec's prior."""

import functools
import glob
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from abcsmc.errors import InputError, SpecError
from abcsmc.models.definition import Definition
from abcsmc.models.stored import Stored
from abcsmc.numerics.jit import Floats
from abcsmc.numerics.streams import derive_key
from abcsmc.options import Options
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.prior import bounds_at, draw_prior
from abcsmc.results.simulation_tables import SimulationTable, read_simulations
from abcsmc.tables.table import Table
from abcsmc.text import listed

REDRAWN = "Rejected by the model or not finite"
"""How a table of ours begins the comment that tells of failed simulations."""
_COMPARED_ROWS = 50_000
_KOLMOGOROV = 2.5  # a parameter that follows the prior is this far from it once in 100,000 times
_REPEAT_ROWS = 20  # files that begin with so many equal rows were made with the same seed


class TableModel(Options):
    table: str | Annotated[list[str], Field(min_length=1)]
    """A CSV or HDF5 file with a row for each simulation, a pattern such as `sims/*.csv`, or a list of these."""


def names_a_table(block: Any) -> bool:
    """Beside another kind of model, `table` is a constant of the user's own."""
    other_kinds = {"file", "command", "name", "function", "functions", "reactions"}
    return isinstance(block, dict) and "table" in block and block.keys().isdisjoint(other_kinds)


def _paths(patterns: Sequence[str], folder: Path) -> list[Path]:
    paths = []
    for pattern in patterns:
        whole = Path(pattern).expanduser() if pattern.startswith("~/") else Path(pattern)
        matches = [whole] if (folder / whole).is_file() else sorted(glob.glob(str(whole), root_dir=folder))  # noqa: PTH207
        if not (files := [folder / match for match in matches if (folder / match).is_file()]):
            advice = (
                "For all the files in a folder, write FOLDER/*.csv." if matches else "Paths start at the spec's folder."
            )
            raise SpecError("model.table", f"there is no file {folder / whole}. {advice}")
        paths += files
    return paths


@functools.lru_cache(maxsize=1)
def _read(stamped: tuple[tuple[Path, int, int], ...], names: tuple[str, ...]) -> tuple[SimulationTable, str]:
    """All files as one, and its hash. The variants of a sweep share it."""
    tables = [read_simulations(path, names) for path, _, _ in stamped]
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
    return SimulationTable(values, "".join(table.comments for table in tables)), hashlib.sha256(values.data).hexdigest()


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


def _off_prior(theta: Floats, prior: ParsedPrior) -> list[str]:
    """The parameters whose values are not like draws from the prior, by Kolmogorov and Smirnov's test."""
    _, drawn, log_density = draw_prior(prior.table, _COMPARED_ROWS, derive_key("table"))
    drawn, theta = drawn[np.isfinite(log_density)], theta[:: 1 + len(theta) // _COMPARED_ROWS]
    found = []
    for index in map(prior.columns.index, prior.free):
        ours, theirs = np.sort(drawn[:, index]), np.sort(theta[:, index])
        gaps = ours.searchsorted(theirs, "right") / len(ours) - theirs.searchsorted(theirs, "right") / len(theirs)
        if np.abs(gaps).max() > _KOLMOGOROV * np.sqrt(1 / len(ours) + 1 / len(theirs)):
            found.append(prior.columns[index])
    return found


def _stored(table: SimulationTable, prior: ParsedPrior) -> Stored:
    theta, summaries = _theta(table.values[:, : len(prior.free)], prior), table.values[:, len(prior.free) :]
    if not np.isfinite(summaries).all(axis=1).any():
        raise InputError(f"none of its {len(theta):,} simulations has a number for every summary.")
    off, redrawn = _off_prior(theta, prior), REDRAWN in table.comments
    caution = (
        f"The table's values of {listed(off)} do not follow the spec's prior. If that is because failed simulations "
        "were left out, all is well. If it was simulated from another prior, the posterior is under that one."
    )
    return Stored(theta, summaries, bool(off) or redrawn, (caution,) if off and not redrawn else ())


def define_from_table(settings: TableModel, data: Table, folder: Path, prior: ParsedPrior) -> Definition:
    if len(data) != 1 or not data.named or not data.summary_names:
        raise SpecError(
            "data", "a table of simulations needs the observed summaries by name, as in {total: 167, peak: 26}, "
            "or a file with a header and one row."
        )  # fmt: skip
    if shared := [name for name in data.summary_names if name in prior.columns]:
        raise SpecError("data", f"`{shared[0]}` is the name of a parameter. Give the summaries alone.")
    outcome = {name: data.numbers(name) for name in data.summary_names}
    if labels := [name for name in data.names if name not in outcome]:
        data.tell(f"Left out of the summaries, as labels of the row: {listed(labels)}.")
    paths = _paths([settings.table] if isinstance(settings.table, str) else settings.table, folder)
    stamped = tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in paths)
    try:
        table, digest = _read(stamped, (*prior.free, *outcome))
        stored = _stored(table, prior)
    except InputError as error:
        raise SpecError("model.table", str(error)) from None
    return Definition((), {}, outcome, optional_parameters=prior.names, program_digest=digest, stored=stored)
