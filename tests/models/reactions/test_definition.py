"""Networks from a spec, through the commands and against exact answers."""

import io
import json
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import abcsmc
from abcsmc.analysis.synthetic import as_inline_data
from abcsmc.errors import InputError
from abcsmc.models.running.state_space_simulation import simulate_path
from abcsmc.spec.experiment import build_experiment
from abcsmc.spec.yaml_reader import parse_yaml
from tests.support import CONFIGS, assert_same_draws, cli, experiment_of, fit, write
from tests.support.harness import Exact, assert_evidence, assert_mean, assert_posterior, assert_within_error

pytestmark = pytest.mark.long

SIR = {
    "model": {
        "compartments": {"S": 23, "I": 2},
        "reactions": {"infection": "S -> I at beta * S * I / 25", "recovery": "I -> at 0.5 * I"},
        "observe": {"cases": {"dist": "binomial", "trials": "infection", "chance": 0.7}},
    },
    "data": {"time": [1, 2, 3.5, 4, 6, 9], "cases": [1, 3, 5, 1, 2, 0]},
    "prior": {"beta": {"dist": "lognormal", "log_mean": 0.2, "log_sd": 0.4}},
    "algorithm": {"name": "pmmh", "iterations": 1500},
}
DIMERS = {
    "model": {
        "compartments": {"P": 100, "D": 0},
        "reactions": {"binding": "2 P -> D at k * P * (P - 1) / 2", "parting": "D -> 2 P at 0.01 * D"},
        "observe": {"dimers": "D"},
    },
    "data": {"time": [10, 50, 90], "dimers": [24, 36, 36]},
    "prior": {"k": 0.001},
    "algorithm": "rejection",
}
DRUG = {
    "model": {
        "compartments": {"A": 0},
        "reactions": {"clearance": "A -> at k * A"},
        "events": [{"at": [0, 2.5, 3], "set": {"A": "A + dose"}}],
        "observe": {"level": {"dist": "normal", "mean": "A", "sd": 1}},
        "method": "ode",
        "dose": 10,
    },
    "data": {"time": [1, 2, 3, 5], "level": [6.9, None, 10.5, 9.1]},
    "prior": {"k": {"dist": "lognormal", "log_mean": -1.3, "log_sd": 0.3}},
    "algorithm": "mcmc",
}


def changed(spec, **model):
    return spec | {"model": spec["model"] | model}


def with_start(spec):
    """In a file, since the values themselves cannot come with a `start`."""
    rows = [spec["data"], *zip(*spec["data"].values(), strict=True)]
    file = write("data.csv", "\n".join(",".join(map(str, row)).replace("None", "NA") for row in rows))
    return spec | {"data": {"file": str(file), "start": 0}}


def table_of(text):
    lines = "\n".join(line for line in text.splitlines() if not line.startswith("#"))
    return np.genfromtxt(io.StringIO(lines), delimiter=",", names=True, dtype=None, encoding=None)


def master_equation(beta):
    """The log-likelihood of SIR's data."""
    states = [(s, i) for s in range(24) for i in range(26 - s)]
    place, flows = {state: k for k, state in enumerate(states)}, np.zeros((len(states), len(states)))
    for s, i in states:
        for target, rate in (((s - 1, i + 1), beta * s * i / 25), ((s, i - 1), 0.5 * i)):
            if rate:
                flows[place[s, i], [place[target], place[s, i]]] += rate, -rate
    susceptible, half_step = np.array(states)[:, 0], expm(flows / 2)
    chances = np.eye(len(states))[place[23, 2]]
    for gap, cases in zip(np.diff([0, *SIR["data"]["time"]]), SIR["data"]["cases"], strict=True):
        reports = stats.binom.pmf(cases, np.arange(24), 0.7)[(susceptible[:, None] - susceptible).clip(0)]
        chances = chances @ (np.linalg.matrix_power(half_step, round(2 * gap)) * reports)
    return np.log(chances.sum())


def filtered(spec, particles=20_000, **at):
    found = abcsmc.likelihood(with_start(spec), at=at, particles=particles, repeats=10, workers=1)
    return found["log_likelihood"], found["error"]


def dimer_counts(count, **model):
    model = experiment_of(with_start(changed(DIMERS, **model))).model
    return np.array([simulate_path(model, np.array([0.001]), key)[1][:2, 0] for key in range(count)])


def assert_dimer_moments(counts):
    """Case 30 of the SBML stochastic test suite."""
    for values, mean, sd in zip(counts.T, (23.893, 35.729), (2.756, 2.395), strict=True):
        assert_mean(values, mean)
        assert_mean((values - mean) ** 2, sd**2)


def drug_levels(k, times):
    since = np.subtract.outer(times, [0, 2.5, 3])
    return (10 * np.exp(-np.multiply.outer(k, since)) * (since > 0)).sum(axis=-1)


def test_exact_meets_the_master_equation():
    assert master_equation(1.4) == pytest.approx(-8.9556, abs=1e-4)
    found, error = filtered(SIR, beta=1.4)
    assert_within_error(found, -8.9556, error)


def test_exact_meets_the_dimer_moments():
    assert_dimer_moments(dimer_counts(10_000))


def test_euler_converges_to_the_master_equation():
    (coarse, _), (finer, _), (finest, error) = (filtered(changed(SIR, max_dt=dt), beta=1.4) for dt in (1, 0.25, 0.004))
    assert abs(coarse + 8.9556) > abs(finer + 8.9556) > abs(finest + 8.9556)
    assert_within_error(finest, -8.9556, error)


def test_euler_converges_to_the_dimer_moments():
    assert dimer_counts(300, max_dt=5)[:, 0].mean() > 26
    assert_dimer_moments(dimer_counts(1000, max_dt=0.05))


def test_pmmh_meets_the_posterior_and_every_command_serves_it():
    spec = write("sir.yaml", with_start(SIR))
    nodes, grid = np.linspace(-1.6, 2, 13), np.linspace(-1.6, 2, 2000)
    curve = np.polynomial.Chebyshev.fit(nodes, [master_equation(np.exp(x)) for x in nodes], 10)
    result = fit(spec, workers=1, out="fitted")
    assert_posterior(result, "beta", Exact(np.exp(grid), np.exp(curve(grid)) * stats.norm.pdf(grid, 0.2, 0.4)), 500)
    np.testing.assert_array_equal(np.diff(result.states["S"], prepend=23), -result.states["infection"])
    assert_same_draws(result, fit(spec, workers=2))

    scenario = ["--posterior", "fitted", "--forecast", 2, "--set", "model.events=[{at: 9, set: {S: 0, I: 0}}]"]
    assert not table_of(cli("simulate", spec, *scenario).out)["q975"].any()
    assert table_of(cli("simulate", spec, *scenario[:4]).out)["q975"].any()
    assert cli("report", "fitted").status == 0
    assert Path("fitted/figures/network.png").exists()
    assert "The fit to the data was not checked" not in Path("fitted/report.html").read_text()


def test_an_ode_has_an_exact_likelihood_with_paths_and_forecasts():
    spec, prior = write("drug.yaml", with_start(DRUG)), stats.lognorm(0.3, scale=np.exp(-1.3))
    grid = np.linspace(0.05, 1, 4000)
    density = prior.pdf(grid) * stats.norm.pdf([6.9, 10.5, 9.1], drug_levels(grid, [1, 3, 5])).prod(axis=1)
    result = fit(spec, workers=1, out="fitted")
    assert_posterior(result, "k", Exact(grid, density))
    np.testing.assert_allclose(
        result.states["A"], drug_levels(result.states["path_parameters"][:, 0], [1, 2, 3, 5]), 1e-5
    )
    tempered = fit(with_start(DRUG) | {"algorithm": "tempered_smc"}, workers=1)
    assert_evidence(tempered, np.log(np.trapezoid(density, grid)))

    forecast = table_of(cli("simulate", spec, "--posterior", "fitted", "--forecast", 1).out)
    median = forecast["median"][forecast["quantity"] == "A"]
    assert median == pytest.approx(drug_levels(Exact(grid, density).cut(0.5), [6]), rel=0.05)


def test_abc_with_summaries_from_a_file():
    """The sum of Poisson counts is sufficient for their rate."""
    write("total.py", "def summaries(values, scale):\n    return scale * values.sum()\n")
    model = {"compartments": {"X": 0}, "reactions": {"arrival": "-> X at rate"}, "observe": {"seen": "arrival"}}
    spec = {
        "model": model | {"file": "total.py", "scale": 2},
        "data": [2, 0, 3],
        "prior": {"rate": {"dist": "gamma", "shape": 2, "rate": 1}},
        "algorithm": {"name": "rejection", "tolerance": 0, "particles": 2000},
    }
    result = fit(spec, workers=1)
    assert_posterior(result, "rate", Exact.of(stats.gamma(7, scale=1 / 4)))
    assert not result.summary["warnings"]


def test_check_shows_the_equations_and_warns_of_long_steps():
    spec = write("sir.yaml", with_start(changed(SIR, compartments={"S": 2300, "I": 20}, max_dt=1)))
    settings = [
        "--set",
        "prior.beta={dist: uniform, low: 0.01, high: 0.012}",
        "--set",
        "algorithm={name: rejection, simulations: 2000}",
    ]
    finished = cli("check", spec, *settings, "--workers", 1)
    assert "dI/dt = beta * S * I / 25 - 0.5 * I" in finished.out
    assert "Halving `max_dt` changes" in finished.err
    assert "Halving" not in cli("check", spec, *settings, "--workers", 1, "--set", "model.max_dt=0.02").err


def test_simulate_writes_the_compartments():
    finished = cli("simulate", write("dimers.yaml", with_start(DIMERS)), "--states", "--replicates", 2)
    table = table_of(finished.out)
    assert table.dtype.names == ("replicate", "time", "dimers", "P", "D")
    np.testing.assert_array_equal(table["P"] + 2 * table["dimers"], [100] * 6)


def test_runs_at_the_cap_are_counted_and_warned_of():
    spec = with_start(changed(SIR, max_events=12)) | {"algorithm": {"name": "pmmh", "iterations": 20, "paths": 0}}
    warnings = fit(spec, workers=1).summary["warnings"]
    assert any("passed the cap of 12 events between two rows (`max_events`)" in warning for warning in warnings)


def test_a_negative_rate_in_compiled_code_is_named():
    finished = cli("likelihood", write("sir.yaml", with_start(SIR)), "--at", "beta=-1", "--workers", 1)
    assert finished.status
    assert "beta = -1: the rate of `infection` is -1.84 at time 0" in finished.err


@pytest.mark.parametrize(("between", "total"), [("linear", [1, 5.5]), ("constant", [0, 5])])
def test_an_ode_follows_covariates_between_rows_and_events_on_dates(between, total):
    write("rain.csv", "date,rain\n2024-02-28,0\n2024-02-29,2\n2024-03-01,3\n2024-03-02,1\n2024-03-09,1\n")
    write("tank.csv", "date,level\n2024-02-29,1\n2024-03-02,1\n")
    model = {"compartments": {"X": 0}, "reactions": {"inflow": "-> X at rain"}, "observe": {"level": "X"}}
    spec = {
        "model": model | {"method": "ode", "compile": False, "events": [{"at": "2024-03-01", "set": {"X": "X + a"}}]},
        "data": {"file": "tank.csv", "start": "2024-02-28"},
        "covariates": {"file": "rain.csv", "between": between},
        "prior": {"a": 100},
    }
    np.testing.assert_allclose(abcsmc.simulate(spec)["level"], np.add(total, [0, 100]), atol=1e-6)
    # Calibration gives the spec other data, which have the times but no longer the calendar.
    experiment = experiment_of(spec | {"algorithm": "rejection"})
    definition = experiment.model.definition
    values = experiment.variant.values | {"data": as_inline_data(definition.outcome, definition.schedule.timing)}
    assert build_experiment(replace(experiment.variant, base=values)).model_block == experiment.model_block


@pytest.mark.parametrize("method", ["exact", "euler", "ode"])
def test_groups_units_and_events_together(method):
    write("herds.csv", "herd,time,young,old\na,1,0,0\na,2,0,0\nb,0.5,0,0\nb,4,0,0\n")
    model = {
        "groups": {"age": ["young", "old"]},
        "compartments": {"X": "size * share"},
        "reactions": {"ageing": "X[young] -> X[old] at 0 * X[young]"},
        "events": [{"at": 1, "set": {"X[young]": "X[old]", "X[old]": "X[young]"}}],
        "observe": {"old": "X[old]", "young": "X[young]"},
    }
    spec = {
        "model": model | {"method": method, "max_dt": 0.3, "compile": False},
        "data": {"file": "herds.csv", "unit": "herd", "start": 0},
        "prior": {
            name: {"dist": "normal", "mean": 0, "sd": 1, "size": by}
            for name, by in [("size", "unit"), ("share", "age")]
        },
    }
    found = abcsmc.simulate(spec, at={"size": [10, 100], "share": [1, 2]}, states=True)
    assert found["young"].tolist() == found["X[young]"].tolist() == [10, 20, 100, 200]
    assert found["old"].tolist() == [20, 10, 200, 100]


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (SIR | {"data": SIR["data"] | {"deaths": [0] * 6}}, "column 'deaths' has no entry"),
        (changed(SIR, observe={"cases": "I", "deaths": "I"}), "model.observe.deaths: the data have no such column"),
        (SIR | {"data": SIR["data"] | {"cases": [1, 0.5, 1, 1, 1, 1]}}, "only whole numbers .* is 0.5 in data item 2"),
        (changed(SIR, method="euler"), "`euler` needs `max_dt`"),
        (
            changed(SIR, reactions={"infection": {"change": "S -> I", "rate": "beta", "noise_sd": 1}}),
            "cannot put noise",
        ),
        (changed(SIR, events=[{"at": -5, "set": {"S": 0}}]), "before the compartments start"),
        (changed(SIR, events=[{"at": "2024-11-21", "set": {"S": 0}}]), "looks like a date"),
        (changed(SIR, beta=2), "the name of a parameter too"),
        (SIR | {"prior": SIR["prior"] | {"gamma": 1}}, "prior.gamma: .* no such parameter"),
        (SIR | {"model": {"compartments": {"S": 1}}}, "`reactions` is missing"),
    ],
)
def test_mistakes(spec, words):
    with pytest.raises(InputError, match=words):
        experiment_of(spec)


def test_a_mistake_has_its_line():
    text = (CONFIGS / "predator_prey.yaml").read_text().replace("../data", str(CONFIGS.parent / "data"))
    finished = cli("check", write("typo.yaml", text.replace("at attack", "at atack")))
    assert finished.status == 2
    assert "line 7: model.reactions.predation: 'atack' is not" in finished.err


@pytest.mark.parametrize(("rate", "doubted"), [("k * P^2", True), ("k * P * (P - 1)", False), ("k * (P > 1)", False)])
def test_a_reaction_that_can_overdraw_is_warned_of(rate, doubted):
    spec = changed(DIMERS, reactions={"binding": f"2 P -> D at {rate}"})
    assert any("`binding` can overdraw" in warning for warning in experiment_of(spec).table.warnings) == doubted


def test_a_python_model_may_have_options_called_reactions_and_compartments():
    write("own.py", "def simulate(rng, a, reactions, compartments, observe):\n    return rng.normal(a)\n")
    model = {"file": "own.py", "reactions": {"a": 1}, "compartments": {"b": 2}, "observe": True}
    assert not experiment_of(DIMERS | {"model": model, "data": [1], "prior": {"a": 1}}).model.definition.network


@pytest.mark.parametrize("name", ["seasonal_seir", "gene_expression", "predator_prey"])
def test_the_schema_accepts_the_examples(name):
    jsonschema.validate(parse_yaml((CONFIGS / f"{name}.yaml").read_text(), name)[0], json.loads(cli("schema").out))


@pytest.mark.parametrize(("start", "warned"), [({}, True), ({"start": 0}, False)])
def test_a_unit_that_starts_after_an_event_is_warned_of(start, warned):
    file = write("data.csv", "id,time,level\nann,1,7\nann,2,5\nbo,2,6\nbo,3,4\n")
    warnings = experiment_of(DRUG | {"data": {"file": str(file), "unit": "id", **start}}).table.warnings
    assert any("event at 0 does not reach the unit bo," in warning for warning in warnings) == warned
