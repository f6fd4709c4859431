"""Vectors and `from` through every command, on one model that is run as Python."""

import csv
import io
import json
import shutil
from pathlib import Path

import arviz
import numpy as np
import pytest
from scipy import integrate, stats

import abcsmc
from abcsmc.errors import InputError
from abcsmc.priors.differentiable import prior_graph
from abcsmc.priors.prior import draw_prior
from abcsmc.priors.unconstrained import constrain_rows, unconstrain_rows
from abcsmc.spec.earlier import doubts_of_smoothing
from abcsmc.spec.priors import parse_prior
from tests.support import GAUSSIAN, cli, fit, write
from tests.support.harness import assert_mean
from tests.support.priors import assert_gradient, graph_at

pytestmark = pytest.mark.long

MODEL = """
import numpy as np

def simulate(rng, rate, shares, count):
    assert not rate.flags.writeable and count.dtype == np.int64
    return [*rng.normal(np.log(rate), 0.5), rng.normal(shares[0], 0.1), rng.normal(count[1], 1)]
"""
LABELS = ["north", "south", "New York"]
SPEC = {
    "data": [0.5, -0.2, 0.1, 0.7, 3],
    "prior": {
        "top": {"dist": "uniform", "low": 0.5, "high": 2},
        "effect": {"dist": "normal", "mean": 0, "sd": 1, "high": "top", "size": LABELS},
        "rate": "exp(effect)",
        "shares": {"dist": "dirichlet", "concentration": [1, 2]},
        "count": {"dist": "integer", "low": 1, "high": [2, 6]},
    },
    "derived": {"gap": "effect[north] - mean(effect)", "centred": "effect - mean(effect ^ 1 + 0)"},
    "algorithm": {"name": "rejection", "simulations": 2000, "particles": 400},
    "seeds": [1, 2],
}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vectors")
    model = {"file": str(write(folder / "model.py", MODEL)), "compile": False}
    path = write(folder / "spec.yaml", {"model": model} | SPEC)
    fit(path, out=folder / "out", workers=1)
    return path, abcsmc.load(folder / "out")


def rows_of(finished):
    assert finished.status == 0, finished.err
    return list(csv.DictReader(line for line in io.StringIO(finished.out) if not line.startswith("#")))


def test_a_vector_is_one_array_with_coordinates(fitted):
    _, result = fitted
    draws = result.posterior
    assert list(draws) == ["top", "effect", "shares", "count", "rate", "gap", "centred"]
    assert (draws["effect"].shape, result.particles["effect"].shape) == ((2, 400, 3), (800, 3))
    np.testing.assert_allclose(draws["rate"], np.exp(draws["effect"]))
    np.testing.assert_allclose(draws["centred"][..., 0], draws["gap"], atol=1e-12)
    for data in (arviz.from_netcdf(result.path / "posterior.h5"), result.to_arviz(predictive=0)):
        np.testing.assert_array_equal(data.posterior["effect"].sel(effect_dim_0="south"), draws["effect"][..., 1])
        np.testing.assert_array_equal(data.posterior["shares"].sel(shares_dim_0=1), draws["shares"][..., 1])
    assert abcsmc.load(result.path / "posterior.h5").summary == result.summary
    assert result.summary["parameters"]["effect[south]"]["mean"] == pytest.approx(draws["effect"][..., 1].mean())


def test_check_summary_export_and_compare_name_the_elements(fitted):
    path, result = fitted
    assert "effect with 3 elements (north, south, New York)" in cli("check", path).out
    assert "effect[New York]" in cli("summary", result.path).out
    assert "shares[1]" in cli("compare", result.path / "seed-1.h5", result.path / "seed-2.h5").out
    assert cli("export", result.path, "--out", "tables").status == 0
    exported = [float(row["rate[south]"]) for row in csv.DictReader(Path("tables/draws.csv").read_text().splitlines())]
    np.testing.assert_allclose(exported, result.posterior["rate"][..., 1].ravel())


def test_simulating_at_vectors_and_elements(fitted):
    path, result = fitted
    at = ("--at", "effect[south]=-3", "--at", "effect=0.25", "--at", "shares=[0.2, 0.8]", "--at", "count=1,5")
    for more in ((), ("--posterior", result.path)):
        row = rows_of(cli("simulate", path, "--summaries", "--replicates", 3, *at, *more))[0]
        names = ("effect[north]", "rate[south]", "shares[1]", "count[1]")
        assert [float(row[name]) for name in names] == pytest.approx([0.25, np.exp(-3), 0.8, 5])
        assert not [name for name in row if "odds" in name]
    row = rows_of(
        cli(
            "simulate",
            path,
            "--summaries",
            "--replicates",
            3,
            "--set",
            "prior={rate: [1, 2, 4], shares: {value: [0.5, 0.5]}, count: {value: 1, size: 2}}",
            "--set",
            "derived=null",
        )
    )[0]
    assert row["rate[2]"] == "4"
    faults = {
        "effect=1,2": "3 elements (north, south, New York), and 2 values",
        "effect[east]=1": "no element 'east'",
        "top[0]=1": "single number",
        "shares[0]=0.5": "Give all 2 together",
        "shares=0.7": "a sum of 1",
        "count=[1, 2.5]": "whole number",
    }
    for given, phrase in faults.items():
        finished = cli("simulate", path, "--at", given)
        assert (finished.status, phrase in finished.err) == (2, True), finished.err


def test_adjusting_keeps_bounds_and_sums(fitted):
    path, _ = fitted
    assert (
        cli("run", path, "--set", "algorithm.adjust=linear", "--seeds", 1, "--out", "out", "--workers", 1).status == 0
    )
    moved = abcsmc.load("out").particles
    np.testing.assert_allclose(moved["shares"].sum(axis=1), 1)
    assert (moved["effect"] <= moved["top"][:, None]).all()
    assert moved["shares"][:, 0].std() < 0.8 * moved["unadjusted_shares"][:, 0].std()


def test_report_and_calibration(fitted):
    path, result = fitted
    assert cli("report", result.path, "--simulate-for", 1).status == 0
    assert (result.path / "figures" / "vectors.pdf").is_file()
    assert "was not checked" not in (result.path / "report.html").read_text()
    small = ("--set", "algorithm.simulations=300", "--set", "algorithm.particles=100")
    found = json.loads(cli("calibrate", path, "--datasets", 10, *small, "--workers", 1, "--json").out)
    assert {"effect[north]", "rate[south]", "shares[0]"} <= set(found["quantities"])


def test_a_built_in_model_refuses_a_vector():
    finished = cli("check", write("spec.yaml", GAUSSIAN), "--set", "prior.theta.size=2")
    assert (finished.status, "takes this as a single number" in finished.err) == (2, True)


def test_an_earlier_posterior_keeps_its_moments_bounds_and_kinds(fitted):
    _, result = fitted
    prior = parse_prior({"from": str(result.path)})
    draws = draw_prior(prior.table, 4000, key=1)
    x = {name: draws.theta[:, own.columns] for name, own in prior.vectors.items()} | {"top": draws.theta[:, :1]}
    assert np.isfinite(draws.log_density).all() and (x["effect"] < x["top"]).all() and (x["top"] > 0.5).all()
    assert set(x["count"][:, 0]) == {1, 2} and prior.whole == {"count"}
    np.testing.assert_allclose(x["shares"].sum(axis=1), 1)
    np.testing.assert_allclose(x["rate"], np.exp(x["effect"]))
    for name, values in prior.shown(draws.theta.T).items():
        assert_mean(values, (row := result.summary["parameters"][name])["mean"], row["mcse"], name)


def test_a_smoothed_prior_is_normalised_and_its_draws_follow_its_density(fitted):
    others = {"effect": 0, "shares": 0, "count": 0}
    table = parse_prior({"from": str(fitted[1].path)} | others).table
    grid = np.linspace(0.5, 2, 20_001)[1:-1]
    values, _ = unconstrain_rows(table, np.repeat(grid[:, None], table.width, axis=1))
    below = integrate.cumulative_trapezoid(np.exp(constrain_rows(table, values)[1]), grid, initial=0)
    assert below[-1] == pytest.approx(1, abs=1e-3)
    assert stats.kstest(np.interp(draw_prior(table, 4000, key=2).theta[:, 0], grid, below), "uniform").pvalue > 1e-5


def test_a_later_entry_replaces_an_earlier_one(fitted):
    block = {"from": str(fitted[1].path), "sd": 2, "effect": {"dist": "normal", "mean": "top", "sd": "sd", "size": 2}}
    assert parse_prior(block).reported[-4:] == ("effect[0]", "effect[1]", "rate[0]", "rate[1]")
    with pytest.raises(InputError, match="bounds of the earlier effect rest on top"):
        parse_prior({"from": str(fitted[1].path), "top": {"dist": "exponential", "rate": 1}})
    for path, phrase in ((fitted[0], "is a spec"), ("nowhere", "does not exist"), (3, "should be the path")):
        with pytest.raises(InputError, match=f"prior.from: .*{phrase}"):
            parse_prior({"from": path})


def test_the_earlier_draws_are_part_of_a_run_and_their_place_is_not(fitted):
    path, result = fitted
    for name, seed in (("old", 1), ("moved", 1), ("other", 2)):
        shutil.copy(result.path / f"seed-{seed}.h5", f"{name}.h5")
    run = ("run", path, "--seeds", 1, "--out", "new", "--workers", 1, "--set")
    assert cli(*run, "prior={from: old.h5}").status == 0
    assert cli(*run, "prior={from: moved.h5}").status == 0
    finished = cli(*run, "prior={from: other.h5}")
    assert (finished.status, "the posterior that the prior is taken from has changed" in finished.err) == (2, True)
    Path("old.h5").unlink()
    assert "posterior_predictive" in abcsmc.load("new").to_arviz(predictive=2)
    assert parse_prior({"from": "new"}).free == parse_prior({"from": "moved.h5"}).free


def test_a_posterior_beyond_the_earlier_draws_is_doubted(fitted):
    prior = parse_prior({"from": str(fitted[1].path)})
    theta = draw_prior(prior.table, 200, key=5).theta
    assert not doubts_of_smoothing(prior, theta, None)
    theta[:, 1] = -15
    assert doubts_of_smoothing(prior, theta, None)[0].startswith("100% of the posterior lies beyond")


def test_the_graph_of_an_earlier_posterior(fitted):
    prior = parse_prior({"from": str(fitted[1].path), "count": 1})
    graph, draws = prior_graph(prior), draw_prior(prior.table, 20, key=1)
    density, *theta = graph_at(graph, [graph.log_density, *graph.theta], draws.points)
    np.testing.assert_allclose(density, draws.log_density)
    np.testing.assert_allclose(np.transpose(theta), draws.theta)
    assert_gradient(graph, draws.points[0])
