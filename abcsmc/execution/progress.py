"""Progress on standard error: a live line for each task on a terminal, and plain log lines anywhere else."""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from abcsmc.execution.reporter import Reporter
from abcsmc.text import duration, figure, printable, terminal_width, wrapped

_TITLES = {"tolerance": "tolerance", "power": "power", "iteration": "iteration", "ess": "ESS"}
_LOG_SECONDS, _QUIET_LOG_SECONDS = 1.0, 30.0
_SPINNER_COLUMNS = 2
_MOST_LIVE_LINES = 8


class StandardError:
    """It drops what a closed terminal or pipe cannot take, since that must not keep a run from saving its work."""

    def __init__(self) -> None:
        self._stream = sys.stderr

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            # Python flushes the stream again as it exits, and would change the exit status if that failed.
            with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)

    def flush(self) -> None:
        self.write("")


def _in_whole_figures(line: str, width: int) -> str:
    """A progress line, broken only at the double spaces, so that each figure stays with its name and unit."""
    lines: list[str] = []
    for part in line.split("  "):
        if lines and len(lines[-1]) + 2 + len(part) <= width:
            lines[-1] += f"  {part}"
        else:
            lines.append("  " * bool(lines) + part)
    return "\n".join(lines)


def _titled(name: str, value: float) -> str:
    if name == "iteration" and value < 0:
        return f"burn-in left {figure(-value, 3)}"
    return f"{_TITLES[name]} {figure(value, 3)}"


def _describe(row: Mapping[str, float]) -> str:
    parts = [
        f"step {row['step']:.0f}",
        *([f"pilot {row['pilot']:.0f}"] if "pilot" in row else []),
        *(_titled(name, row[name]) for name in _TITLES if name in row),
    ]
    if "acceptance_rate" in row:
        parts.append(f"acceptance {figure(100 * row['acceptance_rate'], 2)}%")
    rate = row["simulations"] / max(row["seconds"], 1e-6)
    return "  ".join([*parts, f"{figure(rate, 3)} simulations/s", duration(row["seconds"])])


@dataclass
class _Watched:
    """One task that is under way."""

    task: str = ""
    stage: str = ""
    unwritten: str = ""
    written_at: float = -math.inf
    shown: str = ""

    def line(self, row: Mapping[str, float], *, new_step: bool) -> str:
        self.stage = "" if new_step else self.stage
        doing = f"{self.stage}  {duration(row['seconds'])}" if self.stage else _describe(row)
        return f"{self.task}: {doing}"


class LogReporter(Reporter):
    def __init__(self) -> None:
        self._watched: dict[int, _Watched] = {}  # by thread
        self._notes: set[str] = set()
        self._lock = threading.RLock()
        self.reword: Callable[[str], str] = str

    @property
    def _own(self) -> _Watched:
        return self._watched.get(threading.get_ident()) or _Watched()

    def _write(self, line: str, style: str = "") -> None:
        with self._lock:
            StandardError().write(wrapped(line, terminal_width(sys.stderr)) + "\n")

    def _write_progress(self, own: _Watched) -> None:
        width = terminal_width(sys.stderr)
        self._write(_in_whole_figures(own.unwritten, width) if width else own.unwritten)
        own.written_at, own.unwritten = time.monotonic(), ""

    def begin(self, task: str, work: str = "sampling") -> None:
        self._watched[threading.get_ident()] = _Watched(task)
        self._write(f"{task}: {work}")

    def stage(self, work: str) -> None:
        if (own := self._own).unwritten and not own.stage:
            self._write_progress(own)
        own.stage = work
        self._write(f"{own.task}: {work}")

    def progress(self, row: Mapping[str, float], *, new_step: bool) -> None:
        own = self._own
        quiet = time.monotonic() - own.written_at
        silence = row["seconds"] * len(self._watched) if own.written_at == -math.inf else quiet
        if new_step or silence > _QUIET_LOG_SECONDS:
            own.unwritten = own.line(row, new_step=new_step)
            if quiet > _LOG_SECONDS * len(self._watched):
                self._write_progress(own)

    def end(self) -> None:
        if (own := self._watched.pop(threading.get_ident(), None)) and own.unwritten:
            self._write_progress(own)

    def note(self, message: str) -> None:
        with self._lock:
            if message not in self._notes:
                self._notes.add(message)
                self._write(self.reword(message))

    def warning(self, message: str) -> None:
        whose = f" ({task})" if len(self._watched) > 1 and (task := self._own.task) else ""
        self._write(f"warning: {self.reword(message)}{whose}", "yellow")

    def error(self, message: str) -> None:
        self._write(f"error: {message}", "red")


class LiveReporter(LogReporter):
    def __init__(self) -> None:
        from rich.console import Console
        from rich.status import Status

        super().__init__()
        stream: Any = StandardError()
        self._console = Console(file=stream, markup=False, highlight=False, emoji=False)
        self._status = Status("", console=self._console)

    def _write(self, line: str, style: str = "") -> None:
        with self._lock:
            self._console.print(wrapped(line, self._console.width), style=style, soft_wrap=True)

    def _show(self, line: str) -> None:
        from rich.text import Text

        with self._lock:
            self._own.shown, width = line, self._console.width - _SPINNER_COLUMNS
            shown = [each.shown for each in self._watched.values() if each.shown]
            lines = [_in_whole_figures(printable(each), width) for each in shown[:_MOST_LIVE_LINES]]
            more = [f"and {len(shown) - len(lines)} more"] * (len(shown) > len(lines))
            self._status.update(Text("\n".join(lines + more)))

    def begin(self, task: str, work: str = "sampling") -> None:
        with self._lock:
            self._watched[threading.get_ident()] = _Watched(task)
            self._show(f"{task}: {work}")
            self._status.start()

    def stage(self, work: str) -> None:
        self._own.stage = work
        self._show(f"{self._own.task}: {work}")

    def progress(self, row: Mapping[str, float], *, new_step: bool) -> None:
        own = self._own
        self._show(line := own.line(row, new_step=new_step))
        own.unwritten = own.unwritten if own.stage else line

    def end(self) -> None:
        with self._lock:
            if len(self._watched) > 1:
                self._show("")
            else:
                self._status.stop()
            super().end()


def reporter_for_terminal(reword: Callable[[str], str] = str) -> Reporter:
    reporter = LiveReporter() if sys.stderr.isatty() else LogReporter()
    reporter.reword = reword
    return reporter
