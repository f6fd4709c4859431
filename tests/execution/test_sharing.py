"""Tasks that run at once on one pool."""

import signal
import threading
from concurrent.futures import Future
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import abcsmc
from abcsmc.errors import InterruptedRunError, SimulatorError
from abcsmc.execution import clock, sharing
from abcsmc.execution.batches import Batch, Dispatcher
from abcsmc.execution.checkpoints import read_checkpoint, write_checkpoint
from abcsmc.execution.pools import Piece, PoolError
from abcsmc.execution.progress import LiveReporter, LogReporter
from abcsmc.execution.reporter import Reporter
from abcsmc.execution.signals import Interruption
from abcsmc.models import protocol
from tests.support import GAUSSIAN, assert_same_draws, fit
from tests.support.execution import FinePool, plan_of, wait_until

SPEC = GAUSSIAN | {"seeds": [1, 2], "sweep": {"model.sd": [1, 2]}}


class Census(Reporter):
    """Holds every task at its beginning until `together` have begun."""

    def __init__(self, together=1):
        self.running, self.most, self._barrier = set(), 0, threading.Barrier(together)

    def begin(self, task, work="sampling"):
        self.running.add(threading.get_ident())
        self.most = max(self.most, len(self.running))
        self._barrier.wait(120)

    def end(self):
        self.running.discard(threading.get_ident())


def run(spec, reporter, pool=None, interruption=None):
    with closing(pool or FinePool(2)) as opened:
        return plan_of(spec, "out").run(opened, reporter, interruption or Interruption())


def assert_as_if_alone():
    alone = fit(SPEC, out="alone", workers=1)
    for label in ("sd=1", "sd=2"):
        assert_same_draws(alone[label], abcsmc.load(Path("out", label)))


def test_seeds_and_variants_run_at_once_and_draw_what_they_would_alone():
    assert not run(SPEC, census := Census(together=4))
    assert census.most == 4
    assert_as_if_alone()


@pytest.mark.parametrize("error", [InterruptedRunError, PoolError])
def test_what_stops_one_task_has_all_save_their_work_and_let_go(error):
    interruption = Interruption()

    def on_piece(number):
        if number == 12 and error is PoolError:
            raise PoolError("lost")
        if number == 12:
            interruption.signal = signal.SIGTERM

    with pytest.raises(error):
        run(SPEC, Census(together=4), FinePool(2, on_piece), interruption)
    assert len(list(Path("out").rglob("*.npz"))) == 4
    assert not list(Path("out").rglob("*.lock"))
    assert not run(SPEC, Reporter())
    assert_as_if_alone()


def test_a_task_that_fails_leaves_the_others_running():
    def on_piece(number):
        if number == 12:
            raise SimulatorError("broken")

    assert len(run(SPEC, Census(together=4), FinePool(2, on_piece))) == 1
    assert len(list(Path("out").rglob("seed-*.h5"))) == 3


def test_a_task_that_spends_its_simulations_leaves_the_others_running():
    spec = GAUSSIAN | {"seeds": "1-4", "algorithm": {"name": "smc_abc", "particles": 100}}
    spec["budget"] = {"simulations": 3000}
    assert not run(spec, Census(together=4))
    assert_same_draws(fit(spec, workers=1), abcsmc.load("out"))


def test_a_budget_in_seconds_has_the_pool_to_itself():
    assert not run(SPEC | {"budget": {"seconds": 1000}}, census := Census())
    assert census.most == 1


def test_tasks_that_would_not_fit_in_memory_together_take_turns(monkeypatch):
    monkeypatch.setattr(sharing, "available_memory", lambda: 1000)
    assert not run(SPEC, census := Census())
    assert census.most == 1


def test_the_times_of_tasks_add_up_to_that_of_the_run(monkeypatch):
    now = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(clock, "working_time", lambda: now.seconds)
    shared = clock.SharedClock()
    with shared.shared():
        now.seconds = 2
        with shared.shared():
            joined, now.seconds = shared.now(), 8
            assert shared.now() - joined == 3
        now.seconds = 9
        assert shared.now() == 6


class ScriptedPool:
    """Its pieces return their items' numbers at once, claiming to have taken `seconds`. Those `held` never end."""

    piece_seconds = (0.05, 2.0)

    def __init__(self, size, seconds, held=()):
        self.size, self.pieces, self._seconds, self._held = size, [], seconds, held

    def submit(self, _executable, _kernel, piece):
        self.pieces.append(items := range(*piece))
        future, counts = Future(), np.full(protocol.COUNTS, len(items))
        if not set(items) & set(self._held):
            future.set_result(Piece((np.array(items),), counts, self._seconds[list(items)].sum(), None))
        return future

    def finish(self, batch, tick=lambda: None, tasks=1):
        Dispatcher(self, None, tick, lambda: tasks).run(batch, None, len(self._seconds), 1, lambda *piece: piece)


def test_slow_simulations_are_handed_out_singly_and_quick_ones_are_not():
    seconds = np.random.default_rng(1).lognormal(np.log(0.25) - 0.5, 1, 2000)
    (slow := ScriptedPool(8, seconds)).finish(Batch(""))
    (quick := ScriptedPool(8, seconds / 1000)).finish(Batch(""))
    assert len(slow.pieces) == 2000
    assert len(quick.pieces) < 100


def test_a_task_cuts_its_batches_only_for_its_own_share_of_the_workers():
    seconds = np.full(2000, 1e-3)
    (alone := ScriptedPool(8, seconds)).finish(Batch(""))
    (among_others := ScriptedPool(8, seconds)).finish(batch := Batch(""), tasks=4)
    assert max(map(len, among_others.pieces)) > 4 * max(map(len, alone.pieces))
    assert batch.outputs()[0].tolist() == list(range(2000))


def test_a_checkpoint_keeps_the_simulations_that_overtook_a_straggler():
    seconds, batch = np.ones(30), Batch("")

    def tick():
        if batch.kept == 28:
            write_checkpoint(Path("kept.npz"), {}, batch)
            raise InterruptedRunError

    with pytest.raises(InterruptedRunError):
        ScriptedPool(4, seconds, held=[2, 17]).finish(batch, tick)
    assert batch.counts[0] == 2
    (pool := ScriptedPool(4, seconds)).finish(batch := read_checkpoint(Path("kept.npz")))
    assert pool.pieces == [range(2, 3), range(17, 18)]
    assert (batch.outputs()[0].tolist(), batch.counts[0]) == (list(range(30)), 30)


@pytest.mark.parametrize("kind", [LogReporter, LiveReporter])
def test_progress_and_warnings_name_their_own_task(kind, capsys):
    reporter, begun, told = kind(), [], []

    def task(number):
        reporter.begin(f"seed {number}")
        begun.append(number)
        wait_until(lambda: len(begun) == 2)
        reporter.progress({"step": number, "simulations": 1, "seconds": 1}, new_step=True)
        reporter.warning(f"Doubt {number}.")
        told.append(number)
        wait_until(lambda: len(told) == 2)
        reporter.end()

    other = threading.Thread(target=task, args=(2,))
    other.start()
    task(1)
    other.join()
    written = capsys.readouterr().err
    assert all(f"seed {n}: step {n}" in written and f"Doubt {n}. (seed {n})" in written for n in (1, 2))
