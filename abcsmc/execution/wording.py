"""Messages name the command line's flags. For a caller in Python, they name the arguments instead."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from abcsmc.errors import AbcsmcError, SimulatorError, SpecError

_SWITCHES = "force|summaries|states"
_OPTIONS = "out|seeds|seed|workers|dask|at|posterior|replicates|forecast|variant|particles|repeats|kind"
_OPTIONS += "|steps|per|format|draws|nowcast|scenario|spec|target|location|origins|by|column|data"
# A flag may be followed by the word that stands for its value. One in a quoted command stays as it is.
_FLAG = re.compile(
    r"`abcsmc [^`]*`|(?<![\w/'\"=-])--"
    rf"(?:({_SWITCHES})|at (\w+)(?=:)|({_OPTIONS})(?: (?:[A-Z=]{{3,}}|[NRS]))?)(?![\w/=-])"
)


def _argument(match: re.Match[str]) -> str:
    switch, parameter, option = match.groups()
    if switch or option:
        return f"`{switch}=True`" if switch else f"`{option}`"
    return f"at[{parameter!r}]" if parameter else match[0]


def for_python(message: str) -> str:
    return _FLAG.sub(_argument, message)


@contextmanager
def errors_for_python() -> Iterator[None]:
    """The error keeps its type, and loses the frames of ours that led to it."""
    try:
        yield
    except SpecError as error:
        raise SpecError(for_python(error.key), for_python(error.problem)) from None
    except AbcsmcError as error:
        if not isinstance(error, SimulatorError):  # whose words are the model's own
            error.args = (for_python(str(error)),)
        raise error.with_traceback(None) from None
