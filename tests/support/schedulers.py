"""What the tests of real schedulers share."""

import os
import subprocess

import pytest


def beside(scheduler, short_name):
    """The marks of tests that submit jobs, which they may do only to a scheduler that .ci started."""
    advice = f"{scheduler} is absent, so its tests are skipped. Run .ci/run, or .ci/with-{short_name} make test-long."
    is_absent = not os.environ.get(f"ABCSMC_TEST_{short_name.upper()}")
    return [pytest.mark.long, pytest.mark.skipif(is_absent, reason=advice)]


def output_of(*words):
    return subprocess.check_output(words, text=True)
