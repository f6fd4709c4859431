"""Small specs, and ways to stop a run at a chosen moment without a real signal."""

import signal
import time
from contextlib import closing
from pathlib import Path

import psutil

from abcsmc.errors import InterruptedRunError
from abcsmc.execution.pools import ThreadPool
from abcsmc.execution.reporter import Reporter
from abcsmc.execution.signals import Interruption
from abcsmc.execution.studies import Plan
from abcsmc.spec.study import load_study
from tests.support import GAUSSIAN, write

QUICK = GAUSSIAN | {"algorithm": {"name": "rejection", "simulations": 3000, "particles": 150}}

# A Python model that waits, once it has made `HELD_AFTER` calls in a process, for as long as the file `gate` exists.
GATED_MODEL = """
import os, pathlib, time
from noise import noise

HELD_AFTER = 120
calls = 0

def simulate(rng, theta, gate):
    global calls
    calls += 1
    if calls > HELD_AFTER and os.path.exists(gate):
        pathlib.Path(f"{gate}-reached-by-{os.getpid()}").touch()
        while os.path.exists(gate):
            time.sleep(0.01)
    return theta + noise(rng)
"""


def gated_spec(**changes):
    """Writes the model into ./model. The gate is open until the test makes the file `gate`."""
    write("model/noise.py", "def noise(rng):\n    return rng.normal()\n")
    model = {"file": str(write("model/gated.py", GATED_MODEL)), "compile": False, "gate": str(Path("gate").resolve())}
    return QUICK | {"model": model, "algorithm": {"name": "rejection", "simulations": 800, "particles": 100}} | changes


def at_the_gate():
    """The processes that have been held."""
    return [int(path.name.rpartition("-")[2]) for path in Path().glob("gate-reached-by-*")]


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.03)
    return found


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class FinePool(ThreadPool):
    """Cuts even a quick batch into many pieces, and calls `on_piece` with the number of each."""

    piece_seconds = (0.0, 10.0)

    def __init__(self, size, on_piece=lambda number: None):
        super().__init__(size)
        self.pieces, self.futures, self._on_piece = 0, [], on_piece

    def submit(self, *arguments):
        self.pieces += 1
        self._on_piece(self.pieces)
        self.futures.append(super().submit(*arguments))
        return self.futures[-1]

    def simulations(self):
        return sum(int(future.result().counts[0]) for future in self.futures)


def plan_of(spec, out, **options):
    return Plan(load_study(spec), Path(out), **options)


def run_on(pool, spec, out):
    with closing(pool):
        assert not plan_of(spec, out).run(pool, Reporter(), Interruption())
    return pool


def interrupt(spec, out, *, pieces=None, steps=None, workers=2, received=signal.SIGTERM, **options):
    """Run until so many pieces have been handed out, or steps made. Returns the error, or None if it finished."""
    interruption, made = Interruption(), []

    def on_piece(number):
        if number == pieces:
            interruption.signal = received

    class Counter(Reporter):
        def progress(self, row, *, new_step):
            made.extend([row] * new_step)
            if len(made) == steps:
                interruption.signal = received

    with closing(FinePool(workers, on_piece)) as pool:
        try:
            assert not plan_of(spec, out, **options).run(pool, Counter(), interruption)
        except InterruptedRunError as error:
            return error
    return None
