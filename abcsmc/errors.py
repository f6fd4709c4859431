"""Faults that a user can mend. The command line prints their message and no traceback."""

import difflib
import unicodedata
from collections.abc import Iterable

_MOST_CHOICES = 50


class AbcsmcError(Exception):
    """A task could not be done."""

    exit_status = 1


class InputError(AbcsmcError):
    """A spec, data file, model file or argument is wrong."""

    exit_status = 2


class SpecError(InputError):
    """The value at a dotted key is wrong. Whoever knows the spec's file adds it, and the line."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class SimulatorError(AbcsmcError):
    """The model's own code failed."""


class InterruptedRunError(AbcsmcError):
    """A signal stopped the run. Its checkpoint is written, and the same command resumes it."""

    exit_status = 75


def suggest(name: object, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, and the choices."""
    choices = list(valid)
    nearest = difflib.get_close_matches(str(name)[:100].lower(), choices, n=1)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    more = f" and {len(choices) - _MOST_CHOICES:,} more" if len(choices) > _MOST_CHOICES else ""
    return f"{hint}Valid names: {', '.join(choices[:_MOST_CHOICES]) or 'none'}{more}."


def refuse_stray_learned(key: str, value: object) -> None:
    """For a key that nothing takes. `summaries: learned` is easily put in the wrong block."""
    if key.rpartition(".")[2] == "summaries" and isinstance(value, str) and value == "learned":
        raise SpecError(
            key,
            "`summaries: learned` belongs under `algorithm`, and serves learned_likelihood, smc_abc, pmc_abc, mcmc_abc "
            "and rejection, for one model with a `prior` and one data set.",
        )


def named_character(character: str) -> str:
    """A character that may be invisible or look like another, for a message."""
    return f"the character {character!r} (U+{ord(character):04X}, {unicodedata.name(character, 'unnamed').lower()})"
