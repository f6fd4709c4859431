"""`model: {table: ...}`: reading stored simulations, and the algorithms that run on them."""

import json
import math
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import InputError
from abcsmc.results.simulation_tables import read_simulations
from abcsmc.spec.table_model import REDRAWN
from tests.support import GAUSSIAN, cli, experiment_of, fit, write
from tests.support.harness import Exact, assert_evidence, assert_posterior

POSTERIOR = Exact.of(stats.norm(0.5, math.sqrt(0.5)))
GRID = np.linspace(-5, 6, 4001)
# Simulations fail more often for a large theta.
THINNED = Exact(GRID, stats.norm(0.5, math.sqrt(0.5)).pdf(GRID) * stats.norm.sf(GRID))


def stored(count, name="sims.h5", seed=1, failures=None, sd=1.0):
    rng = np.random.default_rng(seed)
    theta = sd * rng.normal(size=count)
    x, fails = theta + rng.normal(size=count), (rng.normal(size=count) < theta) & bool(failures)
    x[fails] = np.nan
    with h5py.File(name, "w") as file:
        file["theta"], file["x"] = (theta[~fails], x[~fails]) if failures == "dropped" else (theta, x)
    return name


def spec(table, algorithm="rejection", **changes):
    return GAUSSIAN | {"model": {"table": table}, "data": {"x": 1.0}, "algorithm": algorithm} | changes


@pytest.mark.parametrize(
    "text",
    [
        "# made elsewhere\nx,other,theta\n2.5,a,1\n\nNA,b,-2e-1\n",
        '\ufeff"","theta","x"\r\n"1",1,2.5\r\n"2",-0.2,\r\n',
        "theta;x\n1;2,5\n-0,2;NA\n",
        '"theta" "x"\n"1" 1 2.5\n"2" -0.2 NA\n',
        "theta\tx\n1\t2.5\n# the next job\ntheta\tx\n-0.2\tnan\n",
        "theta\tx\ty\n1\t2.5\t7\t\n-0.2\tNA\t8\t\n",
        "theta,x,\n1,2.5,\n-0.2,,\n",
        "theta,x\n1,2.5,\n-0.2,,\n",
        "theta\tx\n7\t1\t2.5\n3\t-0.2\t\n",
        "# seed 1\n# theta,x\n1,2.5\n# theta,x\n-0.2,nan\n",
        "# theta x\n1.0e+00 2.5e+00 \n-2.0e-01 nan \n",
        'x,label,theta\n2.5,"a,b",1\n#N/A,c,-0.2\n',
    ],
)
def test_tables_as_programs_write_them(text):
    Path("sims.csv").write_bytes(text.encode())
    np.testing.assert_array_equal(read_simulations(Path("sims.csv"), ["theta", "x"]).values, [[1, 2.5], [-0.2, np.nan]])


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        ("theta,X\n1,2\n", {}, "no column `x`"),
        ("theta,x\n1,2\n1,two\n", {}, "line 3: 'two' is not a number"),
        ("theta,x,y\n1,2,3\n1,2", {}, "line 3 has 2 cells, and should have 3"),
        ("theta,x\n1,2\n1,2,3,4\n", {}, "line 3 has 4 cells, and should have 2"),
        ("theta x\n1 2\n1 2 3\n", {}, "line 3 has 3 cells, and should have 2"),
        ("theta,x\n0.1,2,3\n0.4,2,3\n", {}, "line 2 has 3 cells.*every column a name"),
        ("# theta,x\n1,2\n# x,theta\n2,1\n", {}, "different orders"),
        ("theta,x\n", {}, "holds no simulations"),
        ("theta,x\n1,NA\n", {}, "none of its 1 simulations"),
        (
            "theta,x\n1,2\n-1,2\n",
            {"prior": {"theta": {"dist": "exponential", "rate": 1}}},
            "simulation 2 has theta = -1",
        ),
        ("theta,x\n1,2\n", {"data": [1.0]}, "observed summaries by name"),
        ("theta,x\n1,2\n", {"model": {"table": "jobs/*.csv"}}, "there is no file"),
        ("theta,x\n" + "1,2\n" * 20, {"model": {"table": ["sims.csv", "*.csv"]}}, "must not count twice"),
        ("theta,x\n1,2\n", {"algorithm": "smc_abc"}, "These would work: rejection, learned_likelihood"),
        ("theta,x\n1,2\n", {"algorithm": "learned_likelihood"}, "cannot be learned from 1 simulations"),
        ("theta,x\n1,2\n", {"algorithm": {"name": "rejection", "distance": "adaptive"}}, "Use `scaled`"),
    ],
)
def test_mistakes_are_named(text, changes, message):
    write("sims.csv", text)
    with pytest.raises(InputError, match=message):
        _ = experiment_of(spec("sims.csv") | changes).sampler


def test_rejection_on_several_files():
    for job in range(3):
        stored(60_000, f"job-{job}.h5", job)
    result = fit(spec("job-*.h5", {"name": "rejection", "tolerance": 0.05}))
    assert_posterior(result, "theta", POSTERIOR)
    assert_evidence(result, math.log(np.diff(stats.norm(0, math.sqrt(2)).cdf([0.95, 1.05]))[0]))
    assert (result.summary["simulations"], result.summary["warnings"]) == (0, [])


def test_adjustment_undoes_a_wide_tolerance():
    algorithm = {"name": "rejection", "share": 0.7, "adjust": "linear", "distance": "scaled"}
    assert_posterior(fit(spec(stored(10_000), algorithm)), "theta", POSTERIOR)


def test_a_table_from_another_prior_brings_a_warning_and_a_changed_one_is_refused():
    (warning,) = fit(spec(stored(5000, sd=1.3)), out="first").summary["warnings"]
    assert "values of theta do not follow the spec's prior" in warning
    with pytest.raises(InputError, match="another spec"):
        fit(spec(stored(5001)), out="first")


@pytest.mark.long
@pytest.mark.parametrize("failures", ["kept", "dropped"])
def test_a_learned_likelihood_counts_failures_whether_or_not_they_were_stored(failures):
    result = fit(spec(stored(4000, failures=failures), {"name": "learned_likelihood", "draws": 2000}))
    assert_posterior(result, "theta", THINNED, least_ess=100)
    assert len(result.summary["warnings"]) == (failures == "dropped")


def test_simulate_writes_tables_that_read_as_one():
    model = write("model.yaml", GAUSSIAN | {"data": {"x": 1.0}})
    for seed, name in enumerate(("job-0.csv", "job-1.h5")):
        assert not cli("simulate", model, "--summaries", "--replicates", 300, "--seed", seed, "--out", name).status
    name = Path("job-0.csv").read_text().splitlines()[1].split(",")[1]
    table = experiment_of(spec("job-*", data={name: 1.0})).model.definition.stored
    assert (table.theta.shape, table.thinned) == ((600, 1), False)
    assert np.corrcoef(table.theta[:, 0], table.summaries[:, 0])[0, 1] == pytest.approx(math.sqrt(0.5), abs=0.1)


@pytest.mark.long
def test_the_commands_serve_a_table():
    path = write("stored.yaml", spec(stored(20_000), {"name": "rejection", "particles": 300}))
    for command in (["check"], ["run", "--out", "out"], ["simulate"], ["calibrate", "--datasets", 20]):
        finished = cli(command[0], path, *command[1:])
        assert not finished.status, finished.err
    assert not cli("report", "out").status
    assert "cannot simulate at new parameter values" in Path("out/report.html").read_text()
    assert "cannot simulate" in cli("simulate", path, "--at", "theta=1").err


def test_a_column_that_picks_the_data_is_no_summary():
    write("loci.csv", "locus,date,x\nabc1,2024-01-01,0.3\nxyz2,2024-01-02,0.7\n")
    experiment = experiment_of(spec(stored(300), data={"file": "loci.csv", "where": {"locus": "xyz2"}}))
    assert {name: list(values) for name, values in experiment.model.definition.outcome.items()} == {"x": [0.7]}


def test_the_datasets_of_a_wide_table_are_listed_once(monkeypatch):
    truth, listings = np.random.default_rng(1).normal(size=(5, 43)), []
    with h5py.File("wide.h5", "w") as file:
        file["effect"] = truth[:, :3]
        file.update({f"s{index}": truth[:, index] for index in range(3, 43)})
    monkeypatch.setattr(h5py.File, "items", lambda file: listings.append(1) or h5py.Group.items(file))
    names = ["effect[2]", "effect[0]", *(f"s{index}" for index in range(3, 43))]
    np.testing.assert_array_equal(read_simulations(Path("wide.h5"), names).values, truth[:, [2, 0, *range(3, 43)]])
    assert listings == [1]


def as_csv(columns, redrawn=0):
    comment = f"# {REDRAWN}, and drawn again with their parameters: {redrawn:,} simulations.\n" * bool(redrawn)
    np.savetxt(
        "sims.csv", np.column_stack([*columns.values()]), "%.7g", ",", header=comment + ",".join(columns), comments=""
    )
    return "sims.csv"


def cautions(table, prior):
    return "".join(experiment_of(spec(table, prior=prior)).model.definition.stored.cautions)


NORMAL = GAUSSIAN["prior"]["theta"]


@pytest.mark.parametrize("redrawn", [0, 7, 1000])
@pytest.mark.parametrize(
    ("made", "b", "named"),
    [
        (lambda a, z: z, NORMAL, ""),
        (lambda a, z: a + 0.02 * z, NORMAL | {"mean": "a", "sd": 0.02}, ""),
        (lambda a, z: 1 + z, NORMAL, "b do not"),
        (lambda a, z: 0.9 * a + math.sqrt(0.19) * z, NORMAL, "a with b"),
        (lambda a, z: np.abs(a) * np.sign(z), NORMAL, "a with b"),
        (lambda a, z: a + 0.04 * z, NORMAL | {"mean": "a", "sd": 0.02}, "b, given the other"),
    ],
)
def test_a_table_is_tested_against_the_joint_prior(made, b, named, redrawn):
    a, z, x = np.random.default_rng(1).normal(size=(3, 5000 + redrawn))
    kept = np.sort(np.argsort(a)[:5000])  # the failures are those with the largest a
    found = cautions(as_csv({"a": a[kept], "b": made(a, z)[kept], "x": x[kept]}, redrawn), {"a": NORMAL, "b": b})
    assert named in found
    assert bool(found) == bool(named)


@pytest.mark.parametrize(("decimals", "repeats"), [(1, 1), (2, 1), (9, 50)])
def test_few_decimals_and_repeated_draws_are_no_other_prior(decimals, repeats):
    a, b = np.random.default_rng(1).normal(size=(2, 20_000 // repeats)).round(decimals).repeat(repeats, axis=1)
    assert not cautions(as_csv({"a": a, "b": b, "x": a}), {"a": NORMAL, "b": NORMAL})


def test_failures_that_were_left_out_count_in_the_evidence_and_hide_no_other_prior():
    code = (
        "import math\ndef simulate(rng, theta):\n    return math.nan if rng.normal() < theta else theta + rng.normal()"
    )
    model = write("model.yaml", spec("") | {"model": {"file": str(write("failing.py", code))}})
    assert not cli("simulate", model, "--summaries", "--replicates", 4000, "--out", "sims.csv").status
    result = fit(spec("sims.csv", {"name": "rejection", "tolerance": 0.3}))
    within = stats.norm.cdf(1.3 - GRID) - stats.norm.cdf(0.7 - GRID)
    assert_evidence(result, math.log((stats.norm.pdf(GRID) * stats.norm.sf(GRID)) @ within * (GRID[1] - GRID[0])))
    assert not result.summary["warnings"]
    # Half of this prior's draws could have been these rows.
    assert "theta do not follow" in cautions("sims.csv", {"theta": NORMAL | {"mean": -0.5}})


def test_a_table_from_another_prior_is_not_ranked():
    tables, algorithm = (
        (stored(5000, "own.h5"), stored(5000, "other.h5", sd=1.5)),
        {"name": "rejection", "tolerance": 0.3},
    )
    done = cli("compare", *(fit(spec(table, algorithm)).path for table in tables), "--json")
    assert json.loads(done.out)["not_ranked"][0].endswith("the prior that a table follows.")


def test_calibration_keeps_each_row_out_of_its_own_fit():
    theta, x = np.random.default_rng(1).normal(size=(2, 200))
    path = write("noise.yaml", spec(as_csv({"theta": theta, "x": x}), {"name": "rejection", "particles": 2}))
    done = cli("calibrate", path, "--datasets", 4, "--workers", 1, "--out", "out", "--json")
    for number, found in enumerate(json.loads(done.out)["fits"]):
        row = np.argmin(np.abs(theta - found["quantities"]["theta"]["truth"]))
        others = theta[np.argsort(np.abs(x - x[row]))[1:3]]
        assert found["quantities"]["theta"]["mean"] == pytest.approx(others.mean(), abs=1e-5), number


def test_an_uncertain_regression_gets_the_blame_for_a_small_ess():
    rng = np.random.default_rng(1)
    theta = rng.normal(size=1500)
    columns = {f"s{i}": theta + 3 * rng.normal(size=1500) for i in range(25)}
    data = {name: 3.0 * (-1) ** i for i, name in enumerate(columns)}
    algorithm = {"name": "rejection", "particles": 500, "adjust": "linear"}
    summary = fit(spec(as_csv({"theta": theta} | columns), algorithm, data=data)).summary
    (warning,) = summary["warnings"]
    assert "regression of `adjust` on 25 summaries" in warning
    assert f"500 draws are worth only {summary['parameters']['theta']['ess']:.0f}," in warning
