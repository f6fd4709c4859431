"""Specs as they come from keyboards, word processors and other people's YAML, up to the stated limits."""

import math

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from abcsmc import limits
from abcsmc.errors import InputError
from abcsmc.spec.layout import parse_seeds
from abcsmc.spec.study import load_study
from abcsmc.spec.yaml_reader import parse_yaml
from tests.support import GAUSSIAN, ROOT, experiment_of, write
from tests.support.expressions import value_of as value

MICRO, MU, NBSP, EN_DASH, MINUS = "\u00b5", "\u03bc", "\u00a0", "\u2013", "\u2212"


def read(text):
    return parse_yaml(text, "spec")[0]


def test_several_mappings_are_merged_and_the_first_wins():
    text = "a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2, w: 2}\nc:\n  <<: [*a, *b]\n  w: 3\n"
    assert read(text)["c"] == yaml.safe_load(text)["c"] == {"x": 1, "y": 1, "z": 2, "w": 3}
    with pytest.raises(InputError, match="line 2: `<<` takes a mapping"):
        read("c:\n  <<: [1]\n")


@pytest.mark.parametrize("space", [NBSP, "\u202f", "\u2003", "\u3000", " \u200b"])
def test_odd_spaces_are_spaces(space):
    text = "prior:\n  a: {dist: normal, sd: 1} # why\n  b: x + 1 \nseeds:\n  - 1\n"
    assert read(text.replace(" ", space).replace(" \u200b \u200b", "  ")) == read(text)


def test_odd_spaces_stay_within_names_and_quotes():
    assert read(f"a: New{NBSP}York\nb: 'x:{NBSP}'") == {"a": f"New{NBSP}York", "b": f"x:{NBSP}"}


def test_dashes_are_minus_signs():
    assert read(f"model: {{shift: {MINUS}1.5, lag: {EN_DASH}2}}") == {"model": {"shift": -1.5, "lag": -2}}
    assert value(f"a {EN_DASH} b \u00d7 {MINUS}4") == 14
    assert parse_seeds(f"1{EN_DASH}3") == (1, 2, 3)


def test_a_character_that_cannot_be_read_is_named():
    with pytest.raises(InputError, match=r"line 3.*U\+2013, en dash"):
        read(f"seeds:\n- 1\n{EN_DASH} 2")
    with pytest.raises(InputError, match=r"U\+00B2, superscript two"):
        value("a\u00b2")
    with pytest.raises(InputError, match=r"U\+2080, subscript zero"):
        experiment_of(GAUSSIAN | {"derived": {"R\u2080": "theta"}})


@pytest.mark.parametrize("typed", [MICRO, MU])
def test_the_micro_sign_is_the_letter_mu(typed):
    write("mu.py", f"def simulate(rng, {MICRO}, {MICRO}0):\n    return rng.normal({MICRO} + {MICRO}0, 1)\n")
    spec = GAUSSIAN | {"prior": {typed: GAUSSIAN["prior"]["theta"]}, "derived": {f"{typed}2": f"2 * {MICRO}"}}
    experiment = experiment_of(spec | {"model": {"file": "mu.py", f"{typed}0": 1}})
    assert (experiment.prior.free, experiment.derived.names) == ((MU,), [f"{MU}2"])
    command = experiment_of(spec | {"model": {"command": ["echo", f"{{{typed}}}"]}})
    assert command.model_block["command"][1] == f"{{{MU}}}"
    with pytest.raises(InputError, match="given twice"):
        experiment_of(spec | {"prior": {MICRO: 1, MU: 2}})


def test_every_expression_within_the_limits_is_read():
    deepest, operands = limits.EXPRESSION_BRACKETS, limits.EXPRESSION_LENGTH // 2
    assert value("abs(" * (deepest - 1) + "(a)" + ")" * (deepest - 1)) == 2
    assert value("1+(" * deepest + "a" + ")" * deepest) == deepest + 2
    assert value("+".join("a" * operands)) == 2 * operands
    assert value("a" + "^1" * (operands - 1)) == 2
    assert value("-" * (limits.EXPRESSION_LENGTH - 1) + "a") == -2
    with pytest.raises(InputError, match=f"limit of {deepest} brackets"):
        value("(" * (deepest + 1) + "a" + ")" * (deepest + 1))
    with pytest.raises(InputError, match="limit of 1,000 characters"):
        value("+".join("a" * (operands + 1)))


def test_a_bound_of_a_prior_may_be_as_long_as_any_expression():
    low = "(" * limits.EXPRESSION_BRACKETS + "1" + "+0" * 299 + ")" * limits.EXPRESSION_BRACKETS
    prior = {"theta": {"dist": "normal", "mean": 0, "sd": 1, "low": low}}
    assert experiment_of(GAUSSIAN | {"prior": prior}).prior.ranges["theta"] == (1, math.inf)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.recursive(st.integers(), lambda x: st.lists(x) | st.dictionaries(st.sampled_from("abc"), x), max_leaves=20))
def test_the_limit_on_values_is_exact(item):
    def count(x):
        return 1 if isinstance(x, int) else 1 + sum(map(count, x.values() if isinstance(x, dict) else x))

    spec = {"first": item, "again": item}  # written with an alias
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "SPEC_VALUES", count(spec))
        assert read(yaml.safe_dump(spec)) == spec
        patch.setattr(limits, "SPEC_VALUES", count(spec) - 1)
        with pytest.raises(InputError, match="over the limit"):
            read(yaml.safe_dump(spec))


def test_the_limit_on_depth_is_exact():
    depth = limits.SPEC_DEPTH
    assert np.shape(read("[" * depth + "1" + "]" * depth)) == (1,) * depth
    with pytest.raises(InputError, match=f"limit of {depth} levels"):
        read("[" * (depth + 1) + "1" + "]" * (depth + 1))


def test_too_many_values_are_refused_before_the_rest_is_parsed(monkeypatch):
    monkeypatch.setattr(limits, "SPEC_VALUES", 100)
    with pytest.raises(InputError, match="limit of 100 values"):
        read("data:\n" + "- 1\n" * 200 + "\tnot YAML")
    with pytest.raises(InputError, match="limit of 100 values"):
        load_study(GAUSSIAN | {"data": np.broadcast_to(1.0, 10**12)})


def test_the_manual_states_these_limits():
    manual = (ROOT / "docs" / "specs.md").read_text(encoding="utf-8")
    for stated in (
        f"{limits.SPEC_BYTES / 1e6:g} MB, {limits.SPEC_DEPTH} levels deep, {limits.SPEC_VALUES:,} values",
        f"{limits.EXPRESSION_LENGTH:,} characters, brackets {limits.EXPRESSION_BRACKETS} deep",
        f"| {limits.PARAMETERS:,} |",
        f"| {limits.TASKS:,} |",
        f"{limits.DATA_BYTES / 1e6:g} MB, {limits.DATA_CELLS / 1e6:g} million cells",
        f"{limits.SUMMARIES / 1e6:g} million, or {limits.COMMAND_OUTPUT_BYTES / 1e6:g} MB",
    ):
        assert stated in manual
