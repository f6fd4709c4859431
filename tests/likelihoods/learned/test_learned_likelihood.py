"""Against exact answers. The ESS includes the error of the fit, so the harness tests that too."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import abcsmc
from abcsmc.execution.checkpoints import read_checkpoint
from abcsmc.likelihoods.learned import checks, fitting
from abcsmc.likelihoods.learned.likelihood import Learned
from tests.support import GAUSSIAN, cli, fit, write
from tests.support.execution import FinePool, interrupt, run_on
from tests.support.harness import Exact, assert_evidence, assert_moments, assert_posterior

AWKWARD = """
import math
import numpy as np

def simulate(rng, rate, boxes):
    if rng.random() > math.exp(-rate / 2):
        return np.full(6, np.nan)
    count = rng.poisson(20.0 * boxes)
    size = 1e-6 * rate * math.exp(0.6 * rng.normal())
    rain = rng.exponential() if rng.random() < rate / (1 + rate) else 0.0
    return np.array([count, size, rain, 7.0, 3 * count + rain, rng.standard_cauchy()])
"""
OUTBREAK = """
import math

def simulate(rng, r0):
    susceptible, infected = 5000, 1
    while infected > 0:
        infected = rng.binomial(susceptible, 1 - math.exp(-r0 * infected / 5000))
        susceptible -= infected
    return 5000 - susceptible, rng.binomial(5000 - susceptible, 0.001)
"""
RATES, BOXES = np.linspace(0.001, 15, 6000), np.arange(1, 9)


def gaussian(simulations, **changes):
    algorithm = {"name": "learned_likelihood", "draws": 2000}
    return GAUSSIAN | {"algorithm": algorithm, "budget": {"simulations": simulations}} | changes


def awkward(data, simulations):
    prior = {"rate": {"dist": "gamma", "shape": 2, "rate": 1}, "boxes": {"dist": "integer", "low": 1, "high": 8}}
    return gaussian(simulations, model={"file": str(write("awkward.py", AWKWARD))}, data=data, prior=prior)


def made_in(folder):
    return read_checkpoint(Path(folder, "checkpoints/seed-1.npz")).state.made


def failed_checks(result):
    (ending,) = abcsmc.analysis.posterior.load_posterior(result.path).endings
    assert len(ending.checks) == 4
    failed = [check for check in ending.checks if not check["passed"]]
    assert all(check["finding"] in result.summary["warnings"] for check in failed)
    return {check["subject"]: check["finding"] for check in failed}


@pytest.mark.long
def test_a_gaussian_posterior_and_its_evidence():
    result = fit(gaussian(1500))
    assert_posterior(result, "theta", Exact.of(stats.norm(0.5, math.sqrt(0.5))), least_ess=200)
    assert_evidence(result, stats.norm(0, math.sqrt(2)).logpdf(1))
    assert len(np.unique(result.posterior["theta"])) == 2000
    assert result.summary["simulations"] == 1500
    assert result.summary["parameters"]["theta"]["ess"] < 1500
    assert (result.summary["warnings"], result.summary["stopped_short"]) == ([], False)


@pytest.mark.long
def test_failures_counts_zeros_skew_heavy_tails_and_redundant_summaries():
    result = fit(awkward([72, 1.5e-6, 0, 7, 216, 0.3], 6000))
    likelihood = np.exp(-RATES / 2) * stats.norm(np.log(RATES), 0.6).pdf(math.log(1.5)) / (1 + RATES)
    assert_posterior(result, "rate", Exact(RATES, stats.gamma(2).pdf(RATES) * likelihood), least_ess=100)
    probability = stats.poisson(20 * BOXES).pmf(72)
    assert np.mean(result.posterior["boxes"] == 4) == pytest.approx(probability[3] / probability.sum(), abs=0.08)
    assert not failed_checks(result)
    assert [note.rpartition(": ")[2] for note in result.summary["notes"]] == ["summary_4.", "summary_5."]


@pytest.mark.long
def test_an_outbreak_that_may_die_out():
    """The reference is from rejection ABC."""
    model, prior = {"file": str(write("outbreak.py", OUTBREAK))}, {"r0": {"dist": "uniform", "low": 0.2, "high": 2}}
    result = fit(gaussian(2000, model=model, data=[2900, 3], prior=prior))
    assert_moments(result, "r0", 1.498, 0.031, least_ess=50, reference_draws=500, rounding=0.0005)
    assert not result.summary["warnings"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([400, 1.5e-6, 0, 7, 1200, 0.3], "summary_1 is 400, where they ran from"),
        ([72, 1.5e-6, 0, 8, 216, 0.3], "summary_4 is 8 in the data and 7 in the simulations"),
    ],
)
def test_data_that_the_model_cannot_give_bring_a_warning(data, cause):
    assert cause in failed_checks(fit(awkward(data, 900)))["Whether the model can give the data"]


@pytest.mark.long
def test_the_other_checks_see_a_bad_fit_and_the_report_shows_them(monkeypatch):
    def spoiled(*arguments):
        """Too sharp, and with a mean that differs between the fits and is far from right."""
        learned: Learned = full_fit(*arguments)
        for number in range(fitting.FITS):
            network = learned.densities.network(number, 1)
            biases = network.matrices[-1][-1].reshape(network.shape.components, -1)
            biases[:, 1:3] += [-6 - 0.4 * number, 1.0]
        return learned

    full_fit = fitting.full_fit
    monkeypatch.setattr("abcsmc.likelihoods.learned.estimator.full_fit", spoiled)
    result = fit(gaussian(600), out="spoiled")
    subjects = {"Held-out simulations", "Agreement between fits"}
    assert subjects <= set(failed_checks(result))
    assert result.summary["parameters"]["theta"]["ess"] < 15
    assert cli("report", "spoiled", "--simulate-for", "0").status == 0
    assert all(subject in Path("spoiled/report.html").read_text() for subject in subjects)


@pytest.mark.long
def test_a_larger_budget_builds_on_the_simulations_made():
    fit(gaussian(300), out="grown")
    before = made_in("grown")
    pool = run_on(FinePool(2), gaussian(450), "grown")
    assert (pool.simulations(), abcsmc.load("grown").summary["simulations"]) == (150, 450)
    np.testing.assert_array_equal(made_in("grown").summaries[:300], before.summaries)


@pytest.mark.long
def test_a_round_that_was_cut_short_is_kept_for_a_larger_budget():
    assert interrupt(gaussian(300), "cut", pieces=3, workers=1)
    (batch,) = read_checkpoint(Path("cut/checkpoints/seed-1.npz")).batches
    assert 0 < batch.done < 150
    assert run_on(FinePool(2), gaussian(320), "cut").simulations() == 320 - batch.done


def test_too_few_simulations_are_refused_and_kept():
    finished = cli("run", write("few.yaml", gaussian(20)), "--out", "few")
    assert finished.status
    assert "20 of 20 simulations succeeded" in finished.err
    assert [batch.done for batch in read_checkpoint(Path("few/checkpoints/seed-1.npz")).batches] == [20]


def test_mass_away_from_the_simulations_fails_its_check():
    rng = np.random.default_rng(1)
    taught, draws = rng.normal(size=(2, 1000, 2)).astype(np.float32)
    near = np.ones(1000, bool)
    assert checks._support(taught, near, 0.7 * draws).passed
    draws[:100] += 8
    assert not checks._support(taught, near, 0.7 * draws).passed


def test_short_gaps_between_the_few_successes_in_a_tail_are_no_guess():
    rng = np.random.default_rng(1)
    taught = np.append(rng.uniform(0, 3, 3000), np.arange(-1, 0, 0.1)).astype(np.float32)[:, None]
    assert checks._support(taught, np.ones(len(taught), bool), rng.uniform(-1, 3, (1000, 1)).astype(np.float32)).passed
