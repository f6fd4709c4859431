"""Telling a model that hangs from one that is slow, on a clock that the test moves."""

from types import SimpleNamespace

import numpy as np
import pytest

from abcsmc.errors import SimulatorError
from abcsmc.execution import watchdog
from abcsmc.execution.reporter import Reporter
from abcsmc.models import protocol


class BusySession:
    def __init__(self, earlier_calls):
        self.now, self.runtime = 0.0, SimpleNamespace(tally=np.zeros(protocol.TALLY_SIZE, np.int64))
        self.runtime.tally[protocol.CALLS] = earlier_calls

    def has_called(self):
        return True

    def position(self):
        return "theta = 1"

    describe_hang = position

    def run_task(self, durations):
        dog = watchdog.Watchdog(SimpleNamespace(timeout=None), Reporter())
        watchdog.note_piece(self)
        for seconds in durations:
            self.runtime.tally[protocol.CALLS] += 1
            for _ in range(10):
                dog.check()
                self.now += seconds / 10


@pytest.fixture
def session(monkeypatch):
    session = BusySession(earlier_calls=1)  # which summarised the data
    monkeypatch.setattr(watchdog, "working_time", lambda: session.now)
    monkeypatch.setattr(watchdog, "busy_sessions", lambda _: [session])
    return session


def test_a_model_that_is_always_slow_does_not_hang_in_any_seed(session):
    for _ in range(2):
        session.run_task([300] * 3)


def test_a_quick_model_may_hang_in_the_first_call_of_a_later_seed(session):
    session.run_task([0.01] * 5)
    with pytest.raises(SimulatorError, match="seems to hang"):
        session.run_task([300])
