"""Noticing a simulator that hangs, when the spec gives no timeout."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from abcsmc.errors import SimulatorError
from abcsmc.execution.clock import working_time
from abcsmc.execution.reporter import Reporter
from abcsmc.models import protocol
from abcsmc.models.running.executable import Executable
from abcsmc.models.running.program import Program
from abcsmc.models.running.session import Session, busy_sessions

PATIENCE_SECONDS = 60.0
_TIMES_THE_USUAL = 1000
_ADVICE = "Set `timeout` in `model`: a short one counts such runs as rejected, and a long one lets them finish."


@dataclass
class _Sighting:
    calls: int
    since: float
    idle: bool = False
    """Whether the session has been without work since, which is no time spent in a call."""


_first_pieces: WeakKeyDictionary[Session, _Sighting] = WeakKeyDictionary()


def note_piece(session: Session) -> None:
    """A session outlives a task and its watchdog, so the usual length of its calls is reckoned from its first piece."""
    if session not in _first_pieces:
        _first_pieces[session] = _Sighting(int(session.runtime.tally[protocol.CALLS]), working_time())


class Watchdog:
    def __init__(self, program: Program, reporter: Reporter) -> None:
        self._program, self._reporter = program, reporter
        self._seen: dict[Session, _Sighting] = {}
        self._warned = False

    def check(self, own: Executable | None = None) -> None:
        """With `own`, only the calls made for that very object are judged: the rest are other tasks'."""
        if self._program.timeout:
            return
        now, busy = working_time(), [session for session in busy_sessions(self._program) if session.has_called()]
        for session, sighting in self._seen.items():
            sighting.idle |= session not in busy
        for session in busy:
            calls = int(session.runtime.tally[protocol.CALLS])
            if session not in self._seen or self._seen[session].idle or self._seen[session].calls != calls:
                self._seen[session] = _Sighting(calls, now)
            elif (stuck := now - self._seen[session].since) > PATIENCE_SECONDS and (
                own is None or session.executable is own
            ):
                self._judge(session, stuck)

    def _judge(self, session: Session, stuck: float) -> None:
        spans = [(_first_pieces.get(each, last), last) for each, last in self._seen.items()]
        finished = sum(max(0, last.calls - 1 - first.calls) for first, last in spans)
        working = sum(last.since - first.since for first, last in spans)
        if finished and stuck > _TIMES_THE_USUAL * working / finished:
            where = session.describe_hang()
            raise SimulatorError(f"the model seems to hang: one call has run for {stuck:.0f} s, at {where}\n{_ADVICE}")
        if not self._warned:
            self._warned = True
            self._reporter.warning(
                f"One call of the model has run for {stuck:.0f} s, at {session.position()}. {_ADVICE}"
            )
