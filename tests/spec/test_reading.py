"""Specs mean what people take them to mean."""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abcsmc
from abcsmc.errors import InputError
from abcsmc.spec.experiment import build_experiment
from abcsmc.spec.study import changed, load_study, safe_name
from abcsmc.spec.yaml_reader import parse_yaml
from tests.support import CONFIGS, GAUSSIAN, cli, experiment_of, fit, write

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=300)


def test_numbers_and_names():
    text = "a: 1e-3\nb: 1e6\nn: no\ny: 010\non: '1e3'\nmodel: {dt: 1e-2, fast: no, label: 'no'}\nc: 1:30\nd: 2020-01-01"
    values, lines = parse_yaml(text, "spec")
    model = {"dt": 0.01, "fast": False, "label": "no"}
    assert values == {
        "a": 0.001,
        "b": 1e6,
        "n": "no",
        "y": 10,
        "on": "1e3",
        "model": model,
        "c": "1:30",
        "d": "2020-01-01",
    }
    assert lines["model", "dt"] == 6


def test_parameters_may_be_called_n_y_no_and_on():
    write("m.py", "def simulate(rng, n, y, no, on, dt):\n    return n + y + no + on + dt + rng.normal()")
    spec = """
        model: {file: m.py, dt: 1e-2}
        data: 1e0
        prior:
          n: {dist: uniform, low: 0, high: 1}
          y: 2
          no: {dist: uniform, low: 0, high: n}
          on: no * 2
        derived: {off: on + y}
        algorithm: {name: rejection, simulations: 1e3, tolerance: 1e0}
        """
    result = fit(write("spec.yaml", spec))
    assert list(result.posterior) == ["n", "no", "on", "off"]
    np.testing.assert_allclose(result.posterior["off"], 2 * result.posterior["no"] + 2)
    assert result.summary["simulations"] == 1000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_spec_saved_on_windows(encoding):
    clean = write("clean.yaml", {"name": "café"} | GAUSSIAN)
    text = "# données\n" + clean.read_text().replace('"caf\\xE9"', "café")
    Path("windows.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert experiment_of(Path("windows.yaml")).resolved == experiment_of(clean).resolved


def test_set_changes_adds_and_removes_keys():
    overrides = ["algorithm.particles=1e3", "budget.seconds=5", "algorithm.tolerance=null", "model.sd=2"]
    resolved = build_experiment(load_study(write("spec.yaml", GAUSSIAN), overrides).variants[0]).resolved
    assert (resolved["algorithm"]["particles"], resolved["algorithm"]["tolerance"]) == (1000, None)
    assert (resolved["budget"]["seconds"], resolved["model"]["sd"]) == (5, 2)


def test_another_algorithm_takes_one_change():
    base = {"algorithm": {"name": "smc_abc", "particles": 10, "alpha": 0.9, "tolerance": 1, "typo": 1}}
    after = changed(base, {("algorithm", "name"): "mcmc_abc"})
    assert after == {"algorithm": {"name": "mcmc_abc", "tolerance": 1, "typo": 1}}


def test_the_resolved_spec_is_a_spec_that_resolves_to_itself():
    resolved = experiment_of(GAUSSIAN).resolved
    assert experiment_of(resolved).resolved == resolved


@pytest.mark.parametrize("name", ["../x", "/x", "$(touch x)", "=1+1", "[red]<b>'\"", "..", "\x1b[2J", "é" * 300])
def test_a_name_stays_text(name):
    finished = cli("run", write("spec.yaml", {"name": name} | GAUSSIAN))
    assert finished.status == 0
    (folder,) = Path("results").iterdir()
    assert sorted(path.name for path in Path().iterdir()) == ["results", "spec.yaml"]
    assert abcsmc.load(folder).summary["name"] == name
    assert "\x1b" not in finished.out + finished.err
    assert name in finished.out or "\x1b" in name


@SEEDED
@given(st.text())
def test_a_safe_name_is_one_plain_part_of_a_path(text):
    name = safe_name(text)
    assert Path(name).parts == (name,)
    assert name[0] not in ".-="
    assert len(name.encode()) <= 120


@SEEDED
@given(st.text("ab1e.-:,[]{}&*!|>'\"#%<? \t\n\\\0é", max_size=60))
def test_any_text_is_read_or_refused(text):
    try:
        json.dumps(parse_yaml(text, "spec")[0])
    except InputError as error:
        assert "spec, line" in str(error)


KEYS = st.sampled_from(
    """name model data prior derived algorithm budget seeds sweep resources model.name model.sd model.file
    model.command data.file prior.theta prior.other prior.theta.dist prior.theta.sd prior.theta.low derived.x
    algorithm.name algorithm.particles algorithm.tolerance algorithm.groups algorithm.bandwidths algorithm.moves
    algorithm.distance budget.simulations""".split()  # noqa: SIM905
)
WORDS = st.sampled_from(["gamma", "theta", "rejection", "mcmc_abc", "tuberculosis", "scaled", "1/0", "name", "file"])
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | WORDS
VALUES = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS | WORDS, inner, max_size=2), max_leaves=5
)


@settings(SEEDED, max_examples=500)
@given(st.dictionaries(KEYS, VALUES, min_size=1, max_size=2))
def test_any_values_are_accepted_or_refused_with_a_message(changes):
    try:
        spec = changed(GAUSSIAN, {tuple(key.split(".")): value for key, value in changes.items()})
        assert build_experiment(load_study(spec).variants[0]).sampler
    except InputError as error:
        assert str(error)


def test_the_schema_accepts_every_bundled_config_and_refuses_a_misspelling():
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").out))
    validator.check_schema(validator.schema)
    for config in CONFIGS.glob("*.yaml"):
        validator.validate(parse_yaml(config.read_text(), config.name)[0])
    validator.validate(GAUSSIAN | {"data": {"file": "d.csv", "long": {"name": "metric", "value": "count"}}})
    assert not validator.is_valid(GAUSSIAN | {"algorithm": {"name": "smc_abc", "partcles": 5}})


@pytest.mark.parametrize(
    ("name", "encoding"), [("грипп", "cp1251"), ("ТБ", "cp1251"), ("流感", "gbk"), ("Tydzień", "cp1250")]
)
def test_letters_that_had_to_be_guessed_bring_a_warning_unless_they_are_in_a_comment(name, encoding):
    rest = write("spec.yaml", GAUSSIAN).read_text()
    Path("spec.yaml").write_bytes(f"# {name}\nname: {name}\n{rest}".encode(encoding))
    (warning,) = experiment_of(Path("spec.yaml")).table.warnings
    assert "spec.yaml, line 2 is not UTF-8" in warning
    Path("spec.yaml").write_bytes(f"name: flu # {name}\n{rest}".encode(encoding))
    assert not load_study(Path("spec.yaml")).document.warnings


def test_a_stray_byte_in_a_comment_garbles_nothing_else():
    path = write("spec.yaml", GAUSSIAN)
    path.write_bytes(b"# it\x92s synthetic\n" + "name: café\n".encode() + path.read_bytes())
    study = load_study(path)
    assert (study.name, study.document.warnings) == ("café", [])


def test_set_holds_inside_a_swept_block():
    study = load_study(CONFIGS / "abakaliki_algorithms.yaml", ["algorithm.particles=77"])
    assert [variant.values["algorithm"].get("particles") for variant in study.variants] == [77] * 4
    assert len({variant.values["algorithm"]["name"] for variant in study.variants}) == 4


def test_set_adds_an_option_to_a_file_of_covariates():
    after = changed({"covariates": "rain.csv"}, {("covariates", "between"): "constant"})
    assert after == {"covariates": {"file": "rain.csv", "between": "constant"}}


def test_no_is_false_for_a_models_option_in_a_sweep_too():
    text = "sweep: {model.fast: [yes, no], model: [{fast: no}], cases: [{model.fast: off}], data.where.x: [no]}"
    assert parse_yaml(text, "spec")[0]["sweep"] == {
        "model.fast": [True, False],
        "model": [{"fast": False}],
        "cases": [{"model.fast": False}],
        "data.where.x": ["no"],
    }
