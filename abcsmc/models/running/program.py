"""A model's code in a form that can travel to another process or machine."""

import importlib
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from abcsmc.models.columns import Columns
from abcsmc.models.compiling.returned import Matcher
from abcsmc.models.compiling.routines import assemble
from abcsmc.models.definition import UserCode
from abcsmc.models.user.code import load_user_code

if TYPE_CHECKING:
    from abcsmc.models.reactions.program import NetworkProgram

Functions = Mapping[str, Callable[..., Any]]
_loaded: dict[str, Functions] = {}


@dataclass(frozen=True)
class Program:
    routines: Mapping[int, str]
    """The source of their calls."""
    functions: Mapping[str, tuple[str | None, str]]
    """For each role, the function's module (None for the user's file) and name."""
    baked: Mapping[str, Any]
    parameters: tuple[str, ...]
    user_code: UserCode | None
    python_reason: str | None
    """Why nothing is to be compiled, if that is known beforehand."""
    timeout: float | None
    stop_on_error: bool
    columns: Columns | None = None
    """What a user's functions are matched with. None for a built-in model."""
    tabular: bool = False
    """Whether the data have several rows and several columns."""
    network: "NetworkProgram | None" = None
    """It serves the routines that have no source."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Names this program in the tables of what a process has loaded."""

    @property
    def runs_command(self) -> bool:
        return self.functions.get("simulate", (None,))[0] == "abcsmc.models.user.command"


def remember_functions(program: Program, functions: Functions) -> None:
    """Spare the process that defined a model from running the user's file again."""
    _loaded[program.token] = functions


def load_functions(program: Program) -> Functions:
    if program.token not in _loaded:
        own = load_user_code(program.user_code) if program.user_code else None
        _loaded[program.token] = {
            role: getattr(importlib.import_module(module) if module else own, name)
            for role, (module, name) in program.functions.items()
        }
    return _loaded[program.token]


def define_routine(
    program: Program, number: int, names: Mapping[str, Any], prepare: Callable[[Any], Any] = lambda function: function
) -> Callable[..., float]:
    """`names` has the model's functions by role, and may stand in for the matchers, which run only as Python."""
    matchers = Matcher(program.columns).functions() if program.columns else {}
    names = {f"model_{name}" if name in program.functions else name: value for name, value in names.items()}
    return assemble(number, program.routines[number], {**matchers, **program.baked, **names}, prepare)
