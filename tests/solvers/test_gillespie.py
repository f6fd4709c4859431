"""Gillespie's method against exact distributions, and the faults that it shares with the ODE solver."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from abcsmc.errors import InputError
from tests.support.harness import assert_mean
from tests.support.networks import Runner, generator, single


def test_exact_follows_rates_that_vary_in_time():
    """Arrivals that each leave independently are Poisson in number."""
    arrival = "-> X at 2 * (1 + sin(3 * time)) + 300 * (1 < time < 1.01)"
    runner, rng = single(0, "exact", [0, 2], arrival=arrival, loss="X -> at time * X"), generator(3)

    def stays(t):
        return np.exp((t * t - 4) / 2)

    mean = quad(lambda t: 2 * (1 + np.sin(3 * t)) * stays(t), 0, 2)[0] + 300 * quad(stays, 1, 1.01)[0]
    counts = np.array([runner.path(rng)[0, 0] for _ in range(5000)])
    assert_mean(counts, mean)
    assert_mean(counts <= 1, stats.poisson.cdf(1, mean))


@pytest.mark.parametrize("size", [3, 40])
def test_a_chain_of_any_length_is_multinomial_in_a_block_of_particles(size):
    reactions = {f"r{i}": f"X{i} -> X{i + 1} at where(time < 1, 1, 3) * X{i}" for i in range(size - 1)}
    runner, rng = (
        Runner("{}", [0, 2], compartments={f"X{i}": 9 * (not i) for i in range(size)}, reactions=reactions),
        generator(4),
    )
    states = np.hstack([runner.step(np.zeros((size, 500)), 0, rng)[0] for _ in range(8)])
    assert (states.sum(axis=0) == 9).all()
    for counts, chance in zip(states, stats.poisson.pmf(range(min(size - 1, 8)), 4), strict=False):
        assert_mean(counts, 9 * chance)
        assert_mean(counts == 0, (1 - chance) ** 9)


@pytest.mark.parametrize("method", ["exact", "ode"])
def test_an_explosion_is_stopped(method):
    assert np.isnan(single(5, method, [0, 5, 6], {"max_events": 500}, growth="-> X at X^2").path()).all()


@pytest.mark.parametrize("method", ["exact", "ode"])
@pytest.mark.parametrize(
    ("reaction", "words"),
    [
        ("X -> at -1e-6 * X", "the rate of `bad` is -3e-06 at time 0"),
        ("-> X at 1 - time", "the rate of `bad` is -"),
        ("X -> at log(-X)", "the rate of `bad` is not a number"),
        ("X -> at 50", "`bad` overdrew X"),
    ],
)
def test_a_bad_reaction_is_named(method, reaction, words):
    with pytest.raises(InputError, match=words):
        single(3, method, [0, 10], good="X -> at 1e-9 * X", bad=reaction).path()


def test_a_run_that_takes_too_long_is_stopped():
    with pytest.raises(InputError, match="it did not finish"):
        single(0, "exact", [0, 1], {"max_events": 10**15, "timeout": 0.01}, flood="-> X at 1e14").path()
