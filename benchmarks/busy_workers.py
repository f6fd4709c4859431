"""How well a run's seeds fill many workers, and two cores."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path

import abcsmc
from abcsmc.execution.clock import working_time
from abcsmc.execution.pools import ThreadPool
from abcsmc.execution.reporter import Reporter
from abcsmc.execution.signals import Interruption
from abcsmc.execution.studies import Plan
from abcsmc.spec.study import load_study
from benchmarks.environments import environment, run_peer
from benchmarks.figures import Figure
from benchmarks.ours import bundled, checked_ess, new_folder, on_cores, run_seeds
from tests.support import assert_same_draws
from tests.support.abc_tasks import EXACT
from tests.support.harness import assert_moments

WORKERS, PARTICLES, TOLERANCE, DATA = 64, 300, 0.35, [1, 0.5]
SEEDS = (1, 2, 3, 4)
A_MEAN, A_SD, _ = EXACT["ridge"]
_FLAT = {"dist": "uniform", "low": -5, "high": 5}
SLEEPING = {
    "model": {"file": str(Path(__file__).with_name("sleeping_ridge.py"))},
    "data": DATA,
    "prior": {"a": _FLAT, "b": _FLAT},
    "algorithm": {"name": "smc_abc", "particles": PARTICLES, "tolerance": TOLERANCE},
}


class TimedPool(ThreadPool):
    def __init__(self, size):
        super().__init__(size)
        self.futures = []

    def submit(self, *arguments):
        self.futures.append(future := super().submit(*arguments))
        return future


def _percent_busy(seeds):
    """Of the whole run, with its trial of the model and the writing of its results, and without compiling."""
    plan = Plan(load_study(SLEEPING, seeds=seeds), out := new_folder())
    with closing(TimedPool(WORKERS)) as pool:
        started = working_time()
        assert not plan.run(pool, Reporter(), Interruption())
        seconds = working_time() - started
    assert_moments(abcsmc.load(out), "a", A_MEAN, A_SD, least_ess=100)
    return 100 * sum(future.result().seconds for future in pool.futures) / (WORKERS * seconds)


def busy_workers():
    """The share of the time that 64 workers are busy, on a simulator that sleeps for a lognormal time."""
    environment("pyabc")
    settings = {"workers": WORKERS, "particles": PARTICLES, "tolerance": TOLERANCE, "data": DATA}
    # These runs sleep nearly all the time, so they can be made side by side.
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        together = processes.submit(_percent_busy, SEEDS)
        alone = [processes.submit(_percent_busy, [seed]) for seed in SEEDS]
        peer = run_peer("pyabc_sleeping", cores=2, **settings)
    yield Figure("One seed", [each.result() for each in alone], "%", at_least=70)
    yield Figure("Four seeds", [together.result()], "%", at_least=90)
    checked_ess(peer["a"], peer["weights"], A_MEAN, A_SD)
    yield Figure("pyABC, one seed", [100 * peer["slept"] / (WORKERS * peer["seconds"])], "%")


def _timed(spec, cores):
    out, started = new_folder(), time.perf_counter()
    with on_cores(cores):
        result = abcsmc.run(spec, out=out, seeds=SEEDS, workers=cores, progress=False)
    return result, time.perf_counter() - started


def _speed_up(spec):
    (alone, slower), (shared, faster) = _timed(spec, 1), _timed(spec, 2)
    assert_same_draws(alone, shared)
    return slower / faster


def seeds_on_two_cores():
    """Four seeds of a shipped config on two cores against one, by the wall time of the whole run and its summary."""
    for title, name, runs in (("Tuberculosis", "tuberculosis", 3), ("PMMH on nutria", "nutria", 5)):
        run_seeds(spec := bundled(name), SEEDS[:1], 2)  # so that nothing is left to compile
        yield Figure(title, [_speed_up(spec) for _ in range(runs)], "×", at_least=1.85)
