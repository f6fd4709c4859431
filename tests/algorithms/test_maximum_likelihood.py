"""Maxima and profiles against least squares, and against Kalman's filter."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats

from abcsmc.errors import InputError
from abcsmc.sampling.maximum.adjusted_profile import adjusted_profile
from abcsmc.sampling.maximum.noisy_profiles import NoisyProfile
from abcsmc.sampling.maximum.search import Ends, Peak
from tests.support import MODELS, cli, experiment_of, fit, write
from tests.support.kalman import kalman
from tests.support.normal_rows import ROWS, SEEN

CUT = stats.chi2.ppf(0.95, 1) / 2
X = np.arange(12.0)
Y = 2 + 0.5 * X + np.random.default_rng(1).normal(0, 0.7, len(X))
WIDE = {"dist": "normal", "mean": 0, "sd": 10}
LINE = {
    "model": {"file": str(MODELS / "line.py")},
    "data": Y.tolist(),
    "prior": {"level": WIDE, "slope": WIDE, "sd": {"dist": "exponential", "rate": 1}},
}
DESIGN = np.vander(X, 2, increasing=True)
BEST, (SQUARES,) = np.linalg.lstsq(DESIGN, Y)[:2]
SD = np.sqrt(SQUARES / len(X))
TOP = stats.norm.logpdf(Y, DESIGN @ BEST, SD).sum()


def maximise(spec, **options):
    return spec | {"algorithm": {"name": "maximum_likelihood", "starts": 6, **options}}


def interval(summary, name):
    return list(summary["parameters"][name]["profile"].values())


def linear_interval(weights):
    spread = np.sqrt(weights @ np.linalg.inv(DESIGN.T @ DESIGN) @ weights * SQUARES * np.expm1(2 * CUT / len(X)))
    return [weights @ BEST - spread, weights @ BEST + spread]


def ends_of(profile, peak, low, high):
    return [optimize.brentq(lambda x: profile(x) - profile(peak) + CUT, peak, end) for end in (low, high)]


def test_a_line_has_the_estimates_and_the_profiles_of_least_squares():
    derived = {"later": "level + 20 * slope", "variance": "sd ^ 2", "growth": "exp(later)"}
    summary = fit(maximise(LINE | {"derived": derived}, profile=["slope", "sd", *derived])).summary
    rows = summary["parameters"]
    assert [rows[name]["estimate"] for name in ("level", "slope", "sd")] == pytest.approx([*BEST, SD], rel=1e-4)
    assert (summary["log_likelihood"], summary["aic"]) == pytest.approx((TOP, 6 - 2 * TOP))
    assert (summary["log_likelihood_error"], summary["starts"]["at_best"], summary["warnings"]) == (0, 6, [])
    of_sd = ends_of(lambda sd: stats.norm.logpdf(Y, DESIGN @ BEST, sd).sum(), SD, 0.01, 10)
    assert interval(summary, "slope") == pytest.approx(linear_interval(np.array([0, 1])), rel=1e-3)
    assert interval(summary, "later") == pytest.approx(linear_interval(np.array([1, 20])), rel=1e-3)
    assert np.log(interval(summary, "growth")) == pytest.approx(linear_interval(np.array([1, 20])), rel=1e-3)
    assert interval(summary, "sd") == pytest.approx(of_sd, rel=1e-3)
    assert interval(summary, "variance") == pytest.approx(np.square(of_sd), rel=2e-3)
    # An sd from 4,000 draws has a relative error of 1.1%.
    assert rows["slope"]["sd"] == pytest.approx(SD / np.sqrt(len(X) * X.var()), rel=0.045)
    assert "normal approximation" in summary["notes"][0]


def test_the_mode_is_that_of_the_parameter_on_its_own_scale():
    """A Jacobian would move it."""
    summary = fit(maximise(ROWS | {"prior": {"theta": {"dist": "exponential", "rate": 2}}}, prior=True)).summary
    assert summary["parameters"]["theta"]["estimate"] == pytest.approx(mode := SEEN.mean() - 2 / len(SEEN), rel=1e-5)
    assert summary["log_likelihood"] == pytest.approx(stats.norm.logpdf(SEEN, mode).sum(), rel=1e-5)
    assert summary["aic"] is None


def test_an_estimate_at_a_bound_has_an_open_end():
    spec = ROWS | {"prior": {"theta": {"dist": "uniform", "low": -5, "high": 1}}}
    summary = fit(maximise(spec, profile="theta")).summary
    low = optimize.brentq(lambda x: np.diff(stats.norm.logpdf(SEEN, [[x], [1]]).sum(axis=1))[0] - CUT, -5, 1)
    assert interval(summary, "theta") == [pytest.approx(low, abs=1e-3), None]
    (warning,) = summary["warnings"]
    assert "bound of the prior for theta" in warning


def test_a_profile_finds_its_way_back_from_a_plateau():
    """The rate's estimate is ten decades above its interval's end, and the floor runs off to its own bound."""
    wide = {"dist": "log_uniform", "low": 1e-5, "high": 1e10}
    prior = {"rate": wide, "floor": wide, "theta": "rate / (1 + rate) / (1 + floor)"}
    summary = fit(maximise(ROWS | {"prior": prior}, profile=["rate", "floor"], starts=20)).summary
    low = optimize.brentq(lambda x: np.diff(stats.norm.logpdf(SEEN, [[x], [1]]).sum(axis=1))[0] - CUT, -5, 1)
    assert interval(summary, "rate") == [pytest.approx(low / (1 - low), rel=0.01), None]
    assert interval(summary, "floor") == [None, pytest.approx(1 / low - 1, rel=0.01)]


def test_a_ridge_is_not_identified_though_its_product_is():
    positive = {"dist": "log_uniform", "low": 0.01, "high": 100}
    spec = ROWS | {"prior": {"a": positive, "b": positive, "theta": "a * b"}}
    summary = fit(maximise(spec, profile=["a", "theta"])).summary
    assert [text[:21] for text in summary["warnings"]] == ["Not identified: a, b."]
    assert interval(summary, "a")[1] is None
    assert interval(summary, "theta") == pytest.approx(stats.norm.interval(0.95, SEEN.mean(), 0.5), abs=2e-3)


def test_the_interval_spans_two_peaks_and_one_start_is_warned_of():
    spec = ROWS | {"prior": {"root": {"dist": "normal", "mean": 0, "sd": 1}, "theta": "root ^ 2"}}
    summary = fit(maximise(spec, profile=["root"], starts=20)).summary
    reach = np.sqrt(stats.norm.ppf(0.975, SEEN.mean(), 0.5))
    assert interval(summary, "root") == pytest.approx([-reach, reach], abs=1e-3)
    assert summary["warnings"][0].startswith("Not identified: root.")
    assert fit(maximise(spec, starts=1)).summary["warnings"][0].startswith("Only 1 of 1 starts")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"profile": ["thet"]}, "neither a free parameter nor a derived quantity"),
        ({"derived": {"two": "2"}}, {"profile": ["two"]}, "depends on no free parameter"),
        ({}, {"passes": 5}, "no filter runs"),
        ({"prior": {"theta": {"dist": "poisson", "mean": 2}}}, {}, "whole number"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(InputError, match=message):
        _ = experiment_of(maximise(ROWS | change, **options)).sampler


def test_a_profile_can_be_added_and_is_dropped_if_its_formula_changes():
    spec = ROWS | {"derived": {"twice": "2 * theta"}}
    fit(maximise(spec), out="out")
    summary = fit(maximise(spec, profile=["twice"]), out="out").summary
    assert interval(summary, "twice") == pytest.approx(stats.norm.interval(0.95, 2 * SEEN.mean(), 1), abs=2e-3)
    summary = fit(maximise(spec | {"derived": {"twice": "3 * theta"}}, profile=["twice"]), out="out").summary
    assert "profile" not in summary["parameters"]["twice"]
    assert "has changed since it was profiled" in summary["warnings"][0]


@pytest.mark.long
def test_the_commands_rank_by_aic_and_draw_the_profiles():
    fit(write("line.yaml", maximise(LINE, profile=["slope"]) | {"seeds": [1, 2]}), out="line")
    fit(write("flat.yaml", maximise(LINE | {"prior": LINE["prior"] | {"slope": 0}})), out="flat")
    (ranking,) = json.loads(cli("compare", "flat", "line", "--json").out)["aic_rankings"]
    flat = stats.norm.logpdf(Y, Y.mean(), Y.std()).sum()
    assert [row["aic_difference"] for row in ranking["runs"]] == pytest.approx([0, 2 * (TOP - flat) - 2])
    assert "Ranked by AIC" in cli("compare", "flat", "line").out
    assert "12 of 12 starts" in cli("summary", "line/posterior.h5").out
    assert "profile_low,profile_high" in cli("summary", "line", "--csv").out
    assert cli("report", "line").status == 0
    assert {"starts", "profiles"} <= {path.stem for path in Path("line/figures").iterdir()}


def test_noise_widens_an_adjusted_interval_as_the_formula_says():
    places, rng = np.linspace(-3, 3, 25), np.random.default_rng(2)
    exact = adjusted_profile(places, -(places**2) / 2)
    assert [exact.low, exact.high] == pytest.approx(stats.norm.interval(0.95), abs=1e-3)
    fits = [adjusted_profile(places, rng.normal(-(places**2) / 2, 0.5)) for _ in range(12)]
    # The peak's place has the error of a line's slope through the 18 nearest points, with their weights.
    weights = np.clip(1 - np.abs(places / 2.25) ** 3, 0, None) ** 3
    variance = 0.25 * np.sum((weights * places) ** 2) / np.sum(weights * places**2) ** 2
    added = np.median([each.smoothed.max() - each.cut for each in fits]) - CUT
    assert added == pytest.approx(CUT * variance, rel=0.6)  # each has 12 degrees of freedom, and a noisy curvature


@pytest.mark.long
def test_iterated_filtering_meets_kalman():
    rng, states = np.random.default_rng(3), [4.0]
    for _ in range(49):
        states.append(0.7 * states[-1] + 1 + rng.normal(0, 3))
    data = rng.normal(2 * np.array(states), 5)
    model = """
        import numpy as np

        def initial(rng): return rng.normal(4.0, 3.0)
        def transition(rng, state, theta, drift): return theta * state + drift + rng.normal(0.0, 3.0)
        def log_observation(y, state): return -0.5 * ((y - 2 * state) / 5) ** 2 - np.log(5 * np.sqrt(2 * np.pi))
        """
    prior = {"theta": {"dist": "uniform", "low": -1, "high": 1.5}, "drift": WIDE}
    spec = {"model": {"file": str(write("model.py", model))}, "data": data.tolist(), "prior": prior}
    summary = fit(maximise(spec, starts=4, profile=["theta"])).summary

    def exactly(theta, drift):
        """The first state takes a step before it is seen."""
        return kalman(data, theta, 4 * theta + drift, 3 * np.hypot(1, theta), drift=drift).log_likelihood

    def profile(theta):
        """The log-likelihood is quadratic in the drift."""
        bend, slope, level = np.polyfit([-1, 0, 1], exactly(np.full(3, theta), np.arange(-1, 2)), 2)
        return level - slope**2 / (4 * bend)

    peak = optimize.minimize_scalar(lambda theta: -profile(theta), bounds=(-1, 1.5)).x
    theta, drift = (summary["parameters"][name]["estimate"] for name in prior)
    there, exact = exactly(theta, drift), ends_of(profile, peak, -1, 1.5)
    assert profile(peak) - there < 0.05
    assert abs(summary["log_likelihood"] - there) < 4 * summary["log_likelihood_error"]
    # The smoothed heights have errors under 0.1, and an error of 0.4 moves an end by a twentieth of the width.
    assert interval(summary, "theta") == pytest.approx(exact, abs=0.05 * (exact[1] - exact[0]))
    assert not summary["warnings"]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_plateau_does_not_move_the_end_on_the_other_side(sign):
    """A parabola in a share, seen on its logit, levels off above the cut as the share nears 1."""
    places = np.concatenate([np.linspace(-0.6, 3, 18), np.linspace(4, 17, 12)])
    heights = np.random.default_rng(4).normal(-0.5 * ((special.expit(places) - 0.8) / 0.15) ** 2, 0.1)
    found = adjusted_profile(sign * places, heights)
    closed, level = (found.low, found.high)[::sign]
    # The heights' error of 0.1 is 0.008 in the share there.
    assert special.expit(sign * closed) == pytest.approx(0.8 - 1.96 * 0.15, abs=0.025)
    assert np.isnan(level)


@pytest.mark.long
@pytest.mark.parametrize(("seed", "truth", "name"), [(19, (0.7, 1), "theta"), (1, (0.5, 0.3), "step")])
def test_a_noisy_profile_that_levels_off_at_a_bound_meets_kalman(seed, truth, name):
    rng, states = np.random.default_rng(seed), [0.0]
    for _ in range(40):
        states.append(truth[0] * states[-1] + rng.normal(0, truth[1]))
    data = rng.normal(states[1:], 1)
    model = """
        def initial(rng): return 0.0
        def transition(rng, state, noise, theta, step): return theta * state + step * noise
        def log_observation(y, state): return -0.5 * (y - state) ** 2
        """
    prior = {"theta": {"dist": "uniform", "low": -1, "high": 1}, "step": {"dist": "uniform", "low": 0, "high": 4}}
    spec = {"model": {"file": str(write("model.py", model))}, "data": data.tolist(), "prior": prior}
    summary = fit(maximise(spec, starts=4, profile=[name])).summary
    grids = {"theta": np.linspace(-1, 1, 201), "step": np.linspace(0, 4, 401)}
    theta, step = np.meshgrid(*grids.values(), indexing="ij")
    mean = variance = heights = 0 * theta
    for y in data:
        mean, total = theta * mean, theta**2 * variance + step**2 + 1
        heights = heights + stats.norm.logpdf(y, mean, np.sqrt(total))
        mean, variance = y - (y - mean) / total, 1 - 1 / total
    falls = heights.max() - heights.max(axis=int(name == "theta"))
    assert min(falls[[0, -1]]) < CUT + 1
    # A point's error is about 0.15, and the top's and the end's both count.
    for end, at_bound in zip(interval(summary, name), falls[[0, -1]], strict=True):
        assert at_bound < CUT + 0.45 if end is None else abs(np.interp(end, grids[name], falls) - CUT) < 0.45
    assert not any(text.startswith("Not identified") and name in text[:30] for text in summary["warnings"])


def test_a_peak_with_a_corner_is_identified_and_has_its_width():
    """Under absolute errors the curvature is 0 or infinite, but the estimate's sd tends to 1 / sqrt(rows)."""
    data = np.random.default_rng(5).laplace(1, 1, 101)
    model = write("model.py", "import numpy as np\ndef log_likelihood(data, theta): return -np.abs(data - theta)")
    spec = {"model": {"file": str(model)}, "data": data.tolist(), "prior": {"theta": WIDE}}
    summary = fit(maximise(spec, profile="theta")).summary
    exact = ends_of(lambda theta: -np.abs(data - theta).sum(), np.median(data), -5, 5)
    assert interval(summary, "theta") == pytest.approx(exact, abs=2e-3)
    # The rows within one sd are about 10, so their density is known to a third, and its root to a sixth.
    assert summary["parameters"]["theta"]["sd"] == pytest.approx(len(data) ** -0.5, rel=0.5)
    assert not summary["warnings"]


def test_a_peak_at_a_cliff_is_called_that():
    code = "import numpy as np\ndef log_likelihood(data, top): return np.where(data <= top, -np.log(top), -np.inf)"
    prior = {"top": {"dist": "uniform", "low": 0, "high": 30}}
    spec = {"model": {"file": str(write("model.py", code))}, "data": [1, 6, 2, 4, 5, 3], "prior": prior}
    summary = fit(maximise(spec, profile="top")).summary
    assert interval(summary, "top") == pytest.approx([6, 6 * np.exp(CUT / 6)], rel=1e-3)
    (warning,) = summary["warnings"]
    assert "drops to 0 just beyond the estimate of top" in warning


def test_a_noisy_profile_of_a_ratio_goes_on_where_a_straight_line_would_turn_back():
    """The searches are stood in for by a profile that is known, with the errors of a filter that fails far above."""
    prior = {"a": {"dist": "uniform", "low": 0, "high": 1}, "b": {"dist": "uniform", "low": 0, "high": 1}}
    space = experiment_of(maximise(ROWS | {"prior": prior | {"theta": "a / b"}})).sampler._space
    peak = Peak(np.zeros(2), 0.0, 0.0, 0.01, np.array([[4, 1.8], [1.8, 1]]), np.zeros(2, bool))

    def search(starts, aims):
        points = special.logit(np.column_stack([aims, np.ones(len(aims))]) / (1 + aims[:, None]))
        return Ends(points, -0.5 * np.log(aims) ** 2, np.where(aims > 4, 0.8, 0.05))

    found = NoisyProfile(space, peak, space.quantities(["theta"])["theta"], search).traced()
    assert np.log([found.low, found.high]) == pytest.approx([-1.96, 1.96], abs=0.05)
    assert found.is_drowned
