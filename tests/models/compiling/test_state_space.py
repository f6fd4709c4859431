import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import SimulatorError
from abcsmc.models.running.state_space_simulation import continue_path
from abcsmc.spec.study import load_study
from tests.support import CONFIGS, cli, experiment_of, fit, write
from tests.support.harness import Exact, assert_mean, assert_posterior
from tests.support.kalman import PRIOR
from tests.support.state_space import COUNTER, LINEAR, counter_spec, pair_spec

POPULATION = {"model": "population", "prior": {"b0": PRIOR["theta"], "x0": 0, "process_sd": 1, "observation_sd": 1}}


def refusal(spec):
    finished = cli("check", write("spec.yaml", spec))
    assert finished.status == 2, finished
    return finished.err


def test_abc_runs_on_a_state_space_model_with_a_gap():
    """The second observation is N(8 theta, 36 theta² + 61)."""
    algorithm = {"name": "rejection", "simulations": 200_000, "tolerance": 1.0}
    result = fit(LINEAR | {"data": [None, 12.0], "algorithm": algorithm})
    grid = np.linspace(-10, 12, 8001)
    second = stats.norm(8 * grid, np.sqrt(36 * grid**2 + 61))
    assert_posterior(result, "theta", Exact(grid, stats.norm.pdf(grid, 1, 2) * (second.cdf(13) - second.cdf(11))))


@pytest.mark.parametrize("compile_it", [True, False])
def test_a_path_goes_on_from_a_state_or_starts_anew(compile_it):
    model = experiment_of(pair_spec(compile=compile_it)).model
    for state, first_t, expected in (([100, -40], 5, [[50, -20], [25, -10]]), (None, 0, [[4, 4], [2, 2]])):
        states, observations = map(
            np.array, zip(*(continue_path(model, [0.5], state, first_t, 2, key) for key in range(500)), strict=True)
        )
        for t, k in np.ndindex(2, 2):
            assert_mean(states[:, t, k], expected[t][k])
            assert_mean((observations[:, t, k] - 2 * states[:, t, k]) ** 2, 25)


def test_a_simulation_has_the_columns_of_the_data():
    model = experiment_of(pair_spec()).model
    columns = np.column_stack(list(model.simulate([0.9], 3).values()))
    np.testing.assert_allclose(columns, continue_path(model, [0.9], None, 0, 5, 3)[1])


@pytest.mark.parametrize(("scale", "restore"), [("log", np.log), ("natural", np.asarray)])
def test_population_observes_on_its_scale(scale, restore):
    spec = LINEAR | POPULATION | {"model": {"name": "population", "observation_scale": scale}, "data": [1, 2]}
    states, observations = continue_path(experiment_of(spec).model, [0, 0, 0.01, 0.3], None, 0, 4000, 1)
    assert_mean((restore(observations) - restore(np.exp(states))).ravel() ** 2, 0.09)
    assert_mean(np.diff(states[:, 0]) ** 2, 1e-4)


def test_helpers_with_state_space_names_are_left_alone():
    code = """
    def initial(size): return 0.0
    def transition(x, step): return x + step
    def observe(x): return x
    def simulate(rng, theta): return observe(transition(initial(1), theta))
    """
    model = experiment_of(LINEAR | {"model": {"file": str(write("plain.py", code))}}).model
    assert list(model.definition.functions) == ["simulate"]
    assert model.definition.parameters == ("theta",)


@pytest.mark.parametrize(
    ("old", "new", "options", "words"),
    [
        ("def initial", "def start", {}, "lacks `initial(rng, ...)`"),
        ("def log_observation", "def density", {}, "lacks `log_observation(y, state, ...)`"),
        ("(y, state", "(state, y", {}, "should begin `def log_observation(y, state, ...)`"),
        ("", "", {"states": ["a/b"]}, "cannot name a state"),
        ("", "", {"states": ["S", "S"]}, "cannot name a state"),
        ("", "", {"states": ["time"]}, "cannot name a state"),
        ("", "", {"reports": ["peak"]}, "only `simulate` can report"),
    ],
)
def test_mistakes_in_a_model(old, new, options, words):
    spec = counter_spec([1])
    write("counter.py", COUNTER.replace(old, new))
    assert words in refusal(spec | {"model": spec["model"] | options})


def test_a_state_of_the_wrong_size_points_to_states():
    with pytest.raises(SimulatorError, match=r"`initial` returned 2 numbers.*`states`"):
        fit(pair_spec(states=[], compile=False))


def test_a_failure_on_several_columns_points_to_columns():
    spec = counter_spec({"file": str(write("two.csv", "ill,well\n1,2\n2,1\n"))})
    with pytest.raises(SimulatorError, match=r"2 columns \(ill, well\).*`columns`"):
        fit(spec | {"model": spec["model"] | {"compile": False}})


def test_an_error_in_a_compiled_step_names_the_line():
    """The counter's check of its state cannot pass after a gap."""
    with pytest.raises(SimulatorError, match=r"(?s)this particle was impossible.*counter.py, line"):
        fit(counter_spec([None, 1]))


def test_mistakes_in_the_spec_and_the_data():
    assert "has no `guided`" in refusal(counter_spec([1]) | {"algorithm": {"name": "pmmh", "filter": "guided"}})
    assert "no use" in refusal(LINEAR | {"algorithm": {"name": "tempered_smc", "group_size": 5}})
    assert "GB of memory" in refusal(LINEAR | {"algorithm": {"name": "pmmh", "filter_particles": 10**13}})
    assert "needs a state-space model" in refusal(LINEAR | {"model": "gaussian"})
    zero = refusal(LINEAR | POPULATION | {"data": [3, 0, 1]})
    assert "item 2" in zero and "observation_scale: natural" in zero
    uneven = str(write("uneven.csv", "year,count\n2001,1\n2002,1\n2003,2\n2005,2\n"))
    for spec in (LINEAR | POPULATION, counter_spec([])):
        assert "line 5" in refusal(spec | {"data": uneven})


def test_cases_change_the_model_and_its_prior_together():
    spec = CONFIGS / "nutria_growth_laws.yaml"
    variants = load_study(spec, ["prior.b1=0"]).variants
    assert [variant.label for variant in variants][:2] == ["growth=exponential", "growth=ricker"]
    assert variants[1].values["prior"]["b1"] == 0
    (chosen,) = load_study(spec, ["model.growth=flexible_allee"]).variants
    assert set(chosen.values["prior"]) == {"x0", "process_sd", "observation_sd", "b5", "b6", "b7"}


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"cases": [1, 2]}, "each case should map"),
        ({"cases": [{}]}, "each case should map"),
        ({"cases": [{"seeds": [1]}]}, "`seeds` cannot be swept"),
        ({"cases": [{"model.gain": 1}], "model.gain": [2]}, "sets this too"),
    ],
)
def test_mistakes_in_cases(sweep, words):
    assert words in refusal(LINEAR | {"sweep": sweep})
