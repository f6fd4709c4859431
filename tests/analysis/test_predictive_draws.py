"""`to_arviz` and its posterior predictive group."""

import arviz
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import InputError
from tests.support import GAUSSIAN, fit, write

pytestmark = pytest.mark.long

MODEL = """
def simulate(rng, theta):
    return rng.poisson(10 ** 6 * theta, 4 if rng.random() < 2 else 3)

def summaries(values):
    return [values[0] / 10 ** 6]
"""


def counts(model=MODEL, data=(10**6, None, 10**6 + 5, 10**6 - 900)):
    spec = {"model": {"file": str(write("model.py", model)), "compile": False}, "data": list(data)}
    prior = {"theta": {"dist": "uniform", "low": 0.5, "high": 1.5}}
    return fit(
        GAUSSIAN | spec | {"prior": prior, "algorithm": {"name": "rejection", "particles": 50, "tolerance": 0.3}}
    )


def plots(data):
    assert np.ravel(arviz.plot_ppc(data))[0].lines
    plt.close("all")


def test_each_data_set_is_simulated_at_its_own_draw_and_has_the_gaps():
    result = counts()
    data = result.to_arviz(predictive=20)
    (simulated,) = data.posterior_predictive.values()
    assert simulated.shape == (1, 20, 4)
    np.testing.assert_allclose(simulated[:, :, 0] / 10**6, data.posterior["theta"].sel(draw=simulated.draw), atol=0.01)
    assert simulated[:, :, 1].isnull().all()
    plots(data)
    assert "posterior_predictive" not in result.to_arviz(predictive=0).groups()

    write("model.py", MODEL.replace("poisson", "normal"))
    with pytest.warns(UserWarning, match="no posterior_predictive group: the model's code has changed"):
        assert "posterior" in result.to_arviz().groups()
    with pytest.raises(InputError, match="code has changed"):
        result.to_arviz(predictive=20)


def test_cross_validation_has_the_observed_rows_with_their_dates_and_a_data_set_for_each_draw():
    source = """
def log_likelihood(data, mean):
    return -0.5 * (data - mean) ** 2

def simulate(rng, mean, length):
    return rng.normal(mean, 1, length)
"""
    levels = {f"2024-01-0{day}": level for day, level in enumerate([1.2, 0.3, "NA", 2.2, 1.1, 0.9], 1)}
    write("gap.csv", "date,level\n" + "".join(f"{date},{level}\n" for date, level in levels.items()))
    spec = {"model": {"file": str(write("model.py", source)), "compile": False}, "data": "gap.csv"}
    prior = {"mean": {"dist": "normal", "mean": 0, "sd": 5}}
    data = fit(spec | {"prior": prior, "algorithm": {"name": "mcmc", "iterations": 300}}).to_arviz()
    del levels["2024-01-03"]
    for group in (data.observed_data, data.log_likelihood, data.posterior_predictive):
        assert group["row"].values.tolist() == list(levels)
    assert data.posterior_predictive["level"].shape == data.log_likelihood["level"].shape
    assert arviz.loo(data).n_data_points == 5
    shares = arviz.loo_pit(data, y="level") if arviz.__version__ < "1" else arviz.loo_pit(data)["level"]
    values = np.array(list(levels.values()))
    precision = 4 + 1 / 25
    exact = stats.norm.cdf(values, (values.sum() - values) / precision, np.sqrt(1 + 1 / precision))
    np.testing.assert_allclose(shares, exact, atol=4 * 0.5 / np.sqrt(300))


def test_outcomes_of_varying_length_can_be_plotted():
    plots(counts(MODEL.replace("< 2", "< 0.5"), range(10**6, 10**6 + 5)).to_arviz())
