import json
import math
from dataclasses import replace

import pytest
from scipy import stats

from abcsmc.analysis.comparison import compare_posteriors
from abcsmc.analysis.posterior import load_posterior
from tests.support import GAUSSIAN, cli, fit, write

REJECTION = GAUSSIAN | {"algorithm": {"name": "rejection", "simulations": 40_000, "tolerance": 0.1}}


def compare(*paths):
    done = cli("compare", *paths, "--json")
    assert done.status == 0, done.err
    return json.loads(done.out)


def test_bayes_factors_of_a_sweep_are_exact():
    fit(REJECTION | {"sweep": {"prior.theta.mean": [0, 1, 3]}}, out="sweep")
    found = compare("sweep", "sweep/mean=0")
    exact = {f"run/mean={m}": stats.norm.cdf(1.1, m, 2**0.5) - stats.norm.cdf(0.9, m, 2**0.5) for m in (1, 0, 3)}
    (ranking,) = found["rankings"]
    assert [row["run"] for row in ranking["runs"]] == list(exact)
    for row in ranking["runs"]:
        factor = math.log(exact[row["run"]] / exact["run/mean=1"])
        assert abs(row["log_bayes_factor"] - factor) <= 4 * row["log_bayes_factor_error"] < 0.25
        assert abs(row["probability"] - exact[row["run"]] / sum(exact.values())) < 4 * row["probability_error"] < 0.04
    for run in found["runs"]:
        assert run["effective_draws_per_second"] == run["parameters"]["theta"]["ess"] / run["seconds"]
    assert "Bayes factors against run/mean=1" in cli("compare", "sweep").out


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"data": [1.5]}, "data."),
        ({"algorithm": REJECTION["algorithm"] | {"tolerance": 0.2}}, "tolerance (0.1 and 0.2)."),
        ({"algorithm": REJECTION["algorithm"] | {"distance": "manhattan"}}, "distance."),
        ({"algorithm": REJECTION["algorithm"] | {"distance": "scaled"}}, "scale of the summaries."),
    ],
)
def test_what_differs_is_named(change, named):
    found = compare(fit(REJECTION).path, fit(REJECTION | change).path)
    assert not found["rankings"]
    assert found["not_ranked"][0].endswith(f"They differ in: {named}")


def with_evidence(posterior, name, log_evidence, *, sd=1.0, **basis):
    (seed,) = posterior.seeds
    spec = seed.origin.spec | {"model": {"name": "gaussian", "sd": sd}}
    ending = replace(seed.ending, log_evidence=log_evidence, log_evidence_error=0.1)
    ending = replace(ending, evidence_basis={"summaries": "data"} | basis)
    return replace(posterior, seeds=[replace(seed, origin=replace(seed.origin, name=name, spec=spec), ending=ending)])


def test_other_covariates_or_another_start_make_another_model():
    run, timing = load_posterior(fit(REJECTION).path), {"times": [1.0], "first_rows": [0, 1], "units": []}
    runs = []
    for name, change in {"a": {}, "b": {"start": 0.0}, "c": {"covariates": {"rain": [2.0]}}}.items():
        (seed,) = with_evidence(run, name, -1.0).seeds
        runs.append(replace(run, seeds=[replace(seed, origin=replace(seed.origin, timing=timing | change))]))
    (ranking,) = compare_posteriors(runs)["rankings"]
    assert [row["probability"] for row in ranking["runs"]] == pytest.approx([1 / 3] * 3)


def test_close_calls_repeats_and_other_bases():
    run = load_posterior(fit(REJECTION).path)
    found = compare_posteriors(
        [
            with_evidence(run, "a", -1000.0),
            with_evidence(run, "again", -1001.0),
            with_evidence(run, "b", -1000.1, sd=2),
            with_evidence(run, "logs", 0.0, scale="log"),
            with_evidence(run, "summary", 0.0, summaries=[1.0]),
            with_evidence(run, "none", None),
        ]
    )
    (ranking,) = found["rankings"]
    share = 1 / (1 + math.exp(-0.1))
    assert [row["probability"] for row in ranking["runs"]] == [pytest.approx(share), pytest.approx(1 - share), None]
    assert ranking["runs"][0]["probability_error"] == pytest.approx(share * (1 - share) * 0.1 * 2**0.5)
    text = " ".join(ranking["notes"] + found["not_ranked"])
    for words in ("a and b is within Monte", "disagree", "scale (natural and log)", "in: summaries.", "none has no"):
        assert words in text


def test_warnings_are_carried():
    small = fit(REJECTION | {"name": "small", "algorithm": REJECTION["algorithm"] | {"simulations": 1000}})
    done = cli("compare", fit(REJECTION).path, small.path)
    assert "warning: small: The sample" in done.err
    assert "these have warnings: small" in done.out


def test_evidences_that_leave_out_different_summaries_are_not_ranked():
    run = load_posterior(fit(REJECTION).path)
    whole = with_evidence(run, "whole", -4.0, likelihood="synthetic", **{"summaries left out": []})
    part = with_evidence(run, "part", -1.0, likelihood="synthetic", **{"summaries left out": ["summary_2"]})
    # As the first release stored them, where only a warning tells.
    old_whole, old = (with_evidence(run, name, -1.0, likelihood="synthetic") for name in ("old_whole", "old"))
    warnings = ["A summary that is constant over the prior simulations is left out: summary_2."]
    old = replace(old, seeds=[replace(old.seeds[0], ending=replace(old.endings[0], warnings=warnings))])
    found = compare_posteriors([whole, part, old_whole, old])
    assert [{row["run"] for row in each["runs"]} for each in found["rankings"]] == [
        {"whole", "old_whole"},
        {"part", "old"},
    ]
    assert found["not_ranked"][0].endswith("summaries left out (none and summary_2).")


def fit_own(name, source, data, algorithm):
    spec = {"name": name, "model": {"file": str(write(f"{name}.py", source))}, "data": data, "algorithm": algorithm}
    return fit(GAUSSIAN | spec).path


@pytest.mark.long
def test_a_model_does_not_win_by_a_summary_that_it_cannot_vary():
    source, algorithm = "def simulate(rng, theta):\n    return theta + rng.normal(), {}", {"name": "tempered_smc"}
    runs = [
        fit_own(name, source.format(second), [1.0, 5.0], algorithm | {"particles": 100})
        for name, second in (("fixed", "5.0"), ("noisy", "5.0 + 10 * rng.normal()"))
    ]
    found = compare(*runs)
    assert not found["rankings"] and "summaries left out (summary_2 and none)" in found["not_ranked"][0]


@pytest.mark.long
def test_summaries_that_agree_on_the_data_by_chance_are_not_ranked():
    source = """
        import numpy as np
        def simulate(rng, theta, length):
            return theta + {} * rng.standard_normal(length)
        def summaries(values):
            return {}
    """
    algorithm = {"name": "rejection", "simulations": 5000, "tolerance": 0.2}
    models = {
        "mean": (1, "values.mean()"),
        "sum": (2, "values.sum() / 5"),
        "median": (1, "np.median(values)"),
    }
    runs = [fit_own(name, source.format(*parts), [0, 0.5, 1, 1.5, 2], algorithm) for name, parts in models.items()]
    found = compare(*runs)
    assert [{row["run"] for row in each["runs"]} for each in found["rankings"]] == [{"mean", "sum"}]
    assert "they agree on these data only" in found["not_ranked"][0]
