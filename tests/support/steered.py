"""What the tests of the steered models share."""

from pathlib import Path

import numpy as np

from abcsmc.models import protocol
from abcsmc.spec.study import load_study
from abcsmc.tables.writing import write_csv
from tests.support import CONFIGS, experiment_of
from tests.support.harness import assert_within_error


def shipped(name, **changes):
    """A bundled config with one seed, as a mapping that works from any folder."""
    spec = load_study(CONFIGS / f"{name}.yaml").variants[0].values
    if isinstance(spec["data"], str):
        spec["data"] = str(CONFIGS / spec["data"])
    if "file" in spec["model"]:
        spec["model"] = spec["model"] | {"file": str(CONFIGS / spec["model"]["file"])}
    return spec | {"seeds": [1]} | changes


def model_of(block, data, parameters=("theta",)):
    spec = {"model": block, "data": data, "prior": dict.fromkeys(parameters, 0.5), "algorithm": "rejection"}
    return experiment_of(spec).model


def log_weights(model, theta, count, group_size=1):
    theta, io = np.atleast_1d(theta), np.empty(1)
    return np.array([model.call(protocol.STEER, theta, io, group_size, key) for key in range(count)])


def assert_unbiased(model, theta, log_exact, count=4000, group_size=1, largest_error=0.05):
    ratios = np.exp(log_weights(model, theta, count, group_size) - log_exact)
    error = ratios.std(ddof=1) / np.sqrt(count)
    assert error < largest_error, "the weights are too noisy to tell right from wrong"
    # Some weights are constant, and exact up to rounding.
    assert_within_error(ratios.mean(), 1, error + 1e-9, "the mean weight over the exact probability")


def assert_frequency(happened, probability):
    error = np.sqrt(probability * (1 - probability) / len(happened))
    assert_within_error(np.mean(happened), probability, error + 1e-12, "the frequency")


def assert_round_trip(block, data, **theta):
    """A simulated data set, saved and read with the same options, has the same design and its own outcome."""
    model = model_of(block, data, theta)
    columns = model.simulate(np.array(list(theta.values()), dtype=float), 1)
    with Path("simulated.csv").open("w", encoding="utf-8") as stream:
        write_csv(stream, columns)
    again = model_of(block, str(Path("simulated.csv").resolve()), theta)
    np.testing.assert_equal({**again.definition.design, **again.definition.outcome}, columns)
    assert again.summary_names == model.summary_names
    assert again.data_digest != model.data_digest
    return model, again
