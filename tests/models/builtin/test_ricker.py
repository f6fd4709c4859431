import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from abcsmc.errors import InputError
from abcsmc.models import protocol
from abcsmc.models.builtin.ricker import model as ricker
from abcsmc.models.builtin.ricker import summaries as ricker_summaries
from abcsmc.models.running.runtime import call_once
from abcsmc.models.running.session import borrow_session
from tests.support import DATA, cli, fit, write
from tests.support.harness import assert_mean, assert_moments, assert_within_error
from tests.support.ricker import TRUTH, model_of, plain_paths, spec_of

pytestmark = pytest.mark.long

SHORT = str(DATA / "ricker_synthetic_50.csv")
THETA = np.array(list(TRUTH.values()))


def some_series(count=20, length=60):
    rng = np.random.default_rng(1)
    sizes = plain_paths(rng, rng.uniform(2, 5, count), 0.3, 10, length, count)
    return rng.poisson(10 * sizes).astype(float)


def test_wood_summaries_meet_numpy():
    observed, *others = some_series()
    regression = ricker_summaries.difference_regression(observed)
    x = np.sort(np.diff(observed)) - np.diff(observed).mean()
    for y in (observed, *others):
        centred, u, steps = y - y.mean(), y**0.3 - np.mean(y**0.3), np.sort(np.diff(y))
        expected = [
            y.mean(),
            np.sum(y == 0),
            *np.correlate(centred, centred, "full")[len(y) - 1 :][:6] / len(y),
            *np.linalg.lstsq(np.column_stack([x, x**2, x**3]), steps - steps.mean())[0],
            *np.linalg.lstsq(np.column_stack([u[:-1], u[:-1] ** 2]), u[1:])[0],
        ]
        np.testing.assert_allclose(ricker_summaries.wood(y, regression), expected, rtol=1e-7, atol=1e-12)


def turning_width(counts):
    x, y = np.log1p(np.unique(np.column_stack([counts[:-1], counts[1:]]), axis=0)).T

    def misfit(turn):
        return np.linalg.lstsq(np.column_stack([np.ones(len(x)), x, np.maximum(x - turn, 0)]), y)[1][0]

    return np.ptp(y[np.abs(x - min(np.unique(x)[1:-1], key=misfit)) <= 0.065 * np.ptp(x)])


def test_candidate_summaries_meet_numpy():
    for y in some_series():
        runs = [len(run) for run in "".join("0" if count == 0 else " " for count in y).split()]
        crashes = np.log1p(y[:-1][(y[:-1] > 10) & (y[1:] == 0)].tolist() or [10])
        zeros, maximum, mean = np.sum(y == 0), y.max(), y.mean()
        crash = crashes.max(), crashes.min(), np.ptp(crashes)
        expected = [np.mean(runs or [0]), zeros, maximum, *crash, turning_width(y), mean]
        np.testing.assert_allclose(ricker_summaries.candidates(y, 10.0), expected, atol=1e-12)
        np.testing.assert_allclose(ricker_summaries.chosen(y), [zeros, maximum, mean])


@pytest.mark.parametrize("series", [[0] * 6, [7] * 6, [0, 9] * 3, [0, 0, 0, 0, 0, 1]])
def test_summaries_of_degenerate_series_are_finite(series):
    y = np.array(series, float)
    assert np.isfinite(ricker_summaries.wood(y, ricker_summaries.difference_regression(y))).all()
    assert np.isfinite(ricker_summaries.candidates(y, 1.0)).all()


def test_the_simulator_meets_a_plain_one():
    rng, model = np.random.default_rng(1), model_of([0] * 20, burn_in=3)
    plain = rng.poisson(10 * plain_paths(rng, 3.8, 0.3, 3, 20, 20_000))
    ours = np.array([model.simulate(THETA, key)["count"] for key in range(3000)])
    for statistic in (lambda y: y[:, 0], lambda y: y.max(1), lambda y: (y[:, 1:] * y[:, :-1]).sum(1)):
        assert_mean(statistic(ours), statistic(plain).mean(), stats.sem(statistic(plain)))


def test_simulated_data_are_read_back():
    simulated = model_of(SHORT).simulate(THETA, 1)
    again = model_of(simulated)
    np.testing.assert_array_equal(again.definition.data, simulated["count"])
    # As its header says. Later on, chaos has magnified the last bit of each rounding.
    np.testing.assert_array_equal(again.definition.data[:20], model_of(SHORT).definition.data[:20])
    assert again.observed.tolist() == list(ricker_summaries.chosen(simulated["count"]))


def test_each_filter_proposal_gives_the_likelihood_of_a_count():
    """The mean weight of a first step is P(count), so it checks the burn-in, the transition and the density."""
    sizes, count = plain_paths(np.random.default_rng(1), 3.8, 0.3, 2, 1, 200_000)[:, 0], 50_000
    for y in (0, 3):
        exact = np.exp(special.xlogy(y, 10 * sizes) - 10 * sizes - math.lgamma(y + 1))
        for routine in (protocol.BOOTSTRAP_STEP, protocol.GUIDED_STEP):
            io = np.random.default_rng(2).standard_normal(4 * count)
            with borrow_session(model_of([y, 1], burn_in=2).executable) as session:
                session.execute(call_once, 1, routine, THETA, io, 0)
            assert_mean(np.exp(io[2 * count : 3 * count]), exact.mean(), stats.sem(exact))


def assert_recovers(result, least_ess):
    """For log_r and phi, the truth is within 3 posterior sds, and the posterior is much narrower than the prior."""
    found = result.summary["parameters"]
    assert min(found[name]["ess"] for name in TRUTH) > least_ess
    for name, prior_sd in (("log_r", 4 / math.sqrt(12)), ("phi", math.sqrt(7.5))):
        assert abs(found[name]["mean"] - TRUTH[name]) < 3 * found[name]["sd"], name
        assert found[name]["sd"] < 0.4 * prior_sd, name


def assert_same_means(first, second):
    for name in TRUTH:
        one, other = first.summary["parameters"][name], second.summary["parameters"][name]
        assert_within_error(one["mean"], other["mean"], math.hypot(one["mcse"], other["mcse"]), name)


def test_dc_abc_and_gimh_agree_and_recover_the_truth_with_or_without_the_conjugate_proposal(monkeypatch):
    dc_abc = spec_of(SHORT, {"name": "dc_abc", "proposal": "adaptive", "group_size": 16, "simulations": 30_000})
    # Near a sigma of 1 the steered weights have so heavy a tail that one of them can outweigh a whole sample.
    dc_abc["prior"] = dc_abc["prior"] | {"sigma": dc_abc["prior"]["sigma"] | {"high": 0.6}}
    gimh = dc_abc | {"algorithm": {"name": "gimh", "iterations": 2000, "group_size": 32}}
    conjugate, chains = fit(dc_abc), fit(gimh)
    define = ricker.define
    monkeypatch.setattr(ricker, "define", lambda *arguments: replace(define(*arguments), proposes=None))
    plain = fit(dc_abc)
    for result in (conjugate, chains, plain):
        assert_recovers(result, 400)
    assert_same_means(conjugate, chains)
    assert_same_means(conjugate, plain)
    evidences = [
        (result.summary["log_evidence"], result.summary["log_evidence_error"]) for result in (conjugate, plain)
    ]
    assert_within_error(evidences[0][0], evidences[1][0], math.hypot(evidences[0][1], evidences[1][1]), "evidence")


def test_synthetic_likelihood_finds_two_parameters_and_warns_of_woods_summaries():
    """Its sigma is about 0.16, a third of the exact posterior's, which must not pass in silence."""
    # The shipped config's group size. With half of it, a chain can stick on one lucky estimate.
    algorithm = {"name": "synthetic_likelihood", "chains": 2, "iterations": 1000, "burn_in": 300, "group_size": 200}
    result = fit(spec_of(SHORT, algorithm, summaries="wood"))
    assert_recovers(result, 50)
    assert any("far from normal" in warning for warning in result.summary["warnings"])


def test_pmmh_meets_the_reference_posterior():
    """From 12,000 iterations of pmmh. The prior's sigma, 0.39 +/- 0.25, is far outside these bounds."""
    algorithm = {"name": "pmmh", "chains": 2, "iterations": 1500, "burn_in": 300, "filter_particles": 400}
    result = fit(spec_of(SHORT, algorithm))
    for name, (mean, sd) in {"log_r": (3.924, 0.181), "sigma": (0.482, 0.147), "phi": (9.638, 0.460)}.items():
        assert_moments(result, name, mean, sd, least_ess=300, reference_draws=2400, rounding=0.0005)


def test_pmmh_recovers_the_truth_across_gaps():
    counts = model_of(SHORT).definition.data.copy()
    counts[[7, 30]] = np.nan
    algorithm = {"name": "pmmh", "chains": 2, "iterations": 1200, "burn_in": 300, "filter_particles": 400}
    result = fit(spec_of(counts, algorithm))
    assert_recovers(result, 50)
    sigma = result.summary["parameters"]["sigma"]
    assert sigma["q2.5"] > 0.15, "the prior has 18% below this, and the counts rule it out"
    assert sigma["q2.5"] < TRUTH["sigma"] < sigma["q97.5"]


@pytest.mark.parametrize("algorithm", ["dc_abc", "gimh", "smc_abc", "synthetic_likelihood"])
def test_other_methods_name_the_row_of_a_missing_count(algorithm):
    spec = spec_of([4, 0, None, 9], {"name": algorithm}) | {"budget": {"simulations": 1000}}
    finished = cli("check", write("spec.yaml", spec))
    assert finished.status == 2
    assert "Row 3" in finished.err


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, 2.5], {}, "item 2.*whole"),
        ([1, -2], {}, "item 2.*at least 0"),
        ([1, 2, 3], {"summaries": "wood"}, "6 or more counts"),
        ([1, 2, 3], {"cut_level": 10}, "cut_level"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        model_of(data, **options)


@pytest.mark.parametrize("summaries", ["candidates", "wood"])
def test_only_the_chosen_summaries_are_steered(summaries):
    assert not model_of(SHORT, summaries=summaries).offers(protocol.STEER)


def test_a_huge_proposal_without_weight_leaves_the_sd_alone():
    """For so short a series, some paths are so low that phi is proposed above 1e200."""
    result = fit(spec_of([0, 0, 15, 10, 10, 5, 4, 4], {"name": "dc_abc", "simulations": 20_000}))
    weights, phi = np.exp(result.particles["log_weight"]), result.particles["phi"]
    assert phi.max() > 1e200
    variance = np.cov(phi[weights > 0], aweights=weights[weights > 0], ddof=0)
    assert result.summary["parameters"]["phi"]["sd"] == pytest.approx(math.sqrt(variance))
