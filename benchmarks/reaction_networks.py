"""Networks of reactions on one core: their filter against pypomp, and `exact` against rebop."""

import itertools
from contextlib import closing

import numpy as np

from abcsmc.execution.pools import ThreadPool
from abcsmc.likelihoods.particle_filter import filter_by_row, filter_for
from abcsmc.models.running.session import borrow_session
from benchmarks.environments import run_peer
from benchmarks.epidemics import epidemic
from benchmarks.figures import Figure, ratio
from benchmarks.mass_action import NETWORKS
from benchmarks.ours import network_model, on_cores
from benchmarks.timing import stopwatch
from tests.support.harness import assert_within_error

OUR_REPEATS, THEIR_REPEATS = 12, 3


def _assert_alike(ours, theirs, what):
    """Both sides have the same law, so our many repeats give the spread."""
    error = np.std(ours, ddof=1) * (1 / len(ours) + 1 / len(theirs)) ** 0.5
    assert_within_error(np.mean(theirs), np.mean(ours), error, what)


def _epidemic_model(problem):
    times = [problem.week * (row + 1) for row in range(len(problem.cases))]
    return network_model(problem.network, problem.point, times, {"cases": problem.cases})


def _our_filter(name):
    problem = epidemic(name)
    (model, theta), seconds, estimates = _epidemic_model(problem), [], []
    with on_cores(1), borrow_session(model.executable) as session:
        for seed, size in enumerate([10] + [problem.particles] * OUR_REPEATS):  # the first compiles
            with stopwatch() as times:
                (totals,), _ = session.execute(
                    filter_by_row, seed, 0, 1, theta, filter_for(model, guided=False, size=size)
                )
            seconds.append(times["cpu_seconds"])
            estimates.append(totals[0, -1])
    return seconds[1:], estimates[1:]


def euler():
    """CPU time of one filter on synthetic measles counts. pypomp runs in single precision, with approximate draws."""
    for name in ("town", "city"):
        (seconds, estimates), theirs = _our_filter(name), run_peer("pypomp_epidemics", name=name, repeats=THEIR_REPEATS)
        _assert_alike(estimates, theirs["log_likelihoods"], f"pypomp's log-likelihood of the {name}")
        title = f"The {name}, {len(epidemic(name).cases)} weeks, {epidemic(name).particles:,} particles"
        yield (ours := Figure(f"{title}: abcsmc", np.reshape(seconds, (THEIR_REPEATS, -1)).mean(axis=1).tolist(), " s"))
        yield (other := Figure(f"{title}: pypomp", theirs["cpu_seconds"], " s"))
        yield ratio(f"The {name}, against pypomp", other, ours)


def filter_cores():
    """Wall time of one filter of the town, with 20,000 particles, on one core and on two."""
    (model, theta), seconds, estimates = _epidemic_model(epidemic("town")), {1: [], 2: []}, {1: [], 2: []}
    record = filter_for(model, guided=False, size=20_000)
    for seed, cores in itertools.product(range(6), seconds):  # the first seed compiles
        with on_cores(cores), closing(ThreadPool(cores)) as pool, stopwatch() as times:
            piece = pool.submit(model.executable, filter_by_row, (seed, 0, 1, theta, record)).result()
        seconds[cores].append(times["seconds"])
        estimates[cores].append(piece.outputs[0][0, -1])
    assert estimates[1] == estimates[2]
    yield ratio("Two cores against one", Figure("", seconds[1][1:]), Figure("", seconds[2][1:]))


def _our_events(network):
    """Our time includes counting the events, and rebop's does not."""
    network, seconds, events = network.counting(), [], []
    point = {f"k{i}": constant for i, (constant, _, _) in enumerate(network.reactions)}
    reactions = {
        f"r{i}": f"{' + '.join(left)} -> {' + '.join(right)} at {' * '.join([f'k{i}', *left])}"
        for i, (_, left, right) in enumerate(network.reactions)
    }
    block = {"compartments": network.first, "reactions": reactions, "observe": {"cases": "Events"}, "method": "exact"}
    model, theta = network_model(block, point, [network.until / 2, network.until], {"cases": [0, 0]})
    with on_cores(1):
        for seed in range(1 + OUR_REPEATS):  # the first compiles
            with stopwatch() as times:
                events.append(model.simulate(theta, seed)["cases"][-1])
            seconds.append(times["cpu_seconds"])
    return np.array(seconds[1:]), np.array(events[1:])


def gillespie():
    """Events in a second of CPU time, by `method: exact` and by rebop's Python package."""
    for name, network in NETWORKS.items():
        (seconds, events), theirs = _our_events(network), run_peer("rebop_events", name=name, repeats=OUR_REPEATS)
        _assert_alike(events, theirs["events"], "rebop's count of events")
        yield (ours := Figure(f"{name}: abcsmc", list(events / seconds / 1e6), " million"))
        rates = np.divide(theirs["events"], theirs["cpu_seconds"]) / 1e6
        yield (other := Figure(f"{name}: rebop", list(rates), " million"))
        yield ratio(f"{name}, against rebop", ours, other, 1.5)
