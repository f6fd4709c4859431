"""The law of one Euler step."""

import math

import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import InputError
from tests.support.harness import assert_mean
from tests.support.networks import Runner, generator, single

COUNT = 20_000


def stepped(text, states=None):
    """The states after one step of a half from time 3, by name, made in blocks."""
    runner, rng = Runner(text, [3, 3.5] if states is None else [2.5, 3, 3.5], max_dt=0.5), generator(1)
    given = np.zeros((len(runner.names), COUNT)) if states is None else np.array(states, float)
    blocks = np.array_split(given, math.ceil(given.shape[1] / 500), axis=1)
    after = np.hstack([runner.step(block, int(states is not None), rng)[0] for block in blocks])
    return dict(zip(runner.names, after, strict=True))


def assert_moments(values, law):
    assert_mean(values, law.mean())
    assert_mean((values - law.mean()) ** 2, law.var(), what="variance")


def test_exits_compete_in_a_multinomial_and_arrivals_wait_for_the_next_step():
    after = stepped("""
        compartments: {X: 200, A: 0, B: 0, C: 0, Never: 0, Later: 0, K: 4}
        reactions:
          a: X -> A at 0.3 * X
          onward: A -> Later at 1000 * A
          b: X + K -> B + K at 0.5 * K * X
          never: X -> Never at 0 * X
          c: X -> 2 C at 0.01 * X
        """)
    shares = np.array([0.3, 2.0, 0.01]) / 2.31 * -math.expm1(-2.31 * 0.5)
    counts = after["A"], after["B"], after["C"] / 2
    for values, share in zip(counts, shares, strict=True):
        assert_moments(values, stats.binom(200, share))
    assert_mean((counts[0] - 200 * shares[0]) * (counts[1] - 200 * shares[1]), -200 * shares[0] * shares[1])
    assert (after["X"] + sum(counts) == 200).all()
    assert not after["Never"].any()
    assert not after["Later"].any()


def test_other_reactions_are_poisson_and_never_overdraw():
    after = stepped("""
        compartments: {Born: 0, P: 7, D: 0, A: 9, B: 5, Gone: 0, AB: 0}
        reactions:
          birth: -> Born at 80
          pairing: 2 P -> D at 5
          binding: A + B -> AB at 1000
          loss: B -> Gone at B
        """)
    assert_moments(after["Born"], stats.poisson(40))
    assert_mean(after["D"], stats.poisson(2.5).expect(lambda k: np.minimum(k, 3)))
    assert (after["P"] + 2 * after["D"] == 7).all()
    assert_moments(after["Gone"], stats.binom(5, -math.expm1(-0.5)))
    assert not after["B"].any()
    assert (after["AB"] + after["Gone"] == 5).all()
    assert (after["A"] + after["AB"] == 9).all()


@pytest.mark.parametrize("sd", [0.2, 1.5])
def test_noise_is_gamma_with_the_variance_of_white_noise(sd):
    after = stepped(f"""
        compartments: {{Born: 0, X: 50, Calm: 0}}
        reactions:
          birth: {{change: -> Born, rate: 30, noise_sd: {sd}}}
          death: {{change: X ->, rate: 2 * X, noise_sd: {sd}}}
          calm: {{change: -> Calm, rate: 30, noise_sd: quiet}}
        quiet: 0
        """)
    shape = 0.5 / sd**2
    assert_moments(after["Born"], stats.nbinom(shape, shape / (shape + 15)))
    assert_mean(after["X"], 50 * (1 + 1 / shape) ** -shape)
    assert_mean((after["Born"] - 15) * after["X"], 0.0, what="the covariance of two noises")
    assert_moments(after["Calm"], stats.poisson(15))


def test_each_particle_has_its_own_rates_and_shares_those_of_the_time():
    text = """
        compartments: {X: 0, Y: 0}
        let: {season: 2 + sin(time), pull: season * X ^ 1.5 * exp(-X / 9)}
        reactions: {making: -> Y at pull + log(time)}
        """
    made = stepped(text, states=[[0, 4, 9] * 5000, [0] * 15_000])["Y"].reshape(-1, 3)
    for values, x in zip(made.T, (0, 4, 9), strict=True):
        assert_mean(values, 0.5 * ((2 + math.sin(3)) * x**1.5 * math.exp(-x / 9) + math.log(3)))


def test_a_single_path_has_the_same_law():
    runner, rng = single(300, "euler", [0, 0.1, 2, 5], {"max_dt": 10}, death="X -> at X"), generator(2)
    paths = np.array([runner.path(rng)[:, 0] for _ in range(1500)])
    for values, time in zip(paths.T, (0.1, 2, 5), strict=True):
        assert_moments(values, stats.binom(300, math.exp(-time)))


def test_events_reach_every_particle_before_it_moves():
    text = "{compartments: {X: 0}, reactions: {death: X -> at 0 * X}, events: [{at: 3, set: {X: X / 2}}]}"
    after = stepped(text, states=[[10, 40, 6]])
    assert after["X"].tolist() == [5, 20, 3]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ("-> X at 6 - X", "the rate of `bad` is -1 at time 3"),
        ("X -> at sqrt(6 - X)", "the rate of `bad` is not a number at time 3"),
        ("X -> at 1 / (7 - X)", "the rate of `bad` is inf at time 3"),
        ("{change: X ->, rate: X, noise_sd: 6 - X}", "the `noise_sd` of `bad` is -1 at time 3"),
    ],
)
@pytest.mark.parametrize("others", [1, 30])
def test_a_bad_rate_in_one_particle_names_its_reaction(bad, message, others):
    text = f"compartments: {{X: 0}}\nreactions:\n  birth: -> X at 1\n  bad: {bad}\n  death: X -> at X"
    with pytest.raises(InputError, match=message):
        stepped(text, states=[[1, 2, 7, *[3] * others]])


def test_a_run_that_explodes_is_stopped_and_leaves_the_others_alone():
    text = "{compartments: {X: 0, Y: 0}, reactions: {birth: -> X at X ^ 3, death: Y -> at Y}}"
    after = np.array(list(stepped(text, states=[[0, 1e6, 1e15, math.nan, 0], [0, 5, 5, math.nan, 0]]).values()))
    np.testing.assert_array_equal(after, [[0, math.nan, math.nan, math.nan, 0]] * 2)


@pytest.mark.parametrize(
    "law",
    [
        "{dist: poisson, mean: X / 3}",
        "{dist: negative_binomial, mean: X / 3, size: 2 + X}",
        "{dist: binomial, trials: X, chance: 0.4}",
        "{dist: rounded_normal, mean: X, sd: sqrt(X)}",
        "{dist: lognormal, log_mean: log(X + 1), log_sd: 0.3}",
        "X",
    ],
)
def test_a_block_is_weighed_as_its_particles_are(law):
    text = f"{{compartments: {{X: 0}}, reactions: {{death: X -> at 0 * X}}, observe: {{a: {law}}}, max_dt: 1}}"
    runner, states = Runner(text, [0, 1, 2], y=[4]), np.array([[0, 3, 4, 2000, math.nan] * 5])
    alone = [runner.step([[state]], 1, generator(1))[1][0] for state in states[0]]
    assert np.isfinite(alone).any()
    np.testing.assert_allclose(runner.step(states, 1, generator(1))[1], alone, rtol=1e-11)
