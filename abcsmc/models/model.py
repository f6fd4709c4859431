"""A model bound to its parameters and data, ready to be run."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from abcsmc import limits
from abcsmc.errors import InputError, SpecError
from abcsmc.models import protocol
from abcsmc.models.compiling.binding import Binder, plain_function
from abcsmc.models.compiling.routines import write_routines
from abcsmc.models.definition import Definition
from abcsmc.models.reactions.program import network_program
from abcsmc.models.running.executable import Executable
from abcsmc.models.running.failures import first_failure
from abcsmc.models.running.program import Program, remember_functions
from abcsmc.models.running.runtime import call_once
from abcsmc.models.running.session import borrow_session
from abcsmc.models.user.code import code_hashes
from abcsmc.models.user.code_digests import meaning_digest
from abcsmc.numerics.jit import Floats
from abcsmc.priors.prior import Prior
from abcsmc.priors.vectors import Vector
from abcsmc.text import listed


def _python_reason(definition: Definition) -> str | None:
    if not definition.compile:
        return "it is not to be compiled"
    return "compiled code cannot be given a timeout" if definition.timeout else None


def _hint(definition: Definition) -> str:
    """What a function that is given rows of the data may not expect."""
    if definition.network:
        return ""
    if len(definition.outcome) == 1 or not (definition.state_names or "next_value" in definition.functions):
        return ""
    hint = (
        f"An observation is an array of the data's {len(definition.outcome)} columns "
        f"({', '.join(definition.outcome):.200}). To fit fewer, choose with `columns` under `data`.\n"
    )
    gaps = np.isnan(definition.data).reshape(-1, len(definition.outcome))
    if len(partial := np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))):
        hint += f"Row {partial[0] + 1} is partly missing, and arrives with NaN in it: test with math.isnan.\n"
    return hint


class Model:
    """`parameters` names the columns of theta, and `whole` names those that functions receive as integers."""

    def __init__(
        self,
        name: str,
        definition: Definition,
        parameters: Sequence[str],
        whole: Iterable[str],
        prior: Prior | None = None,
        vectors: Mapping[str, Vector] | None = None,
    ) -> None:
        self.name = name
        self.definition = definition
        self.parameters = tuple(parameters)
        self.vectors = dict(vectors or {})
        self.whole = whole = frozenset(whole)
        self.binder = Binder(definition, parameters, set(whole), self.vectors)
        network = network_program(definition, self.parameters, self.vectors) if definition.network else None
        self.program = Program(
            routines=dict.fromkeys(network.routines if network else (), "") | write_routines(self.binder),
            functions={role: self._reference(role) for role in definition.functions},
            baked=self.binder.baked,
            parameters=self.parameters,
            user_code=definition.user_code,
            python_reason=_python_reason(definition),
            timeout=definition.timeout,
            stop_on_error=definition.on_error == "stop",
            columns=definition.columns,
            network=network,
            tabular=definition.data.ndim == 2,
        )
        remember_functions(self.program, definition.functions)
        self.executable = Executable(
            self.program, self.binder.context(), len(definition.reports), _hint(definition), prior
        )

    def changed(self, definition: Definition | None = None, whole: Iterable[str] | None = None) -> "Model":
        """On the same parameters."""
        definition, whole = definition or self.definition, self.whole if whole is None else whole
        return Model(self.name, definition, self.parameters, whole, self.executable.prior, self.vectors)

    def _reference(self, role: str) -> tuple[str | None, str]:
        if (code := self.definition.user_code) and role in code.names:
            return None, code.names[role]
        function = plain_function(self.definition.functions[role])
        return function.__module__, function.__name__

    def offers(self, routine: int) -> bool:
        return routine in self.program.routines

    @cached_property
    def data_digest(self) -> str:
        columns = [*self.definition.outcome.values(), *self.definition.design.values()]
        columns += [sides for sides in self.definition.censoring.values() if sides.any()]
        values = [np.where(np.isnan(column), np.nan, column + 0.0).astype("<f8").tobytes() for column in columns]
        return hashlib.sha256(repr(values).encode()).hexdigest()

    @cached_property
    def code_digest(self) -> str:
        """Of a user's code. A built-in model's is told by the package version."""
        code = self.definition.user_code
        if code and code.packed:
            return code.packed.digest
        return meaning_digest(code.sources) if code else self.definition.program_digest

    @cached_property
    def code_aliases(self) -> list[str]:
        """The hashes by which other versions of Python know the same code."""
        code = self.definition.user_code
        return code_hashes(code) if code and not self.definition.program_digest else []

    @property
    def file_digests(self) -> dict[str, str]:
        """Of the other files that a user's model has been seen to read so far."""
        return dict(self.definition.inputs.digests) if self.definition.inputs else {}

    def call(self, routine: int, theta: Floats, io: Floats, step: int, key: int) -> float:
        """Run one routine on this thread."""
        with borrow_session(self.executable) as session:
            return session.execute(call_once, key, routine, np.array(theta, np.float64), io, step)[0]

    def explain_failures(self) -> str:
        """What to do when every simulation failed, and was only counted."""
        definition, cause = self.definition, ""
        rows, last_step = definition.first_rows[-1], int(definition.first_points[-1]) - 1
        if self.offers(protocol.BOOTSTRAP_STEP):
            cause = first_failure(
                self.executable, protocol.BOOTSTRAP_STEP, 2 * len(definition.state_names) + 2, last_step
            )
        if not cause and self.offers(protocol.LOG_LIKELIHOOD):
            cause = first_failure(self.executable, protocol.LOG_LIKELIHOOD, 0, 0)
        if not cause and self.offers(protocol.STEER):
            cause = first_failure(self.executable, protocol.STEER, 0, len(definition.first_rows) - 1)
        if not cause and self.offers(protocol.NEXT_VALUE) and rows > 1:
            cause = first_failure(self.executable, protocol.NEXT_VALUE, len(definition.outcome), 1)
        if not cause and "simulate" in definition.functions:
            with suppress(InputError):
                size = len(definition.reports) + len(self.observed)
                cause = first_failure(self.executable, protocol.SUMMARISE, size, protocol.SIMULATED_SUMMARIES)
        if definition.network and not cause:
            cause = f"They {definition.cause_of_nan}. "
        return f"{cause}{self.executable.hint}Check the model and the prior."

    def collect(self, routine: int, theta: Floats, step: int, key: int) -> Floats | None:
        """Run a routine that fills `io` with any number of values. None if they were not finite."""
        if stored := self.definition.stored:
            return stored.summaries_at(theta, key)
        io = np.empty(2 * self.definition.data.size + 64)
        size = self.call(routine, theta, io, step, key)
        if size > limits.SUMMARIES:
            raise SpecError("model", f"it returned {size:,.0f} values, and the limit is {limits.SUMMARIES:,}")
        if size > len(io):
            io = np.empty(int(size))
            size = self.call(routine, theta, io, step, key)
        return None if math.isnan(size) else io[: int(size)]

    def simulate(self, theta: Floats, key: int) -> dict[str, Floats] | None:
        """One synthetic data set, as columns that the model can read. None if the simulation was rejected."""
        values = self.collect(protocol.SUMMARISE, theta, protocol.SIMULATED_OUTCOME, key)
        if values is None:
            return None
        names = list(self.definition.outcome)
        values = values[len(self.definition.reports) :]
        compared_whole = "summaries" not in self.definition.functions
        if compared_whole and len(values) != self.definition.data.size and self.definition.on_error == "reject":
            return None
        if len(values) % len(names):
            raise SpecError("model", f"it returned {len(values)} values for data with {len(names)} columns")
        return {**self.definition.design, **dict(zip(names, values.reshape(-1, len(names)).T, strict=True))}

    @cached_property
    def observed(self) -> Floats:
        """The data's summaries, computed by the very code that summarises simulations, so that they can match."""
        data = self.definition.data
        if self.definition.censoring:
            raise SpecError("data", "censored cells have no value to compare with a simulation's, or to summarise.")
        if "summaries" not in self.definition.functions:
            present = data[~np.isnan(data)]
            return np.sort(present) if self.definition.sorts_sample else present
        summaries = self.collect(protocol.SUMMARISE, np.zeros(len(self.parameters)), protocol.OBSERVED_SUMMARIES, 0)
        if summaries is None or not len(summaries) or not np.isfinite(summaries).all():
            gaps = np.flatnonzero(np.isnan(data).reshape(len(data), -1).any(axis=1))
            absent = [name for name, column in self.definition.outcome.items() if np.isnan(column).any()]
            where = f" (in {listed(absent)})" * (len(self.definition.outcome) > 1)
            cause = f"Row {gaps[0] + 1} has a missing value{where}, which `summaries` gets as NaN." if len(gaps) else ""
            raise SpecError("data", f"the data's summaries are not all finite numbers: {summaries}. {cause}")
        return summaries

    @cached_property
    def summary_names(self) -> tuple[str, ...]:
        definition, count = self.definition, len(self.observed)
        if definition.sorts_sample:
            return tuple(f"sorted_{i + 1}" for i in range(count))
        if len(definition.summary_names) == count:
            return definition.summary_names
        if "summaries" not in definition.functions and len(definition.outcome) == count == definition.data.size:
            return tuple(definition.outcome)
        return tuple(f"summary_{i + 1}" for i in range(count))
