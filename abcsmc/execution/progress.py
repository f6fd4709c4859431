"""Progress on standard error: one live line on a terminal, and plain log lines anywhere else."""

import math
import sys
import time
from collections.abc import Mapping

from abcsmc.execution.reporter import Reporter
from abcsmc.text import duration, figure, printable

_TITLES = {"tolerance": "tolerance", "power": "power", "iteration": "iteration", "ess": "ESS"}
_LOG_SECONDS, _QUIET_LOG_SECONDS = 1.0, 30.0


def _titled(name: str, value: float) -> str:
    if name == "iteration" and value < 0:
        return f"burn-in left {figure(-value, 3)}"
    return f"{_TITLES[name]} {figure(value, 3)}"


def _describe(row: Mapping[str, float]) -> str:
    parts = [
        f"step {row['step']:.0f}",
        *(_titled(name, row[name]) for name in _TITLES if name in row),
    ]
    if "acceptance_rate" in row:
        parts.append(f"acceptance {figure(100 * row['acceptance_rate'], 2)}%")
    rate = row["simulations"] / max(row["seconds"], 1e-6)
    return "  ".join([*parts, f"{figure(rate, 3)} simulations/s", duration(row["seconds"])])


class LogReporter(Reporter):
    def __init__(self) -> None:
        self._task = self._unwritten = ""
        self._written_at = -math.inf
        self._notes: set[str] = set()

    def _write(self, line: str, style: str = "") -> None:
        print(printable(line), file=sys.stderr, flush=True)

    def _write_progress(self) -> None:
        self._write(self._unwritten)
        self._written_at, self._unwritten = time.monotonic(), ""

    def begin(self, task: str) -> None:
        self._task, self._written_at = task, -math.inf
        self._write(f"{task}: sampling")

    def progress(self, row: Mapping[str, float], *, new_step: bool) -> None:
        quiet = time.monotonic() - self._written_at
        silence = row["seconds"] if self._written_at == -math.inf else quiet
        if new_step or silence > _QUIET_LOG_SECONDS:
            self._unwritten = f"{self._task}: {_describe(row)}"
            if quiet > _LOG_SECONDS:
                self._write_progress()

    def end(self) -> None:
        if self._unwritten:
            self._write_progress()

    def note(self, message: str) -> None:
        if message not in self._notes:
            self._notes.add(message)
            self._write(message)

    def warning(self, message: str) -> None:
        self._write(f"warning: {message}", "yellow")

    def error(self, message: str) -> None:
        self._write(f"error: {message}", "red")


class LiveReporter(LogReporter):
    def __init__(self) -> None:
        from rich.console import Console
        from rich.status import Status

        super().__init__()
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._status = Status("", console=self._console)

    def _write(self, line: str, style: str = "") -> None:
        self._console.print(printable(line), style=style, soft_wrap=True)

    def _show(self, line: str) -> None:
        from rich.text import Text

        self._status.update(Text(printable(line)))

    def begin(self, task: str) -> None:
        self._task = task
        self._show(f"{task}: starting")
        self._status.start()

    def progress(self, row: Mapping[str, float], *, new_step: bool) -> None:
        self._unwritten = f"{self._task}: {_describe(row)}"
        self._show(self._unwritten)

    def end(self) -> None:
        self._status.stop()
        super().end()


def reporter_for_terminal() -> Reporter:
    return LiveReporter() if sys.stderr.isatty() else LogReporter()
