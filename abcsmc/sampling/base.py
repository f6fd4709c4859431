"""What a sampler is, what it is given and what it returns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from abcsmc.expressions.graph import Node
from abcsmc.models import protocol
from abcsmc.models.model import Model
from abcsmc.numerics.jit import Floats, Integers
from abcsmc.numerics.weights import normalise, systematic_resample
from abcsmc.options import CountOrZero, Options
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.prior import Prior

_MOST_PATHS, _FEWEST_PATHS, _PATH_NUMBERS = 400, 50, 500_000
State = TypeVar("State")
Progress = dict[str, float]
"""One row of the trace. The driver adds `simulations` and `seconds`."""


@dataclass(frozen=True)
class Problem:
    model: Model
    prior: Prior
    has_budget: bool = False
    routine: int = protocol.SUMMARISE
    """The one that sampling rests on, which is tried beforehand. A likelihood that uses another says so."""
    timed: bool = False
    """The budget has a limit in seconds."""
    most_simulations: float = math.inf
    """Its limit on simulations."""
    outputs: tuple[str, ...] = ()
    """The hidden states of which each draw needs a path, for the quantities that are derived from them."""
    parsed_prior: ParsedPrior | None = None
    """The prior with its names and expressions, which a gradient needs."""
    derived: Mapping[str, Node] = field(default_factory=dict)
    """The formulas of the derived quantities, for their profiles."""


class Needs(NamedTuple):
    """What a model must offer: in words, and as a test."""

    text: str
    met_by: Callable[[Model], bool]
    routine: int | None = None


def needs_routine(routine: int, text: str) -> Needs:
    def met_by(model: Model) -> bool:
        return model.offers(routine) and not (routine == protocol.SUMMARISE and model.definition.censoring)

    return Needs(text, met_by, routine)


def or_stored(needs: Needs) -> Needs:
    return Needs(f"{needs.text} or a table", lambda model: needs.met_by(model) or bool(model.definition.stored))


class Run(Protocol):
    """A sampler's only way to simulate or to draw. It does not know where its batches run."""

    def map(
        self,
        kernel: Callable[..., tuple[np.ndarray, ...]],
        count: int,
        *arguments: Any,
        rows: tuple[np.ndarray, ...] = (),
        cost: int = 0,
        key: int | None = None,
    ) -> tuple[np.ndarray, ...]:
        """Run `kernel(runtime, key, first, last, *(r[first:last] for r in rows), *arguments)` over 0..count.

        The pieces' arrays are joined in order. A kernel must key item i's stream by (key, i) alone, and leave
        its inputs unchanged. `cost` is the most simulations that one item can make: a batch that could break
        the budget is not started, and ends the task. The key is new for each batch unless one is given.
        """

    def key(self, label: str) -> int:
        """A key that depends on the seed and the label only."""

    def rng(self) -> np.random.Generator:
        """A new generator, keyed by the seed, the step and how many came before it in the step."""

    def simulations_left(self) -> float:
        """What the budget still allows: infinite without one, and an estimate for one in seconds."""

    def pace(self) -> int:
        """How many units of work would make a step last about a second. Draws must not depend on it."""

    def warn(self, message: str) -> None:
        """Tell the user now, and keep the message with the result."""

    def keep(self) -> None:
        """Checkpoint now, after work that is too dear to make again."""

    def announce(self, work: str) -> None:
        """Name, in the progress line, work that the trace does not show. It holds until the step ends."""


class SelfCheck(NamedTuple):
    """A sampler's test of its own result. One that fails is a warning."""

    subject: str
    passed: bool
    finding: str


class Stop(NamedTuple):
    reason: str
    """tolerance, completed, budget, stalled or max_steps."""
    shortfall: str = ""
    """If the run did not get what was asked for: why, and what to change."""


class States(NamedTuple):
    names: tuple[str, ...]
    paths: Floats
    """(path, time, name), equally weighted."""
    theta: Floats
    """The parameters that go with each path."""


class Optimum(NamedTuple):
    theta: Floats
    record: dict[str, Any]
    """Plain JSON, which the result keeps."""


class PathCount(Options):
    paths: CountOrZero | None = None
    """How many paths of the hidden states to store. By default 400, or fewer for a long series."""


def default_path_count(numbers_each: int) -> int:
    """Long series get fewer paths, so that files stay small."""
    return min(_MOST_PATHS, max(_FEWEST_PATHS, _PATH_NUMBERS // numbers_each))


@dataclass(frozen=True)
class Sample:
    """Either weighted particles, or `chains` equally long chains one after another."""

    theta: Floats
    log_weight: Floats | None = None
    chains: int = 0
    lineage: Integers | None = None
    """See `effective_size_of_mean`. None for independent particles."""
    draws: int | None = None
    """How many equally weighted draws to store, if not one for each particle."""
    ess_limit: float | None = None
    """A bound on the effective size that the particles alone do not show."""
    reports: Mapping[str, Floats] = field(default_factory=dict)
    details: Mapping[str, Floats] = field(default_factory=dict)
    """Other numbers for each row, such as `distance`. `summaries` is the only one with columns."""
    summary_names: tuple[str, ...] = ()
    """Of those columns, if they are not the model's own summaries."""
    states: States | None = None
    row_log_likelihoods: Floats | None = None
    """As (particle or draw, row of the data). Long chains give them for evenly spaced draws only."""
    tolerance: float | None = None
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    evidence_basis: Mapping[str, Any] | None = None
    notes: tuple[str, ...] = ()
    checks: tuple[SelfCheck, ...] = ()
    optimum: Optimum | None = None

    outputs: Mapping[str, Floats] | None = None
    """As (draw, row), for each of the problem's `outputs`."""

    def resampled(self, count: int, rng: np.random.Generator) -> Integers:
        """The numbers of so many equally weighted rows, in order."""
        log_weight = np.zeros(len(self.theta)) if self.log_weight is None else self.log_weight
        return systematic_resample(normalise(log_weight), count, rng)


class Sampler(ABC, Generic[State]):
    """`start` and `step` over an immutable state.

    A state is a frozen dataclass or NamedTuple of arrays, numbers, strings, tuples and more of the same, so
    that the driver can checkpoint it. Whether a run is over follows from the state and today's settings,
    which is how a finished run is extended. The constructor checks the settings and simulates nothing.
    """

    extendable: ClassVar[Mapping[str, str]] = {}
    """The settings that may change for a run to go on, and which way: "up" or "down"."""
    replays_when_extended: ClassVar[bool] = False
    """Whether the finished pieces of the step under way hold good for a spec that asks for more."""

    def __init__(self, problem: Problem, cautions: tuple[str, ...] = ()) -> None:
        """`cautions` are warnings that follow from the settings alone."""
        self.problem, self.cautions = problem, cautions

    @abstractmethod
    def start(self, run: Run) -> State: ...

    @abstractmethod
    def step(self, run: Run, state: State) -> tuple[State, Progress | None]:
        """Without a row for the trace it is part of a step, and the next call gets the same keys."""

    @abstractmethod
    def stop(self, run: Run, state: State) -> Stop | None: ...

    @abstractmethod
    def out_of_budget(self, state: State) -> Stop:
        """How the run ends if the budget runs out in the step after `state`."""

    @abstractmethod
    def sample(self, run: Run, state: State) -> Sample: ...

    @abstractmethod
    def rough_simulations(self) -> tuple[float, bool]:
        """For `abcsmc check`: about how many simulations a task makes, and whether that is only a lower bound."""
