"""What a model is: plain functions, the data that they are compared with, and the constants they may ask for.

A function takes its leading arguments by position, and every other by name: a parameter, a constant, `data`
(the outcome columns), `length` (their rows), or one of the extras of its role.

| Role | Leading arguments | Extras | Returns |
|---|---|---|---|
| `simulate` | `rng` | `limit` | An outcome like the data. With `reports`: (outcome, report, ...) |
| `summaries` | `values` | | Summaries of a real or simulated outcome |
| `distance` | `simulated, observed` | | The distance between two vectors of summaries |
| `steered` | `rng` | `latent_rng`, `group_size` | The log of an unbiased estimate of the likelihood |
| `steered_proposing` | `rng` | as `steered` | (that estimate over the proposal density, the value proposed) |
| `log_likelihood` | | | The log-likelihood: one number, or one for each row |
| `gradient` | | | Its derivative by each parameter that `log_likelihood` takes, in that order |
| `next_value` | `rng, previous` | `t` | The next row of a Markov series |
| `initial` | `rng` | `noise` | The state one step before the first observation: a number, tuple or vector |
| `transition` | `rng, state` | `t`, `noise` | The state at observation `t`, counted from 0 |
| `log_observation` | `y, state` | `t` | The log density of a row of the data |
| `observe` | `rng, state` | `t`, `noise` | A row like the data's |
| `guided` | `rng, state, y` | `t`, `noise` | (a state proposed in view of `y`, its log incremental weight) |
| `log_transition` | `next_state, state` | `t` | The log density of `transition` |
| `conditional_state` | `rng, previous, following, y` | `t`, `noise` | A state drawn given its neighbours and `y` |
| `conditional_likelihood` | `path` | | The path's (mean, precision) for each parameter that it takes |

`noise` is one standard normal draw. Filters make these in bulk, which is several times as fast.
A model of ours may also have `normal_step(state)`, the next state's
(mean, sd), which their other functions then take as an argument of that name.

With a `schedule`, functions may also take times and covariates (see `TIME_OF_ROLE`), and see one unit of a panel.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from abcsmc.arrays import Floats, Integers
from abcsmc.models.columns import Columns
from abcsmc.models.schedule import Schedule
from abcsmc.models.stored import Stored
from abcsmc.models.user.inputs import Inputs
from abcsmc.models.user.packed import Packed
from abcsmc.priors.walks import Walk
from abcsmc.tables.censoring import Sides, censored_like

if TYPE_CHECKING:
    from abcsmc.models.reactions.network import Network

LEADING_ARGUMENTS: dict[str, tuple[str, ...]] = {
    "simulate": ("rng",),
    "summaries": ("values",),
    "distance": ("simulated", "observed"),
    "steered": ("rng",),
    "steered_proposing": ("rng",),
    "log_likelihood": (),
    "gradient": (),
    "next_value": ("rng", "previous"),
    "initial": ("rng",),
    "transition": ("rng", "state"),
    "log_observation": ("y", "state"),
    "observe": ("rng", "state"),
    "guided": ("rng", "state", "y"),
    "log_transition": ("next_state", "state"),
    "conditional_state": ("rng", "previous", "following", "y"),
    "conditional_likelihood": ("path",),
    "normal_step": ("state",),
}
EXTRA_ARGUMENTS: dict[str, tuple[str, ...]] = {
    "simulate": ("limit",),
    "steered": ("latent_rng", "group_size"),
    "steered_proposing": ("latent_rng", "group_size"),
    "next_value": ("t",),
    "initial": ("t", "noise"),
    "transition": ("t", "noise"),
    **dict.fromkeys(("log_observation", "normal_step"), ("t",)),
    "observe": ("t", "noise"),
    "guided": ("t", "noise"),
    "log_transition": ("t",),
    "conditional_state": ("t", "noise"),
}
CONDITIONAL_ROLES = ("conditional_state", "conditional_likelihood")
STATE_SPACE_ROLES = (
    *("initial", "transition", "log_observation", "observe", "guided", "log_transition"),
    *CONDITIONAL_ROLES,
)
APPLIED_TO_DATA = ("summaries", "distance")
DATA_ARGUMENTS = ("data", "length")
NOT_FOR_USERS = ("steered_proposing", "normal_step")
# When a role's `time` and covariates are: at the unit's start, a row or a step's beginning, or at all the unit's rows.
TIME_OF_ROLE = {
    **dict.fromkeys(("simulate", "summaries", "steered", "log_likelihood", "conditional_likelihood"), "rows"),
    "gradient": "rows",
    **dict.fromkeys(("transition", "guided", "log_transition", "conditional_state"), "point"),
    **dict.fromkeys(("observe", "log_observation"), "row"),
    "initial": "unit",
    "next_value": "row - 1",
}


def is_told(role: str, name: str) -> bool:
    """Whether a role can be given one of the times, or a covariate."""
    return role in TIME_OF_ROLE and not (TIME_OF_ROLE[role] == "rows" and name in ("time", "dt"))


def is_internal(state: str) -> bool:
    """Whether a state, such as `step 3 of infection`, is stored only so that a forecast can go on from it."""
    return " " in state.partition("[")[0]


@dataclass(frozen=True)
class UserCode:
    """Where a user's functions come from."""

    file: Path
    sources: Mapping[str, bytes]
    """The file and the modules of the user's own that it imports, by their paths from its folder."""
    names: Mapping[str, str] = field(default_factory=dict)
    """The name in the file of the function for each role."""
    inputs: Inputs = field(default_factory=Inputs)
    packed: Packed | None = None
    """Functions that were given from Python. They have no `sources`, and `file` only names them."""


@dataclass(frozen=True)
class Definition:
    parameters: tuple[str, ...]
    functions: Mapping[str, Callable[..., Any]]
    """By role."""
    outcome: Mapping[str, Floats]
    """The columns of the data that `simulate` produces. NaN is a missing value."""
    design: Mapping[str, Floats] = field(default_factory=dict)
    """The columns that it takes as given. With `outcome`, they make a table that the model can read again."""
    constants: Mapping[str, Any] = field(default_factory=dict)
    """Numbers and numeric arrays are passed at run time. Changing any other kind compiles the model again."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    """The parameters and covariates, such as `lambda`, that Python cannot name: each by its argument's name."""
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The values at which a parameter makes sense. A prior that reaches beyond them is refused."""
    optional_parameters: tuple[str, ...] = ()
    """Arguments with a default, which a prior may or may not give."""
    nominal: Mapping[str, float] = field(default_factory=dict)
    """The values that a PEtab problem gives its parameters, at which `likelihood` and `simulate` work by default."""
    only_measured: bool = False
    """What is simulated has a meaning only where the data have a value."""
    is_sample: bool = False
    """The rows have no order."""
    summary_names: tuple[str, ...] = ()
    reports: tuple[str, ...] = ()
    """Unobserved quantities that `simulate` returns beside the outcome, and that join the posterior."""
    metric: Literal["euclidean", "manhattan"] = "euclidean"
    """The model's own distance, unless it has a `distance` function."""
    groups: tuple[int, ...] = ()
    """For a product kernel: the group of each summary, counted from 0."""
    rejects: bool = False
    """Returning NaN is part of the model, as for an epidemic that dies out, and deserves no warning."""
    proposes: str | None = None
    """The parameter that `steered_proposing` draws."""
    steers_to: Literal["summaries", "data"] = "summaries"
    """What the steered weight is the probability of."""
    state_names: tuple[str, ...] = ()
    """One for each number in a state-space model's state. Empty for any other model."""
    density_scale: Literal["natural", "log"] = "natural"
    """Whether `log_observation` is a density of the data or of their logarithms."""
    times: tuple[str, ...] | None = None
    """The data's time column, as text."""
    schedule: Schedule | None = None
    """For a model that takes times or covariates, and for a panel. `outcome` has the units one below the other."""
    accumulate: tuple[str, ...] = ()
    """The states that go back to 0 after each row."""
    columns: Columns | None = None
    """What a user's functions are matched with. A built-in model returns its values in order."""
    network: "Network | None" = None
    """For a model of reactions, whose `functions` are only those that are applied to data."""
    walks: Mapping[str, Walk] = field(default_factory=dict)
    """Those of the prior's that it uses."""
    deterministic: bool = False
    """The states follow from the parameters, so the likelihood is the observations' density along one path."""
    cause_of_nan: str = "gave NaN or infinity"
    """What a warning says of such simulations."""
    user_code: UserCode | None = None
    program_digest: str = ""
    """A hash of the files that an external command names."""
    inputs: Inputs | None = None
    """The other files that a user's model reads. None for a built-in model."""
    stored: Stored | None = None
    """Simulations that stand for the model, which then has no functions."""
    compile: bool = True
    timeout: float | None = None
    on_error: Literal["stop", "reject"] = "stop"

    @property
    def units(self) -> tuple[str, ...]:
        """A panel's labels."""
        return self.schedule.timing.units if self.schedule else ()

    @property
    def compares_sample(self) -> bool:
        """Whether the sample itself stands for the summaries."""
        return self.is_sample and "summaries" not in self.functions

    @property
    def sorts_sample(self) -> bool:
        """Whether the summaries are the order statistics."""
        return self.compares_sample and len(self.outcome) == 1

    @property
    def source_of_order(self) -> str:
        """What the model does that gives each row a place of its own, if anything."""
        if self.stored:
            return "holds summaries"
        if self.network or self.state_names or "next_value" in self.functions:
            return "steps from one row to the next"
        if self.schedule:
            return "takes the rows' times"
        return f"takes each row's {next(iter(self.design))} as given" if self.design else ""

    @property
    def outputs(self) -> tuple[str, ...]:
        """The states that a network's `outputs` name."""
        return self.network.output_labels if self.network else ()

    @cached_property
    def uncounted(self) -> dict[str, NDArray[np.bool_]]:
        """For each column with `over`: the rows, a forecast's too, at which none of its windows ends."""
        if not (self.network and self.schedule):
            return {}
        return {seen.column: ~self.schedule.closes(seen.window) for seen in self.network.observations if seen.window}

    @property
    def censoring(self) -> Sides:
        """Where a cell is censored, `outcome` holds its limit."""
        return self.schedule.timing.censoring if self.schedule else {}

    def as_recorded(self, simulated: Mapping[str, Floats]) -> tuple[dict[str, Floats], Sides]:
        """Columns with the data's limits applied to them, and the sides of those."""
        columns, sides = dict(simulated), {}
        for name, own in self.censoring.items():
            columns[name], sides[name] = censored_like(simulated[name], self.outcome[name], own)
        return columns, sides

    @property
    def timing_as_json(self) -> dict[str, Any]:
        return self.schedule.as_json() if self.schedule else {}

    @property
    def first_rows(self) -> Integers:
        """Of each unit, and then the number of all rows. Data that are no panel count as one unit."""
        rows = len(next(iter(self.outcome.values())))
        return self.schedule.timing.first_rows if self.schedule else np.array([0, rows])

    @property
    def first_points(self) -> Integers:
        """The first step to each row, and then the number of all steps."""
        return self.schedule.first_points if self.schedule else np.arange(self.first_rows[-1] + 1)

    @property
    def data(self) -> Floats:
        """The outcome as functions see it: rows by columns, or a vector if there is one of either."""
        table = np.column_stack(list(self.outcome.values())).astype(np.float64)
        return table.ravel() if 1 in table.shape else table
