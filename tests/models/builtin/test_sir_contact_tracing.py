import math

import numpy as np
import pytest
import yaml
from scipy import stats

from abcsmc.errors import InputError
from abcsmc.models import protocol
from abcsmc.models.builtin import sir_contact_tracing
from tests.support import CONFIGS, DATA, assert_same_draws, experiment_of, fit
from tests.support.harness import assert_mean

pytestmark = pytest.mark.long

SMALL = {"mu1": 0.1, "lambda1": 0.03, "lambda2": 0.3, "lambda3": 0.2, "c": 2.0}
COUNTS = {"screening": [1, 2, 3, 2], "tracing": [0, 1, 2, 3]}


def spec_of(data=COUNTS, algorithm=None, **options):
    return {
        "model": {"name": "sir_contact_tracing", "susceptibles": 40, "infectives": 5, **options},
        "data": data,
        "prior": {name: {"dist": "uniform", "low": 0, "high": 2 * value} for name, value in SMALL.items()},
        "algorithm": algorithm or {"name": "rejection", "simulations": 100},
    }


def model_of(data=COUNTS, **options):
    return experiment_of(spec_of(data, **options)).model


def plain_epidemic(rng, frequency, period, mu1, lambda1, lambda2, lambda3, c):
    """The published algorithm: the bound counts every detection, and every event sums over their times."""
    susceptibles, infectives, time, times, detections = 40, 5, 0.0, [], np.zeros((4, 2))
    while infectives:
        others = np.cumsum([lambda1 * susceptibles, mu1, lambda2]) * infectives
        bound = others[-1] + lambda3 * infectives * len(times)
        time += rng.exponential(1 / bound)
        if time >= 4 * period:
            break
        leads = sum(math.exp(-c * (time - then)) for then in times)
        tracing = lambda3 * infectives * leads / (infectives + leads if frequency else 1)
        event = np.searchsorted([*others, others[-1] + tracing], rng.random() * bound)
        if event == 0:
            susceptibles, infectives = susceptibles - 1, infectives + 1
        elif event < 4:
            infectives -= 1
        if event in (2, 3):
            times.append(time)
            detections[int(time / period), event - 2] += 1
    return [infectives, *detections.ravel()]


@pytest.mark.parametrize(("tracing", "period", "lambda3"), [("mass_action", 1.0, 0.2), ("frequency", 0.7, 1.5)])
def test_the_simulator_meets_the_plain_one(tracing, period, lambda3):
    rates, rng = SMALL | {"lambda3": lambda3}, np.random.default_rng(1)
    model, theta = model_of(tracing=tracing, period=period), np.array(list(rates.values()))
    plain = np.array([plain_epidemic(rng, tracing == "frequency", period, **rates) for _ in range(1500)])
    ours = np.array([model.collect(protocol.SUMMARISE, theta, protocol.SIMULATED_OUTCOME, key) for key in range(5000)])
    for power in (1, 2):
        for found, expected in zip(ours.T**power, plain.T**power, strict=True):
            assert_mean(found, expected.mean(), stats.sem(expected))


def test_the_distance_is_the_larger_l1_distance_of_the_cumulative_curves():
    result = fit(spec_of(algorithm={"name": "rejection", "simulations": 500, "particles": 50}, period=0.5))
    curves = 0.5 * np.cumsum(list(COUNTS.values()), axis=1)
    np.testing.assert_array_equal(model_of(period=0.5).observed, curves.ravel())
    gaps = np.abs(result.particles["summaries"].reshape(-1, 2, 4) - curves)
    np.testing.assert_allclose(result.particles["distance"], gaps.sum(axis=2).max(axis=1))


@pytest.mark.parametrize(
    "algorithm",
    [
        {"name": "rejection", "simulations": 20_000, "tolerance": 0.3, "group_size": 2},
        {"name": "rejection", "simulations": 20_000, "tolerance": 0.1, "kernel": "gaussian", "bandwidths": [1, 2]},
        {"name": "smc_abc", "particles": 100, "tolerance": 0.3, "group_size": 2},
    ],
)
def test_giving_up_changes_no_draw(algorithm):
    """Naming the distance turns giving up off. With a period of 0.1, ties at the tolerance meet rounding."""
    spec = spec_of({"screening": [0, 1, 0, 1], "tracing": [0, 0, 1, 0]}, algorithm, period=0.1)
    assert_same_draws(fit(spec), fit(spec | {"algorithm": algorithm | {"distance": "manhattan"}}))


def test_it_gives_up_only_beyond_the_limit_and_always_there():
    curves = np.cumsum(np.transpose(list(COUNTS.values())), axis=0, dtype=float)

    def detections(seed, limit):
        rng = np.random.default_rng(seed)
        return sir_contact_tracing.simulate(rng, *SMALL.values(), 40, 5, False, 1.0, curves, limit)[0]

    for seed in range(300):
        whole = detections(seed, math.inf)
        distance = np.abs(whole.cumsum(axis=0) - curves).sum(axis=0).max()
        np.testing.assert_array_equal(detections(seed, distance), whole)
        assert np.isnan(detections(seed, distance - 0.5)).any()


@pytest.mark.parametrize("periods", [1, 2, 4])
def test_simulated_data_are_read_back(periods):
    model = model_of({route: counts[:periods] for route, counts in COUNTS.items()})
    theta = np.array(list(SMALL.values()))
    summaries = model.collect(protocol.SUMMARISE, theta, protocol.SIMULATED_SUMMARIES, 3)[1:]
    assert summaries.any()
    np.testing.assert_array_equal(model_of(model.simulate(theta, 3)).observed, summaries)


def test_columns_are_found_by_name():
    swapped = {"Year": [1, 2, 3, 4], "Traced": COUNTS["tracing"], "Screened": COUNTS["screening"]}
    np.testing.assert_array_equal(model_of(swapped).definition.data, model_of().definition.data)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"a": [1, 5], "b": [3, 4]}, "Name them `screening` and `tracing`"),
        ({"screening": [30, 5], "tracing": [3, 40]}, "78 detections, among only 45"),
        ({"screening": [1, None], "tracing": [3, 4]}, "item 2.*missing"),
    ],
)
def test_bad_data_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        model_of(data)


def test_the_posterior_covers_the_true_rates_and_undetected_count():
    spec = yaml.safe_load((CONFIGS / "contact_tracing.yaml").read_text(encoding="utf-8"))
    spec |= {"data": str(DATA / "contact_tracing_synthetic.csv"), "seeds": [1]}
    spec["algorithm"] |= {"particles": 300, "tolerance": 300}
    draws = fit(spec).posterior
    truth = {"mu1": 1e-5, "lambda1": 4e-7, "lambda2": 0.15, "lambda3": 1e-3, "c": 1, "undetected": 845}
    for name, value in truth.items():
        low, high = np.quantile(draws[name], [0.025, 0.975])
        assert low < value < high, name
        if name in ("lambda1", "lambda2", "undetected"):
            assert high < 4 * low, name
