"""Warnings that a result is not what it seems: they come when they are true, and their advice can be followed."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import abcsmc
from abcsmc.algorithms.registry import ALGORITHMS, algorithm_named
from abcsmc.analysis import advice
from abcsmc.analysis.estimates import FALSE_ALARM, estimate
from abcsmc.analysis.posterior import load_posterior
from abcsmc.analysis.summary import summarise
from abcsmc.likelihoods.synthetic_check import NEAR_NORMAL
from abcsmc.numerics.normality import joint_skewness, normality
from abcsmc.numerics.pareto import pareto_k
from tests.support import GAUSSIAN, cli, experiment_of, fit, write
from tests.support.harness import assert_mean, assert_moments
from tests.support.small_runs import SAMPLERS, small_spec

OUTBREAK = """
import numpy as np

def simulate(rng, r0):
    susceptible, infected, total = 5000, 1, 0
    while infected > 0:
        infected = rng.binomial(susceptible, 1 - np.exp(-r0 * infected / 5000))
        susceptible -= infected
        total += infected
    return total, rng.binomial(total, 0.001)
"""


@pytest.fixture
def stored():
    return load_posterior(fit(GAUSSIAN).path)


def made_of(stored, draws, log_weights=None, tolerances=None):
    """A posterior with one seed for each row of independent `draws`."""
    (seed,), seeds = stored.seeds, []
    for i, own in enumerate(draws):
        log_weight = np.zeros(len(own)) if log_weights is None else log_weights[i]
        particles = {"theta": own, "log_weight": log_weight, "lineage": np.arange(len(own))[:, None]}
        ending = replace(seed.ending, seed=i, tolerance=tolerances[i] if tolerances else 0.1)
        seeds.append(replace(seed, ending=ending, groups={"particles": particles}))
    return replace(stored, seeds=seeds)


def test_seeds_that_differ_in_spread_alone_disagree(stored):
    draws = np.random.default_rng(1).standard_normal((4, 1000))
    assert summarise(made_of(stored, draws))["warnings"] == []
    (warning,) = summarise(made_of(stored, draws * [[1], [1], [1], [1.4]]))["warnings"]
    assert warning.startswith("The seeds disagree on the spread of theta by more than Monte Carlo error")


def test_seeds_that_agree_are_seldom_said_not_to(stored):
    samples = np.random.default_rng(1).standard_t(2, (300, 4, 200))
    alarms = sum(estimate(made_of(stored, draws), "theta").seeds_disagree for draws in samples)
    assert alarms <= stats.binom.ppf(0.999, len(samples), 2 * FALSE_ALARM)


def test_tolerances_that_differ_bring_a_warning_only_where_it_shows(stored):
    draws, tolerances = np.random.default_rng(1).standard_normal((6, 1000)), [4, 4, 4, 5, 9, 9]
    harmless = summarise(made_of(stored, draws, tolerances=tolerances))
    assert harmless["warnings"] == [] and "from 4 to 9, so the table mixes" in harmless["notes"][0]
    sds = np.array([[0.85], [0.85], [0.85], [0.86], [0.96], [0.96]])
    (warning,) = summarise(made_of(stored, draws * sds, tolerances=tolerances))["warnings"]
    assert "spread of theta, because they ended at tolerances from 4 to 9" in warning


def test_real_runs_at_different_tolerances_are_told_apart():
    spec = {
        "model": "poisson",
        "data": [2, 3, 5, 6, 7, 7, 7, 8, 9, 12],
        "prior": {"theta": {"dist": "gamma", "shape": 1, "rate": 0.1}},
    }
    seeds = []
    for seed, tolerance in enumerate([4, 4, 12, 12]):
        run = fit(spec | {"algorithm": {"name": "smc_abc", "tolerance": tolerance}}, seeds=[seed])
        seeds += load_posterior(run.path).seeds
    summary = summarise(replace(load_posterior(run.path), seeds=seeds))
    assert "from 4 to 12 and so do not share one target" in summary["warnings"][0]
    assert summary["log_evidence"] is None


def test_seeds_with_distances_of_their_own_are_told(stored):
    posterior = made_of(stored, np.random.default_rng(1).standard_normal((2, 1000)))
    first, second = posterior.seeds
    basis = second.ending.evidence_basis
    metric, kernel, _, groups = basis["distance"]
    ending = replace(second.ending, evidence_basis=basis | {"distance": [metric, kernel, [2.7, 1.0], groups]})
    summary = summarise(replace(posterior, seeds=[first, replace(second, ending=ending)]))
    assert "do not share one target" in summary["warnings"][0] and summary["log_evidence"] is None


@pytest.mark.parametrize("shape", [-0.5, 0.2, 0.5, 1.0])
def test_pareto_k_finds_the_shape(shape):
    """Over any threshold these are generalised Pareto again. The fit counts 10 more values, of shape 0.5."""
    samples = stats.genpareto(shape).rvs((40, 10_000), random_state=1)
    assert_mean([pareto_k(weights) for weights in samples], (300 * shape + 10 * 0.5) / 310)


def test_pareto_k_of_weights_without_a_tail():
    assert pareto_k(np.ones(1000)) is None and pareto_k(np.arange(1.0, 50)) is None
    assert pareto_k(np.repeat([1.0, 2, 3, 50], [900, 70, 29, 1])) is None
    assert pareto_k(np.exp(-np.arange(1000.0))) > 1


def test_a_tail_that_a_few_weights_carry_is_flagged(stored):
    """Draws from N(0, 1) weighted to N(0, sd²) have weights with k = 1 - 1/sd²."""
    draws = np.random.default_rng(1).standard_normal((8, 5000))
    light, heavy = (summarise(made_of(stored, draws, draws**2 * (1 - sd**-2) / 2)) for sd in (1.1, 5))
    assert light["pareto_k"] < 0.3 and light["warnings"] == []
    assert 0.7 < heavy["pareto_k"] < 1.1
    assert any(f"Pareto k is {heavy['pareto_k']:.2f}" in warning for warning in heavy["warnings"])


def with_spec(stored, **spec):
    (seed,) = stored.seeds
    return replace(stored, seeds=[replace(seed, origin=replace(seed.origin, spec=seed.origin.spec | spec))])


def default_settings(name):
    return {"name": name} | {key: field.default for key, field in algorithm_named(name).Settings.model_fields.items()}


@pytest.mark.parametrize("name", SAMPLERS)
def test_advice_names_only_settings_that_the_algorithm_has_and_algorithms_that_the_model_can_run(stored, name):
    settings, spec = default_settings(name), small_spec(name)
    posterior = with_spec(stored, algorithm=settings)
    if name == "piecewise_abc":
        spec["model"] = {"file": str(write("model.py", "def next_value(rng, previous, survival, arrivals): return 1"))}
    model = experiment_of(spec).model
    usable = {other for other in ALGORITHMS if algorithm_named(other).needs.met_by(model)}
    for_chains = (advice.for_stuck_chains, advice.for_slow_chains)
    for remedy in for_chains if "iterations" in settings else (advice.for_small_sample, advice.for_heavy_weights):
        named = set(re.findall(r"`(\w+)", text := remedy(posterior)))
        assert named <= {*settings, *usable} - {name}, text
        assert "tolerance" in settings or "tolerance" not in text


def test_a_table_is_not_told_to_simulate(stored):
    posterior = with_spec(stored, algorithm=default_settings("rejection"), model={"table": "simulations.csv"})
    assert advice.for_heavy_weights(posterior) == "Add simulations to the table."


@pytest.mark.parametrize(
    ("likelihood", "text"),
    [("exact", "Run more seeds."), ("filter", "Raise `filter_particles`."), ("steered", "Raise `group_size`.")],
)
def test_tempering_is_told_only_of_its_own_likelihoods_size(stored, likelihood, text):
    posterior = with_spec(stored, algorithm=default_settings("tempered_smc") | {"likelihood": likelihood})
    assert advice.for_heavy_weights(posterior) == text


def test_an_algorithm_of_a_later_release_gets_advice_that_suits_any(stored):
    assert advice.for_small_sample(with_spec(stored, algorithm={"name": "unheard_of"})) == "Run more seeds."


def test_normality_is_as_its_scale_says():
    rng = np.random.default_rng(1)
    count = 100_000
    shapes = rng.normal(1e200, 1e199, count), rng.random(count), rng.exponential(size=count), rng.integers(0, 2, count)
    found = normality(np.column_stack([*shapes, np.full(count, 3.0)]))
    np.testing.assert_allclose(found, [1, 3 / np.pi, 0.816, 2 / np.pi, np.nan], atol=0.01)


def test_normal_margins_do_not_hide_a_joint_shape_and_a_sum_is_harmless():
    x, y, z = np.random.default_rng(1).standard_normal((3, 300))
    assert normality(np.column_stack([x, y, x + y])).min() > 0.97
    assert normality(np.column_stack([x, np.where(z > 1.3, y, x)])).max() < 0.85


def test_joint_skewness_is_0_for_a_normal_and_sees_a_curve():
    rng = np.random.default_rng(1)
    assert_mean([joint_skewness(rng.standard_normal((200, 6)) @ rng.random((6, 6))) for _ in range(100)], 0)
    x, y = rng.standard_normal((2, 600))
    assert joint_skewness(np.column_stack([x, y, x + y])) == pytest.approx(joint_skewness(np.column_stack([x, y])))
    assert joint_skewness(np.column_stack([x, x + 0.1 * x**2 + 0.02 * y])) > 6


def test_normal_summaries_pass_the_check_within_the_budget():
    algorithm = {"name": "synthetic_likelihood", "group_size": 30}
    result = fit(GAUSSIAN | {"algorithm": algorithm, "budget": {"simulations": 200_000}})
    assert result.summary["notes"] == [NEAR_NORMAL] and result.summary["warnings"] == []
    assert result.summary["simulations"] <= 200_000


@pytest.mark.long
def test_summaries_with_two_modes_are_not_taken_for_normal():
    """The outbreak may die out, and a Gaussian across both outcomes is six times too wide."""
    prior = {"r0": {"dist": "uniform", "low": 0.2, "high": 2}}
    spec = {"model": {"file": str(write("model.py", OUTBREAK))}, "data": [2900, 3], "prior": prior}
    for algorithm in ({"name": "synthetic_likelihood", "iterations": 200}, {"name": "tempered_smc", "particles": 200}):
        summary = fit(spec | {"algorithm": algorithm}).summary
        assert any("far from normal at the posterior (summary_1" in warning for warning in summary["warnings"])
    right = fit(spec | {"algorithm": {"name": "smc_abc", "tolerance": 10}})
    assert_moments(right, "r0", 1.498, 0.031, reference_draws=400, rounding=0.0005)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"algorithm": {"name": "rejection", "simulations": 2000, "tolerance": 50}}, "still close to the prior"),
        ({"data": [-4.0, 6.0] * 10}, "does not reproduce the data"),
    ],
)
def test_run_gives_the_cheap_warnings_of_the_report(changes, warning):
    finished = cli("run", write("spec.yaml", GAUSSIAN | changes))
    assert finished.status == 0 and warning in finished.err
    with pytest.warns(UserWarning, match=warning):
        abcsmc.run(GAUSSIAN | changes, out="again", progress=False)


def test_a_good_run_has_no_warning():
    assert "warning" not in cli("run", write("spec.yaml", GAUSSIAN)).err
