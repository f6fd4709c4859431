"""The no-U-turn sampler against exact answers, its warnings, and the faults that its tests must catch."""

import json

import numpy as np
import pytest
from scipy import stats

import abcsmc
from abcsmc.errors import InputError
from abcsmc.expressions.graph import ONE
from abcsmc.sampling.gradients import building
from abcsmc.sampling.nuts import sampler
from abcsmc.sampling.nuts.bends import Draws, fit_bends
from abcsmc.sampling.nuts.checks import self_checks
from abcsmc.sampling.nuts.metric import fit_metric
from tests.support import GAUSSIAN, MODELS, cli, experiment_of, fit, write
from tests.support.harness import Exact, assert_posterior
from tests.support.normal_rows import ROWS, SEEN

LONGER = {"name": "nuts", "iterations": 3000, "max_depth": 6}
SKEWED = ROWS | {"prior": {"theta": {"dist": "gamma", "shape": 1.5, "rate": 3}}, "algorithm": LONGER}
GRID = np.linspace(1e-4, 6, 6000)
SKEWED_ANSWER = Exact(GRID, stats.gamma.pdf(GRID, 1.5, scale=1 / 3) * stats.norm.pdf(GRID, SEEN.mean(), 0.5))
ESTIMATES, ERRORS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12]), np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def schools(errors, **model):
    prior = {
        "mu": {"dist": "normal", "mean": 0, "sd": 5},
        "tau": {"dist": "half_cauchy", "scale": 5},
        "effect": {"dist": "normal", "mean": "mu", "sd": "tau", "size": 8},
    }
    model = {"file": str(MODELS / "schools.py"), "error": errors.tolist(), **model}
    return {"model": model, "data": ESTIMATES.tolist(), "prior": prior, "algorithm": "nuts"}


def with_a_drop(drop):
    source = "import numpy as np\ndef log_likelihood(data, x, drop): return np.where(x > 0, -drop, 0.0) + data[0]\n"
    prior = {"x": {"dist": "normal", "mean": 1, "sd": 1}}
    return {"model": {"file": str(write("drop.py", source)), "drop": float(drop)}, "data": [0.0], "prior": prior}


def test_a_skewed_prior():
    result = fit(SKEWED)
    assert_posterior(result, "theta", SKEWED_ANSWER)
    assert not result.summary["warnings"]
    statistics = result.to_arviz().sample_stats
    assert statistics["diverging"].dtype == bool
    assert {"energy", "tree_depth", "step_size"} <= set(statistics)


@pytest.mark.parametrize("shrinking", [1, 0.02], ids=["weak data", "strong data"])
def test_a_hierarchy_as_it_is_written(shrinking):
    errors, mu, tau = shrinking * ERRORS, np.linspace(-20, 25, 400)[:, None], np.arange(0.01, 60, 0.02)
    rows = sum(stats.norm.logpdf(y, mu, np.hypot(tau, error)) for y, error in zip(ESTIMATES, errors, strict=True))
    joint = np.exp(rows) * stats.norm.pdf(mu, 0, 5) * stats.halfcauchy.pdf(tau, scale=5)
    result = fit(schools(errors))
    assert_posterior(result, "mu", Exact(mu.ravel(), joint.sum(axis=1)))
    assert_posterior(result, "tau", Exact(tau, joint.sum(axis=0)))
    assert not result.to_arviz().sample_stats["diverging"].any()


def test_steps_that_are_cut_into_parts():
    """So low a target makes most steps too long, and the gamma's tails need parts of very different lengths."""
    result = fit(SKEWED | {"algorithm": LONGER | {"target_acceptance": 0.3, "iterations": 10_000, "max_depth": 8}})
    statistics = result.to_arviz().sample_stats
    assert (statistics["n_steps"] >= 2 ** (statistics["tree_depth"] + 1)).mean() > 0.3
    assert not statistics["diverging"].any()
    assert_posterior(result, "theta", SKEWED_ANSWER)


@pytest.mark.long
def test_a_jump_in_the_density_is_crossed():
    x = np.linspace(-5, 7, 12_000)
    result = fit(with_a_drop(2.5) | {"algorithm": {"name": "nuts", "iterations": 4000}})
    assert_posterior(result, "x", Exact(x, stats.norm.pdf(x, 1) * np.exp(-2.5 * (x > 0))))


def test_a_dropped_jacobian_fails(monkeypatch):
    honest = sampler.prior_graph

    def without(*arguments):
        return (graph := honest(*arguments))._replace(log_density=graph.log_density_without_jacobian)

    monkeypatch.setattr(sampler, "prior_graph", without)
    with pytest.raises(AssertionError, match="standard errors away"):
        assert_posterior(fit(SKEWED), "theta", SKEWED_ANSWER, least_ess=200)


def test_a_wrong_gradient_fails(monkeypatch):
    """The energy keeps such a chain exact, so it is the effective size that shows the fault."""
    honest = building.adjoints

    def reversed_likelihood(weighted, inputs):
        return honest([(node, weight if weight is ONE else -weight) for node, weight in weighted], inputs)

    monkeypatch.setattr(building, "adjoints", reversed_likelihood)
    with pytest.raises(AssertionError, match="too small to tell right from wrong"):
        assert_posterior(fit(SKEWED), "theta", SKEWED_ANSWER)


def test_divergences_and_full_trees_are_warned_of():
    walled = fit(with_a_drop(np.inf) | {"algorithm": {"name": "nuts", "iterations": 200}})
    assert any("iterations diverged" in text for text in walled.summary["warnings"])
    short = fit(SKEWED | {"algorithm": {"name": "nuts", "max_depth": 1, "iterations": 200}})
    assert any("cut short at `max_depth` 1" in text for text in short.summary["warnings"])


def test_a_slow_energy_is_warned_of():
    noise, counts = np.random.default_rng(1).normal(size=(2, 500)), np.array([[500, 400, 3500, 0, 0]] * 2)
    assert all(check.passed for check in self_checks(counts, noise, 0.8, 10))
    assert [check.subject for check in self_checks(counts, noise.cumsum(1), 0.8, 10) if not check.passed] == ["Energy"]


def test_the_metric_of_a_normal_is_exact_from_few_draws():
    rng = np.random.default_rng(1)
    root = rng.normal(size=(6, 6)) * np.logspace(-3, 3, 6)[:, None]
    gaps = rng.normal(size=(12, 6)) @ root.T
    metric = fit_metric(np.zeros(6), gaps, -gaps @ np.linalg.inv(root @ root.T), ridge=1e-12)
    assert np.linalg.svd(metric.whitened(root.T))[1] == pytest.approx(1, abs=0.05)  # smaller stretches are left out


def test_whole_numbers_and_noise_are_refused():
    with pytest.raises(InputError, match=r"none by a whole number such as theta\. Use `mcmc`"):
        _ = experiment_of(SKEWED | {"prior": {"theta": {"dist": "poisson", "mean": 2}}}).sampler
    with pytest.raises(InputError, match=r"needs a likelihood without noise.*These would work"):
        _ = experiment_of(GAUSSIAN | {"algorithm": "nuts"}).sampler
    with pytest.raises(InputError, match="noisy estimate"):
        abcsmc.likelihood(GAUSSIAN, at={"theta": 0.5}, gradient=True)


@pytest.mark.parametrize(("options", "method"), [({}, "traced"), ({"compile": False}, "by central differences")])
def test_the_gradient_at_a_point(options, method):
    spec = schools(ERRORS, **options)
    spec["prior"] = {"z": {"dist": "normal", "mean": 0, "sd": 1, "size": 8}, "tau": 2.5, "effect": "tau * z"}
    found = json.loads(cli("likelihood", write("spec.yaml", spec), "--at", "z=2", "--gradient", "--json").out)
    by_effect = (ESTIMATES - 5) / ERRORS**2
    assert list(found["gradient"].values()) == pytest.approx([*2.5 * by_effect, 2 * by_effect.sum()], rel=1e-6)
    assert found["gradient_method"].startswith(method)


@pytest.mark.long
@pytest.mark.parametrize(
    ("source", "method"),
    [
        (
            "def gradient(data, level, sd): return np.sum(data - level) / sd**2, np.sum((data - level) ** 2) / sd**3",
            "own",
        ),
        ("", "traced"),
    ],
)
def test_the_gradient_of_a_panel(source, method):
    head = "import numpy as np\ndef log_likelihood(data, level, sd): return -0.5 * ((data - level) / sd) ** 2\n"
    spec = {
        "model": {"file": str(write("model.py", head + source))},
        "data": {"file": str(write("data.csv", "site,time,y\na,1,1\na,2,4\nb,1,-2\n")), "unit": "site"},
        "prior": {"level": {"dist": "normal", "mean": 0, "sd": 1, "size": "unit"}, "sd": 0.5},
    }
    found = abcsmc.likelihood(spec, at={"level": [1.5, 0.5]}, gradient=True)
    assert found["gradient"] == pytest.approx({"level[a]": 8, "level[b]": -10, "sd": 102})
    assert method in found["gradient_method"]


def assert_curved_funnel(prior):
    spec = schools(np.full(8, 0.1)) | {"prior": prior, "data": [0.0] * 8}
    h = np.linspace(-5, 5, 4000)
    density = stats.norm.pdf(h) * stats.norm.pdf(h * h / 4, 0, np.sqrt(np.exp(-h) + 0.01)) ** 8
    assert_posterior(fit(spec), "h", Exact(h, density))


def test_a_curved_funnel_is_straightened(monkeypatch):
    counts, honest = [], sampler.fit_bends

    def counted(*arguments):
        counts.append(len((bends := honest(*arguments)).matrices))
        return bends

    monkeypatch.setattr(sampler, "fit_bends", counted)
    prior = {
        "h": {"dist": "normal", "mean": 0, "sd": 1},
        "z": {"dist": "normal", "mean": 0, "sd": 1, "size": 8},
        "effect": "z * exp(-h / 2) - h * h / 4",
    }
    assert_curved_funnel(prior)
    assert counts[-1]


def test_a_bent_hierarchy_is_pushed_outwards_in_the_burn_in_alone(monkeypatch):
    pushes, honest = set(), sampler.kernel.advance_piece

    def noted(*arguments):
        *_, geometry, _, window = arguments
        pushes.add((bool(window.start < 0), geometry.push > 0))
        return honest(*arguments)

    monkeypatch.setattr(sampler.kernel, "advance_piece", noted)
    prior = {
        "h": {"dist": "normal", "mean": 0, "sd": 1},
        "z": {"dist": "normal", "mean": 0, "sd": "exp(-h / 2)", "size": 8},
        "effect": "z - h * h / 4",
    }
    assert_curved_funnel(prior)
    assert (True, True) in pushes and (False, True) not in pushes


def test_a_sheet_that_curves_two_ways_is_straightened():
    """The sum of two positive numbers is all but known from a third, and all three are on the log scale."""
    rng = np.random.default_rng(1)
    a, b, error = rng.normal(size=(3, 1600))
    share, points = 1 / (1 + np.exp(b - a)), np.column_stack([a, b, np.logaddexp(a, b) + 0.02 * error])
    slopes = np.column_stack([share * error / 0.02 - a, (1 - share) * error / 0.02 - b, -error / 0.02])
    metric = fit_metric(points.mean(axis=0), points - points.mean(axis=0), slopes)
    white, white_slopes = metric.whitened(points), metric.whitened_slopes(slopes)
    straight = fit_bends(Draws(white[:800], white_slopes[:800]), points[:800], 4).straightened(
        Draws(white[800:], white_slopes[800:])
    )
    # A standard normal's slope is minus its point.
    assert np.mean((white + white_slopes) ** 2) > 5
    assert np.mean((straight.points + straight.slopes) ** 2) < 0.1


@pytest.mark.long
def test_a_curved_sheet():
    source = "def log_likelihood(data, a, b, c): return -0.5 * ((data[0] + c - a * b) / 0.02) ** 2\n"
    prior = {name: {"dist": "normal", "mean": 0.5, "sd": 1} for name in "abc"}
    spec = {"model": {"file": str(write("sheet.py", source))}, "data": [0.0], "prior": prior, "algorithm": LONGER}
    a = np.linspace(-5, 6, 4000)
    density = stats.norm.pdf(a, 0.5) * stats.norm.pdf(0.5, 0.5 * a, np.sqrt(a * a + 1 + 0.02**2))
    result = fit(spec)
    assert_posterior(result, "a", Exact(a, density))
    assert result.to_arviz().sample_stats["n_steps"].mean() < 20


@pytest.mark.long
@pytest.mark.parametrize(("share", "warning"), [(0.15, "has another peak, near x = 5"), (0.5, "R-hat")])
def test_a_second_peak_is_warned_of(share, warning):
    source = (
        "import numpy as np\ndef log_likelihood(data, x, share):\n"
        "    return np.logaddexp(np.log(1 - share) - 50 * (x + 5) ** 2, np.log(share) - 50 * (x - 5) ** 2) + data[0]\n"
    )
    model, prior = (
        {"file": str(write("peaks.py", source)), "share": share},
        {"x": {"dist": "normal", "mean": 0, "sd": 20}},
    )
    result = fit({"model": model, "data": [0.0], "prior": prior, "algorithm": {"name": "nuts", "iterations": 200}})
    assert any(warning in text for text in result.summary["warnings"])
    assert (result.posterior["x"] > 0).any() == (share == 0.5)
