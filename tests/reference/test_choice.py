"""Reference tables against exact answers. All the data are synthetic.

Under `narrow`, x ~ N(mu, 1) with mu ~ N(0, 1). Under `wide`, mu ~ N(1, 2). So each evidence is a normal density.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats

import abcsmc
from abcsmc.reference.logistic import fit_classes, predict_classes
from abcsmc.results.simulation_tables import read_simulations, write_hdf5
from abcsmc.tables.writing import write_csv
from tests.support import ROOT, cli, fit, write

PRIORS = {"narrow": (0.0, 1.0), "wide": (1.0, 2.0)}
POINTS = np.linspace(-2.5, 4, 14)
FOREST = {"name": "forest", "trees": 40}
ADJUSTED = {"name": "rejection", "particles": 800, "adjust": "linear"}


def save(name, columns, comments=()):
    with Path(name).open("w") as stream:
        write_csv(stream, columns, comments)
    return name


def rows_of(model, count, seed=1):
    rng = np.random.default_rng([seed, len(model)])
    mu = rng.normal(*PRIORS[model], count)
    own = {"extra": rng.random(count)} if model == "wide" else {}
    return {"mu": mu, **own, "x": rng.normal(mu), "noise": rng.normal(size=count)}


def spec(algorithm, counts=(3000, 6000), **changes):
    tables = {name: save(f"{name}.csv", rows_of(name, count)) for name, count in zip(PRIORS, counts, strict=True)}
    save("sets.csv", {"locus": [f"L{i}" for i in range(len(POINTS))], "x": POINTS, "noise": 0 * POINTS})
    model, data = {"table": tables, "parameters": ["mu", "extra"]}, {"file": "sets.csv", "each": "locus"}
    return {"model": model, "data": data, "algorithm": algorithm} | changes


def chance_of_wide(x):
    narrow, wide = (stats.norm.pdf(x, mean, np.hypot(sd, 1)) for mean, sd in PRIORS.values())
    return wide / (narrow + wide)


@pytest.mark.parametrize("algorithm", [FOREST, ADJUSTED], ids=["forest", "rejection"])
def test_probabilities_and_posteriors_are_exact_though_one_model_has_twice_the_rows(algorithm):
    entries = fit(spec(algorithm), workers=1).summary
    assert [entry["dataset"] for entry in entries] == [f"L{i}" for i in range(len(POINTS))]
    found = np.array([entry["models"]["wide"]["probability"] for entry in entries])
    assert np.abs(found - chance_of_wide(POINTS)).mean() < 0.05
    shifts, widths = [], []
    for entry, x in zip(entries, POINTS, strict=True):
        mean, sd = PRIORS[entry["model"]]
        variance, row = 1 / (1 / sd**2 + 1), entry["parameters"]["mu"]
        shifts.append((row["mean"] - variance * (mean / sd**2 + x)) / variance**0.5)
        widths.append(row["sd"] / variance**0.5)
        assert ("extra" in entry["parameters"]) == (entry["model"] == "wide")
    assert np.abs(shifts).mean() < 0.2 and np.mean(widths) == pytest.approx(1, abs=0.1)
    grid = np.linspace(-12, 14, 5000)
    least = (
        np.trapezoid(np.min([stats.norm.pdf(grid, m, np.hypot(s, 1)) for m, s in PRIORS.values()], axis=0), grid) / 2
    )
    assert entries[0]["error_rate"] == pytest.approx(least, abs=4 * entries[0]["error_rate_error"])
    assert not any(entry["outside"] for entry in entries)


@pytest.mark.parametrize("algorithm", [FOREST, {"name": "rejection", "particles": 100}], ids=["forest", "rejection"])
def test_a_data_set_gets_the_same_answer_alone_among_others_and_from_the_stored_training(algorithm):
    many = fit(spec(algorithm, (500, 500)), workers=2)
    data = {"x": float(POINTS[3]), "noise": 0.0}
    for other in (fit(spec(algorithm, (500, 500), data=data), workers=1), many.apply(data, "applied")):
        assert other.summary["models"] == many["L3"].summary["models"]
        np.testing.assert_array_equal(other.posterior["mu"], many["L3"].posterior["mu"])
    assert [path.name for path in many.path.parent.iterdir()] == ["posterior.h5"]


def test_held_out_rows_teach_nothing_where_the_summaries_are_noise():
    rng = np.random.default_rng(1)
    columns = {"kind": rng.integers(1, 3, 1600), "mu": rng.random(1600)} | {
        f"s{i}": rng.random(1600) for i in range(30)
    }
    model = {"table": save("noise.csv", columns), "choose": "kind", "parameters": ["mu"]}
    path = write("noise.yaml", {"model": model, "data": {f"s{i}": 0.5 for i in range(30)}, "algorithm": FOREST})
    found = json.loads(cli("calibrate", path, "--json").out)
    assert found["error_rate"] == pytest.approx(0.5, abs=4 * found["error_rate_error"])
    for own in (each["mu"] for each in found["models"].values()):
        assert own["prediction_error"] == pytest.approx(1, abs=0.1)
        assert own["coverage"]["80"] == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / own["fits"]))


def test_data_outside_every_model_are_warned_of_one_by_one():
    rng = np.random.default_rng(1)
    mu = rng.normal(size=2000)
    table = save("table.csv", {"mu": mu, "a": rng.normal(mu, 0.2), "b": rng.normal(mu, 0.2)})
    save("sets.csv", {"set": ["usual", "far", "odd"], "a": [1, 30, 1.5], "b": [1.1, 30, -1.5]})
    data = {"file": "sets.csv", "each": "set"}
    usual, far, odd = fit({"model": {"table": table, "parameters": ["mu"]}, "data": data, "algorithm": "rejection"})
    assert not usual.summary["warnings"]
    assert "outside the table's simulations, in a, b" in far.summary["warnings"][0]
    assert "how their summaries go together" in odd.summary["warnings"][0]


def test_failed_simulations_count_against_their_model():
    rows = rows_of("narrow", 2000)
    failing = rows | {"x": np.where(np.arange(2000) % 4, np.nan, rows["x"])}
    tables = {"sound": save("a.csv", rows), "failing": save("b.csv", failing)}
    summary = fit(
        {"model": {"table": tables}, "data": {"x": 0}, "algorithm": {"name": "rejection", "share": 0.999}}
    ).summary
    assert summary["models"]["failing"]["probability"] == pytest.approx(0.2, abs=0.005)


def test_a_derived_quantity_is_estimated_from_its_own_rows():
    rng = np.random.default_rng(1)
    a, b = rng.normal(size=(2, 3000))
    model = {"table": save("table.csv", {"a": a, "b": b, "x": rng.normal(a + b, 0.2)}), "parameters": ["a", "b"]}
    summary = fit({"model": model, "data": {"x": 1}, "derived": {"total": "a + b"}, "algorithm": FOREST}).summary
    assert summary["parameters"]["total"]["sd"] == pytest.approx(0.198, rel=0.25)
    assert summary["marginal"] and "marginal" in summary["notes"][0]


@pytest.mark.parametrize("suffix", ["csv", "h5"])
def test_labels_stay_text(suffix):
    labels = ["DNA, old", "1.0", "-é", "1"]
    columns = {"x": np.array([1, 2, np.nan, 4.0]), "model": np.array(labels)}
    save("t.csv", columns) if suffix == "csv" else write_hdf5(Path("t.h5"), columns, [])
    table = read_simulations(Path(f"t.{suffix}"), ["lacking", "x"], "model", ["lacking"])
    assert table.labels.tolist() == ["DNA, old", "1", "-é", "1"]
    np.testing.assert_array_equal(table.values, np.column_stack([[np.nan] * 4, columns["x"]]))


def test_the_logistic_regression_finds_the_maximum():
    rng = np.random.default_rng(1)
    inputs, weights = rng.normal(size=(300, 2)), rng.random(300)
    classes = np.argmax(inputs @ rng.normal(size=(2, 3)) + rng.gumbel(size=(300, 3)), axis=1)

    def loss(flat):
        logits = flat[:3] + inputs @ flat[3:].reshape(2, 3)
        return flat[3:] @ flat[3:] / 2 - weights @ special.log_softmax(logits, axis=1)[np.arange(300), classes]

    expected = predict_classes(optimize.minimize(loss, np.zeros(9)).x.reshape(3, 3), inputs)
    np.testing.assert_allclose(predict_classes(fit_classes(inputs, classes, weights, 1.0), inputs), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"data": "sets.csv"}, "with `each`"),
        ({"data": {"file": "sets.csv", "each": "gene"}}, "no column 'gene'"),
        ({"data": {"x": 1, "mu": 2}}, "`mu` is a column to estimate"),
        ({"model": {"table": "wide.csv"}}, "name the table's columns"),
        ({"model": {"table": {"a": "wide.csv", "b": "narrow.csv"}, "parameters": ["nu"]}}, "values of nu"),
        ({"model": {"table": "wide.csv", "choose": "mu"}}, "the limit is 50"),
        ({"algorithm": "smc_abc"}, "use forest or rejection"),
        ({"algorithm": {"name": "rejection", "group_size": 2}}, "algorithm.group_size"),
        ({"seeds": [1, 2]}, "Give one seed"),
    ],
)
def test_refusals(changes, words):
    finished = cli("run", write("bad.yaml", spec("rejection", (100, 100)) | changes))
    assert finished.status == 2 and words in finished.err


@pytest.mark.long
def test_the_commands_serve_a_reference_table_or_refuse_it():
    path = write("choice.yaml", spec(FOREST, (300, 300)))
    for command in (["check", path], ["run", path], ["calibrate", path], ["summary", "results/choice", "--csv"]):
        finished = cli(*command)
        assert not finished.status, finished.err
    assert "finished already" in cli("run", path).err
    assert "differs in the algorithm" in cli("run", path, "--set", "algorithm.trees=50").err
    for command in ("status", "export", "report"):
        assert not cli(command, "results/choice").status
    assert Path("results/choice/figures/confusion.png").exists()
    assert Path("results/choice/models.csv").read_text().startswith("dataset,model,probability")
    assert "reference table" in cli("compare", "results/choice").err
    assert "cannot serve `each`" in cli("simulate", path).err
    arviz = pytest.importorskip("arviz")
    for data in (arviz.from_netcdf("results/choice/posterior.h5"), abcsmc.load("results/choice").to_arviz()):
        assert data.posterior["mu"].dims == ("chain", "draw", "dataset")


@pytest.mark.long
def test_one_set_of_simulations_serves_every_data_set_of_a_simulator():
    save("sets.csv", {"site": ["a", "b"], "y": [-1.0, 2.0]})
    prior, data = {"theta": {"dist": "normal", "mean": 0, "sd": 1}}, {"file": "sets.csv", "each": "site"}
    result = fit({"model": "gaussian", "data": data, "prior": prior, "algorithm": ADJUSTED | {"simulations": 4000}})
    for entry, mean in zip(result.summary, (-0.5, 1.0), strict=True):
        assert entry["parameters"]["theta"]["mean"] == pytest.approx(mean, abs=4 * entry["parameters"]["theta"]["mcse"])


@pytest.mark.long
def test_a_sweep_writes_a_table_that_is_ready_to_choose_from():
    cases = [{"prior.theta.sd": sd, "prior.theta.mean": mean} for mean, sd in PRIORS.values()]
    prior = {"theta": {"dist": "normal", "mean": 0, "sd": 1}}
    path = write("sweep.yaml", {"model": "gaussian", "data": [3.0], "prior": prior, "sweep": {"cases": cases}})
    assert not cli("simulate", path, "--summaries", "--replicates", 2000, "--out", "table.csv").status
    name = next(line for line in Path("table.csv").read_text().splitlines() if line[0] != "#").split(",")[-1]
    pooled = {"model": {"table": "table.csv", "parameters": ["theta"]}, "data": {name: 3.0}, "algorithm": "rejection"}
    assert "several models" in cli("run", write("pooled.yaml", pooled)).err
    summary = fit(pooled | {"model": {"table": "table.csv", "choose": "model"}}).summary
    expected = chance_of_wide(3.0)
    error = np.sqrt(expected * (1 - expected) / 400)
    assert summary["models"]["sd=2.0"]["probability"] == pytest.approx(expected, abs=4 * error)


def test_a_released_result_still_opens_and_answers():
    shutil.copy(ROOT / "tests/reference/fixtures/version-3.h5", "old.h5")
    old = abcsmc.load("old.h5")
    new = old.apply({name: float(values[0]) for name, values in old.observed_data.items()}, "new")
    assert new.summary["models"]["wide"] == pytest.approx(old.summary["models"]["wide"])
    assert new.summary["parameters"]["mu"] == pytest.approx(old.summary["parameters"]["mu"])


def test_a_derived_test_follows_the_adjusted_draws_and_does_so_from_the_stored_training():
    model = {"table": save("rows.csv", rows_of("narrow", 4000)), "parameters": ["mu"]}
    algorithm = {"name": "rejection", "share": 0.5, "adjust": "linear"}
    result = fit({"model": model, "data": {"x": 1.5}, "derived": {"large": "mu > 0.5"}, "algorithm": algorithm})
    exact = stats.norm.sf(0.5, 0.75, 0.5**0.5)
    for each in (result, result.apply(save("new.csv", {"x": [1.5]}), "applied")):
        row = each.summary["parameters"]["large"]
        assert abs(row["mean"] - exact) < 4 * row["mcse"]
        assert np.array_equal(each.posterior["large"], each.posterior["mu"] > 0.5)


@pytest.mark.parametrize("side", ["between", "above", "below"])
def test_adjusted_draws_keep_within_bounds_that_follow_another_parameter(side):
    rng, normal = np.random.default_rng(2), {"dist": "normal", "mean": "a", "sd": 1}
    priors = {"between": {"dist": "uniform", "low": 0, "high": "a"}, "above": normal | {"low": "a"}}
    a = rng.uniform(0, 4, 200_000)
    gap = np.abs(rng.normal(size=len(a)))
    b = {"between": rng.uniform(0, a), "above": a + gap, "below": a - gap}[side]
    rows = {"a": a[:4000], "b": b[:4000], "x": rng.normal(a[:4000], 0.5), "y": rng.normal(b[:4000], 0.5)}
    prior = {"a": {"dist": "uniform", "low": 0, "high": 4}, "b": priors.get(side, normal | {"high": "a"})}
    model = {"table": save("rows.csv", rows), "parameters": ["a", "b"]}
    algorithm = {"name": "rejection", "adjust": "linear"}
    result = fit({"model": model, "data": {"x": 2, "y": 2}, "prior": prior, "algorithm": algorithm})
    assert ((result.posterior["b"] > result.posterior["a"]) == (side == "above")).all()
    row, exact = result.summary["parameters"]["b"], np.average(b, weights=np.exp(-2 * ((a - 2) ** 2 + (b - 2) ** 2)))
    assert abs(row["mean"] - exact) < 4 * row["mcse"]


@pytest.mark.parametrize("is_sorted", [False, True])
def test_the_first_rows_of_a_sorted_table_are_warned_of(is_sorted):
    rows = rows_of("narrow", 2000)
    order = np.argsort(rows["mu" if is_sorted else "noise"])
    model = {"table": save("rows.csv", {name: own[order] for name, own in rows.items()}), "parameters": ["mu"]}
    summary = fit({"model": model, "data": {"x": 0}, "algorithm": {"name": "rejection", "simulations": 1000}}).summary
    assert ["differ from the others in mu" in text for text in summary["warnings"]] == [True] * is_sorted


@pytest.mark.long
def test_samples_under_each_are_compared_by_wasserstein_and_force_replaces_a_samplers_result():
    model = {"file": str(write("model.py", "def simulate(rng, mu, length): return rng.normal(mu, 1, length)"))}
    values = np.random.default_rng(3).normal(np.repeat([0, 1], 10))
    data = {"file": save("sets.csv", {"set": np.repeat(["a", "b"], 10), "x": values}), "sample": True}
    algorithm = {"name": "rejection", "simulations": 6000, "particles": 120}
    shared = {"model": model, "prior": {"mu": {"dist": "normal", "mean": 0, "sd": 1}}, "algorithm": algorithm}
    alone = abcsmc.run(shared | {"data": data | {"where": {"set": "a"}}}, out="out", workers=1).summary
    together = abcsmc.run(shared | {"data": data | {"each": "set"}}, out="out", workers=1, force=True).summary
    assert not list(Path("out").glob("seed-*"))
    # The count within a tolerance grows at least as its cube, so a count's error of 10% is 3% in each tolerance.
    assert together[0]["tolerance"] == pytest.approx(alone["tolerance"], rel=0.15)
    mu = (rng := np.random.default_rng(4)).normal(size=200_000)
    samples = np.sort(rng.normal(mu[:, None], 1, (len(mu), 10)))
    for entry, own in zip(together, values.reshape(2, -1), strict=True):
        near = np.abs(samples - np.sort(own)).mean(axis=1) <= entry["tolerance"]
        row = entry["parameters"]["mu"]
        assert abs(row["mean"] - mu[near].mean()) < 4 * row["mcse"]
