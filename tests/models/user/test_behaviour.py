"""The trial of a user's model before sampling, and draws from the global generators."""

import os
import signal
import subprocess
import sys
from contextlib import closing
from multiprocessing import Pipe
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from abcsmc.execution import driver
from abcsmc.models import protocol
from abcsmc.models.running import worker as worker_module
from abcsmc.models.running.session import borrow_session, close_sessions
from abcsmc.models.running.worker import Worker
from abcsmc.models.user.behaviour import plan_probe, try_behaviour
from abcsmc.results.reading import read_file
from abcsmc.tables.source import load_table
from tests.support import GAUSSIAN, assert_same_draws, cli, experiment_of, fit, write
from tests.support.harness import Exact, assert_posterior

pytestmark = pytest.mark.long

QUICK = GAUSSIAN | {"algorithm": {"name": "rejection", "simulations": 200, "tolerance": 1e6}}
HEADER = """
import random
import numpy as np
from numpy.random import default_rng
START, OWN, CACHE = np.zeros(1), default_rng(1), {}
"""
WALK = """
def initial(rng):
    return {initial}
def transition(rng, state, theta):
    return state + theta * {step}
def log_observation(y, state):
    return -0.5 * (y - state) ** 2 - 0.5 * np.log(2 * np.pi)
def log_transition(next_state, state, theta):
    return -0.5 * ((next_state - state) / theta) ** 2 - np.log(abs(theta))
"""
PIECEWISE = {"name": "piecewise_abc", "tolerance": 1}
SERIES = [1.76, -1.18, -1.15, -1.06, -0.64, -1.57, -2.39, -3.78, -4.43, 0.42, -0.36, -1.76]


@pytest.fixture(autouse=True)
def _end_workers():
    yield
    close_sessions()


def spec_of(source, compiled=False, **blocks):
    return QUICK | {"model": {"file": str(write("model.py", HEADER + source)), "compile": compiled}} | blocks


def simulator(body):
    return f"def simulate(rng, theta):\n    {body}"


def findings(spec, routine=protocol.SUMMARISE):
    experiment = experiment_of(spec)
    probe = plan_probe(experiment.model.definition, experiment.prior.table, routine)
    with borrow_session(experiment.model.executable) as session:
        return session.execute(try_behaviour, probe)[0][0].tolist()


def assert_says(warnings, phrase):
    assert [phrase in warning for warning in warnings] == [True] * bool(phrase), warnings


@pytest.mark.parametrize(
    ("body", "phrase"),
    [
        ("np.random.seed(42); return np.random.normal(theta)", "reseeds itself: it calls `np.random.seed`"),
        ("random.seed(1); return rng.normal(theta) + random.random()", "reseeds itself: it calls `random.seed`"),
        ("return default_rng(3).normal(theta)", "reseeds itself: it calls `default_rng`"),
        ("return np.random.RandomState(3).normal(theta)", "has no noise"),
        ("x = START; x += rng.normal(theta); return x", "keeps state between calls: it changes `START`"),
        ("return OWN.normal(theta)", "keeps state between calls: it changes `OWN`"),
        ("return default_rng().normal(theta)", "cannot be repeated"),
        ("np.random.seed(rng.integers(2**32)); return np.random.normal(theta)", ""),
        ("return CACHE.setdefault(theta, theta**2) + np.random.normal()", ""),
        ("return float(np.random.random() < 1e-9)", ""),
    ],
)
def test_what_is_said_of_a_simulator(body, phrase):
    assert_says(findings(spec_of(simulator(body))), phrase)


@pytest.mark.parametrize(
    ("script", "phrase"),
    [("echo $1", "has no noise"), ("echo $$", "cannot be repeated"), ("echo $2", ""), ("echo 0", "")],
)
def test_what_is_said_of_a_command(script, phrase):
    assert_says(findings(QUICK | {"model": {"command": ["sh", "-c", script, "-", "{theta}", "{seed}"]}}), phrase)


@pytest.mark.parametrize(
    ("source", "algorithm", "phrase"),
    [
        ("def steered(rng, theta):\n    return -theta**2", "dc_abc", ""),
        ("def steered(rng, theta):\n    return -default_rng(1).normal(theta)**2", "tempered_smc", "reseeds"),
        ("def next_value(rng, previous, theta):\n    return previous + theta", PIECEWISE, "has no noise"),
        (WALK.format(initial="0.0", step="1.0"), "pmmh", ""),
        (WALK.format(initial="0.0", step="default_rng(1).normal()"), "pmmh", "reseeds"),
        (WALK.format(initial="0.0", step="OWN.normal()"), "hybrid_mh", "it changes `OWN`"),
    ],
    ids=["exact", "steered", "next_value", "fixed-path", "filter", "sweep"],
)
def test_the_functions_that_the_algorithm_uses_are_tried(source, algorithm, phrase):
    spec = spec_of(source, data=SERIES, algorithm=algorithm)
    assert_says(findings(spec, experiment_of(spec).sampler.problem.routine), phrase)


def test_a_compiled_model_without_noise_runs_and_check_and_every_seed_say_what_its_spread_means():
    spec = write("spec.yaml", spec_of(simulator("return 2 * theta"), compiled=True))
    checked = cli("check", spec)
    assert checked.status == 0
    assert "has no noise" in checked.err
    fit(spec, seeds=[1, 2], out="out")
    for seed in (1, 2):
        (result,) = read_file(Path(f"out/seed-{seed}.h5"))
        assert_says(result.ending.warnings, "spread is set by the tolerance")


def test_the_trial_changes_neither_draws_nor_counts(monkeypatch):
    spec = spec_of(simulator("return rng.normal(theta) + np.random.normal()"))
    tried = fit(spec, workers=1)
    monkeypatch.setattr(driver, "behaviour_warnings", lambda *_: [])
    assert_same_draws(tried, fit(spec, workers=1))
    assert tried.summary["simulations"] == 200


def test_a_failure_in_the_trial_is_left_to_the_run():
    assert findings(spec_of(simulator("raise ValueError"))) == []


def test_the_members_of_a_group_draw_afresh_from_the_global_generators():
    algorithm = {"name": "rejection", "group_size": 4, "simulations": 6000, "tolerance": 0.3}
    result = fit(spec_of(simulator("return np.random.normal(theta, 1.0)"), algorithm=algorithm), workers=1)
    # Members that were all alike would all match or all miss, and give equal weights.
    assert len(set(result.particles["log_weight"].round(9))) > 2
    assert_posterior(result, "theta", Exact.of(stats.norm(0.5 / 1.015, np.sqrt(1.03 / 2.03))), least_ess=200)


@pytest.mark.parametrize("draw", ["np.random.normal()", "random.gauss()", "stats.norm.rvs()", "compiled()"])
def test_every_call_on_a_stream_is_fresh_and_can_be_repeated(draw):
    imports = {
        "stats.norm.rvs()": "from scipy import stats\n",
        "compiled()": "import numba\ncompiled = numba.njit(lambda: np.random.normal() + random.gauss(0, 1))\n",
    }
    model = experiment_of(spec_of(imports.get(draw, "") + simulator(f"return {draw}"))).model
    worker = Worker(model.program)

    def draws():
        stream = np.random.default_rng(1).integers(2**63, size=8).astype(np.uint64)
        request = protocol.Request(protocol.SUMMARISE, stream, np.zeros(1), np.zeros(1), 0, np.inf)
        for _ in range(300):
            request = worker.ask(request, model.executable.context, None).after
            yield request.io[0]

    with closing(worker):
        first, second = list(draws()), list(draws())
    assert first == second
    assert len(set(first)) == 300
    assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 4 / np.sqrt(300)


def test_an_initial_state_from_a_global_generator_follows_the_latent_stream():
    model = experiment_of(spec_of(WALK.format(initial="np.random.normal()", step="1.0"), data=SERIES)).model

    def start(main, latent):
        stream = np.array([main << 40] * 4 + [latent << 40] * 4, np.uint64)
        request = protocol.Request(protocol.PATH_DENSITY, stream, np.ones(1), np.zeros(13), 1, np.inf)
        return worker.ask(request, model.executable.context, None).after.io[0]

    with closing(Worker(model.program)) as worker:
        assert start(1, 5) == start(2, 5) != start(1, 6)


def test_a_filter_that_draws_from_np_random_has_the_exact_evidence():
    times, grid = np.arange(1, 13), np.linspace(1.0025, 1.4975, 100)
    covariances = (q**2 * np.minimum.outer(times, times) + np.eye(12) for q in grid)
    exact = np.log(np.mean([stats.multivariate_normal(cov=each).pdf(SERIES) for each in covariances]))
    spec = spec_of(
        WALK.format(initial="0.0", step="np.random.normal()"),
        data=SERIES,
        prior={"theta": {"dist": "uniform", "low": 1, "high": 1.5}},
        algorithm={"name": "tempered_smc", "particles": 200, "filter_particles": 50, "moves": 1, "alpha": 0.5},
    )
    summary = fit(spec, workers=1).summary
    assert abs(summary["log_evidence"] - exact) < 4 * summary["log_evidence_error"] < 0.45


def test_a_worker_outlasts_a_scheduler_s_warnings():
    model = experiment_of(spec_of("import os\n" + simulator("return float(os.getpid())"))).model
    (pid,) = model.simulate(np.zeros(1), 1).values()
    for number in (signal.SIGUSR1, signal.SIGUSR2, signal.SIGHUP, signal.SIGTERM):
        os.killpg(int(pid[0]), number)
        assert list(model.simulate(np.zeros(1), 1).values()) == [pid]


def test_a_worker_whose_parent_hangs_up_at_its_start_leaves_in_silence():
    near, far = Pipe()
    near.close()
    with far:
        command = [sys.executable, "-c", worker_module._START, str(far.fileno()), "0"]
        assert subprocess.run(command, pass_fds=[far.fileno()], capture_output=True).stderr == b""


def test_the_data_s_warnings_are_stored(monkeypatch):
    def doubtful(*arguments):
        table = load_table(*arguments)
        table.warnings.append("A doubt about the data.")
        return table

    monkeypatch.setattr("abcsmc.spec.experiment.load_table", doubtful)
    assert_says(fit(QUICK).summary["warnings"], "A doubt about the data.")
