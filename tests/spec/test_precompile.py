"""The first run on a machine, when a second process compiles the priors' code."""

import os
import shutil
import subprocess

import pytest

import abcsmc
from abcsmc.errors import InputError
from abcsmc.machine import available_cores
from abcsmc.spec import precompile
from tests.support import COMMAND, GAUSSIAN, assert_same_draws, fit, write

NORMAL = {"dist": "normal", "mean": 0, "sd": 1}


@pytest.fixture
def failing_helper(monkeypatch):
    with subprocess.Popen([shutil.which("false")], stdout=subprocess.PIPE) as helper:
        monkeypatch.setattr(precompile, "_helper", lambda: helper)
        yield helper


@pytest.mark.long
@pytest.mark.skipif(available_cores() < 2, reason="the helper needs a core of its own")
def test_the_helper_fills_an_empty_cache_and_changes_no_draw(tmp_path, monkeypatch):
    command = [*COMMAND, "run", write("spec.yaml", GAUSSIAN), "--out", "cold"]
    subprocess.run(command, env=os.environ | {"ABCSMC_CACHE": "cache"}, check=True, timeout=300)
    assert_same_draws(abcsmc.load("cold/posterior.h5"), fit(GAUSSIAN))
    monkeypatch.setattr("abcsmc.numerics.cache.cache_folder", lambda: tmp_path / "cache")
    assert precompile.load_entry(precompile._cached_mark())


def test_a_helper_that_fails_changes_no_draw(failing_helper):
    first = fit(GAUSSIAN)
    assert failing_helper.stdout.closed
    assert_same_draws(first, fit(GAUSSIAN))


@pytest.mark.parametrize(
    ("model", "prior", "cause"),
    [
        ("gaussian", {"width": NORMAL, "theta": NORMAL | {"sd": "width"}}, "when width = "),
        ("exponential", {"theta": NORMAL}, "prior.theta"),
    ],
)
def test_a_bad_prior_is_refused_in_the_same_words_while_a_helper_runs(failing_helper, model, prior, cause):
    messages = []
    for _ in range(2):
        with pytest.raises(InputError, match=cause) as refusal:
            fit(GAUSSIAN | {"model": model, "prior": prior})
        assert failing_helper.stdout.closed
        messages.append(str(refusal.value))
    assert messages[0] == messages[1]
