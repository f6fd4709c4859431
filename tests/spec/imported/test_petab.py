from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import abcsmc
from abcsmc.errors import InputError
from abcsmc.spec.imported.petab_files import Row
from abcsmc.spec.imported.petab_priors import prior_entry
from tests.support import cli, experiment_of, fit, write
from tests.support.harness import assert_moments
from tests.support.sbml import write_petab, write_sbml

PARAMETERS = "parameterId,parameterScale,lowerBound,upperBound,nominalValue,estimate"
OBSERVABLES = "observableId,observableFormula,noiseFormula,observableTransformation,noiseDistribution"
MEASUREMENTS = "observableId,preequilibrationConditionId,simulationConditionId,time,measurement"
TABLES = {
    "parameters": [PARAMETERS, "k,log10,0.01,10,0.5,1", "high,lin,0,9,4,1", "gain,lin,0,9,3,0"],
    "conditions": ["conditionId,inflow,A", "rest,1", "fed,high,NaN", "reset,,7"],
    "observables": [OBSERVABLES, "level,A,0.5"],
    "measurements": [MEASUREMENTS, "level,,rest,1,2"],
}


def problem(**tables):
    reactions = {"made": ({}, {"A": 1}, "inflow"), "lost": ({"A": 1}, {}, "k * A")}
    write_sbml({"A": 1}, {"inflow": 3, "k": 9}, reactions)
    return write_petab(**TABLES | tables)


def level(first, inflow, time):
    return 2 * inflow + (first - 2 * inflow) * np.exp(-time / 2)


def test_conditions_steady_states_and_replicates():
    rows = [
        (",rest,1", level(1, 1, 1)),
        ("rest,fed,2", level(2, 4, 2)),
        ("rest,fed,0", 2),
        ("rest,fed,2", level(2, 4, 2)),
        ("rest,fed,inf", 8),
        ("rest,fed,inf", 8),
        (",fed,2", level(1, 4, 2)),
        ("fed,reset,0", 7),
        ("fed,reset,0", 7),
        ("fed,reset,1", level(7, 3, 1)),
    ]
    spec = problem(measurements=[MEASUREMENTS, *(f"level,{text},{i}" for i, (text, _) in enumerate(rows))])
    expected = stats.norm.logpdf(range(len(rows)), [mean for _, mean in rows], 0.5).sum()
    assert abcsmc.likelihood(spec)["log_likelihood"] == pytest.approx(expected, rel=1e-6)
    assert experiment_of(spec).table.units == ("rest", "rest:fed", "fed", "reset")


def test_placeholders_scales_and_noise():
    observables = [
        OBSERVABLES,
        "scaled,observableParameter1_scaled * A^2 + observableParameter2_scaled,noiseParameter1_scaled * scaled",
        "decades,A,0.2,log10,normal",
        "robust,ln(A) + time,0.3,log,laplace",
    ]
    measurements = [
        f"{MEASUREMENTS},observableParameters,noiseParameters",
        *("scaled,,rest,1,5,gain;1,0.1", "scaled,,rest,1,6,2;high,k", "scaled,,rest,100,9,1;gain,0.2"),
        *("decades,,rest,2,1.5", "robust,,fed,1,2.5"),
    ]
    means = np.array([3 * level(1, 1, 1) ** 2 + 1, 2 * level(1, 1, 1) ** 2 + 4, 7])
    expected = stats.norm.logpdf([5, 6, 9], means, means * [0.1, 0.5, 0.2]).sum()
    expected += stats.lognorm.logpdf(1.5, 0.2 * np.log(10), scale=level(1, 1, 2))
    expected += stats.loglaplace.logpdf(2.5, 1 / 0.3, scale=np.log(level(1, 4, 1)) + 1)
    spec = problem(observables=observables, measurements=measurements)
    assert abcsmc.likelihood(spec)["log_likelihood"] == pytest.approx(expected, rel=1e-6)
    write("spec.yaml", "model: {petab: problem.yaml}")
    lines = [line.split(",") for line in cli("simulate", "spec.yaml").out.splitlines() if not line.startswith("#")]
    assert lines[0] == ["condition", "time", "scaled", "decades", "robust"]
    assert [sum(cell not in ("", "NA") for cell in line[2:]) for line in lines[1:]] == [1] * 5


def test_the_spec_and_at_override_the_problem():
    spec = problem() | {"prior": {"k": 1.0}}
    assert abcsmc.likelihood(spec)["log_likelihood"] == pytest.approx(stats.norm.logpdf(2, 1, 0.5))
    assert abcsmc.likelihood(problem(), at={"k": 1})["log_likelihood"] == pytest.approx(stats.norm.logpdf(2, 1, 0.5))


TEN = np.log(10)


@pytest.mark.parametrize(
    ("scale", "kind", "given", "expected"),
    [
        ("log10", "", "", {"dist": "log_uniform"}),
        ("log10", "uniform", "0;5", {"dist": "uniform", "high": 5}),
        ("log10", "parameterScaleUniform", "0;3", {"dist": "log_uniform", "low": 1}),
        ("log10", "normal", "1;2", {"dist": "normal", "mean": 1, "sd": 2}),
        ("log10", "logNormal", "1;2", {"dist": "lognormal", "log_mean": 1, "log_sd": 2}),
        ("log10", "parameterScaleNormal", "1;2", {"dist": "lognormal", "log_mean": TEN, "log_sd": 2 * TEN}),
        ("lin", "parameterScaleLaplace", "1;2", {"dist": "laplace", "location": 1, "scale": 2}),
        ("log", "parameterScaleLaplace", "1;2", {"dist": "log_laplace", "log_location": 1, "log_scale": 2}),
    ],
)
def test_priors(scale, kind, given, expected):
    cells = dict(zip(PARAMETERS.split(","), ["k", scale, "0.1", "10", "1", "1"], strict=True))
    found = prior_entry(Row(cells | {"objectivePriorType": kind, "objectivePriorParameters": given}, ""))
    assert found == pytest.approx({"low": 0.1, "high": 10} | expected)


@pytest.mark.parametrize(
    ("table", "line", "words"),
    [
        ("measurements", "level,,nowhere,1,2", "line 3: 'nowhere' is not in the table of conditions"),
        ("measurements", "level,,rest,1,many", "line 3: measurement should be a number"),
        ("measurements", "level,,rest,1,2,3", "line 3: a cell here has no column"),
        ("parameters", "k,lin,0,1,1,1", "line 5: the parameterId k is given twice"),
        ("parameters", "inflow,lin,0,1,1,1", "line 5: the model or a condition sets inflow"),
        ("parameters", "other,log,0,1,1,1", "line 5: a uniform prior on this scale needs finite bounds above 0"),
    ],
)
def test_bad_tables(table, line, words):
    with pytest.raises(InputError, match=f"{table}.tsv {words}"):
        experiment_of(problem(**{table: [*TABLES[table], line]}))


def test_version_2_other_data_and_a_backtest_are_refused():
    write("spec.yaml", str(problem()))
    assert "PEtab" in cli("backtest", "spec.yaml", "--origins", "1", "--steps", "1").err
    with pytest.raises(InputError, match="brings its own data"):
        experiment_of(problem() | {"data": [1, 2]})
    write("problem.yaml", "format_version: 2.0.0")
    with pytest.raises(InputError, match=r"line 1: PEtab version 2\.0\.0 is not supported"):
        experiment_of({"model": {"petab": "problem.yaml"}, "algorithm": "rejection"})


@pytest.mark.long
def test_a_fit_its_report_and_its_identity():
    times, seen = np.array([1, 2, 2, 4, np.inf]), [3.5, 5.9, 5.2, 7.0, 8.4]
    columns = f"{PARAMETERS},objectivePriorType,objectivePriorParameters"
    spec = problem(
        parameters=[columns, "k,lin,0,1,0.5,0", "high,log,1,9,4,1,logLaplace,1;0.1"],
        measurements=[MEASUREMENTS, *(f"level,,fed,{time},{y}" for time, y in zip(times, seen, strict=True))],
    )
    grid = np.linspace(1, 9, 8001)
    weights = stats.norm.pdf(seen, level(1, grid[:, None], times), 0.5).prod(axis=1)
    weights *= stats.loglaplace.pdf(grid, 10, scale=np.e)
    mean = np.average(grid, weights=weights)
    assert_moments(fit(spec), "high", mean, np.sqrt(np.average((grid - mean) ** 2, weights=weights)))

    write("spec.yaml", str(spec))
    assert cli("run", "spec.yaml", "--workers", "1").status == 0
    assert cli("report", "results/spec").status == 0
    assert len(list(Path("results/spec").rglob("predictive_observables_*.png"))) == 2
    write("observables.tsv", Path("observables.tsv").read_text().replace("0.5", "0.6"))
    again = cli("run", "spec.yaml", "--workers", "1")
    assert again.status == 2
    assert "observables.tsv" in again.err
