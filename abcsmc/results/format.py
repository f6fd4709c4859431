"""The result format, as docs/results.md describes it.

Released files must open for ever. To change the layout, raise FORMAT_VERSION, teach `reading` the old one, and
add a file of the new one to tests/results/fixtures.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abcsmc.models.definition import is_internal

FORMAT_VERSION = 2
REFERENCE_VERSION, REFERENCE_KIND = 3, "reference_table"
"""The root attributes of a reference table's result, which has a layout of its own: see `reference`."""
MERGED_FILE = "posterior.h5"
SEED_FILES = "seed-*.h5"
FROM = "from"  # the key of a prior that is an earlier posterior
UNADJUSTED = "unadjusted_"
QUANTITY_GROUPS = ("posterior", "particles", "sample_stats")

# The first dimension of each group's arrays. A merged file joins its seeds along it.
ROW_DIMENSION = {
    "posterior": "chain",
    "sample_stats": "chain",
    "log_likelihood": "chain",
    "particles": "particle",
    "trace": "step",
    "states": "path",
    "observed_data": "row",
    "seeds": "seed",
}
_SECOND_DIMENSION = {"posterior": "draw", "sample_stats": "draw", "log_likelihood": "draw", "states": "time"}
_LAST_DIMENSION = {"summaries": "summary", "lineage": "lag", "path_parameters": "parameter"}
RESERVED_NAMES = frozenset(
    (
        "chain",
        "draw",
        "particle",
        "summary",
        "seed",
        "log_weight",
        "lineage",
        "distance",
        "summaries",
        "log_prior",
        "log_likelihood_estimate",
        "log_path_density",
    )
)
OWN_DIMENSIONS = RESERVED_NAMES | {"lag", "time", "row", "step", "path", "parameter"}

Group = dict[str, np.ndarray]


def seed_file_name(seed: int) -> str:
    return f"seed-{seed}.h5"


def dimensions(group: str, name: str, rank: int, vectors: Mapping[str, str]) -> tuple[str, ...]:
    """`vectors` gives the last dimension of each vector in the group."""
    names = [ROW_DIMENSION[group], _SECOND_DIMENSION.get(group, ""), ""][:rank]
    if group == "log_likelihood" and rank > 2:
        names[-1] = "row"
    elif group != "posterior" and name in _LAST_DIMENSION and rank > 1:
        names[-1] = _LAST_DIMENSION[name]
    return (*names[:-1], vectors[name]) if name in vectors else tuple(names)


@dataclass(frozen=True)
class Origin:
    """What all the seeds of one variant share."""

    name: str
    variant: str
    algorithm: str
    spec_text: str
    spec: dict[str, Any]
    """As resolved."""
    data_hash: str
    model_hash: str
    versions: dict[str, str]
    quantities: list[str]
    """The numbers in /posterior, element by element: parameters, reports and derived quantities."""
    bounds: dict[str, list[float | None]]
    """Of the free parameters' priors. None where there is no bound."""
    labels: dict[str, list[str]]
    """Of the dimensions `summary` and `parameter`, of the vectors' dimensions, and of the data's times."""
    spec_folder: str = ""
    """For a user's model: where its paths start, from the result's folder or from `~`. Never absolute."""
    column_titles: dict[str, str] = field(default_factory=dict)
    """For each name in /observed_data, the column's title as it was typed. Empty in the earliest files."""
    model_aliases: list[str] = field(default_factory=list)
    """Other hashes of the same code, one of which does not depend on the version of Python."""
    model_files: dict[str, str] = field(default_factory=dict)
    """The hashes of the other files that a user's model reads, by their paths from the spec."""
    vectors: dict[str, str] = field(default_factory=dict)
    """The dimension of each quantity that is a vector. From version 2."""
    groups: dict[str, list[str]] = field(default_factory=dict)
    """The labels of `unit`, and of any group, that the prior names as a `size`. From version 2."""
    timing: dict[str, Any] = field(default_factory=dict)
    """For a panel, or a model that takes times or covariates: all of those, as `tables.time.timing` writes them."""
    what_was_read: list[str] = field(default_factory=list)
    """The lines that say what was decided about the data. Empty in the files of releases 1 and 2."""

    @property
    def row_units(self) -> list[str]:
        """The unit of each row of a panel."""
        units = self.timing.get("units")
        return np.repeat(units, np.diff(self.timing["first_rows"])).tolist() if units else []

    @property
    def row_times(self) -> list[str]:
        """As they were typed, or else as the model counted them."""
        return self.labels.get("time") or [f"{time:g}" for time in self.timing.get("times", ())]


@dataclass(frozen=True)
class Ending:
    """How one seed's task ended."""

    seed: int
    stop_reason: str
    shortfall: str
    """Empty if the task got what was asked for."""
    simulations: int
    seconds: float
    tolerance: float | None = None
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    ess_limit: float | None = None
    evidence_basis: dict[str, Any] | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    checks: list[dict[str, Any]] = field(default_factory=list)
    """The sampler's tests of its own result, each with `subject`, `passed` and `finding`. Not in older files."""
    optimum: dict[str, Any] | None = None
    """The maximum, its starts and its profiles, from `maximum_likelihood`. Not in older files."""


@dataclass(frozen=True)
class SeedResult:
    origin: Origin
    ending: Ending
    groups: dict[str, Group]
    """/particles is there for weighted samples, and /sample_stats for chains. Vectors are in their elements."""


def is_shown_state(name: str) -> bool:
    """Of an array in /states."""
    return name != "path_parameters" and not is_internal(name)
