"""A likelihood that is written down: its posterior, its evidence and its values for each row."""

import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import SimulatorError
from abcsmc.models import protocol
from abcsmc.models.compiling.values import add_rows
from tests.support import experiment_of, fit, write
from tests.support.harness import Exact, assert_evidence, assert_posterior
from tests.support.normal_rows import ROWS, SEEN


def log_evidence(values):
    return stats.multivariate_normal.logpdf(values, cov=np.eye(len(values)) + 1)


def own(source, **spec):
    model = {"file": str(write("model.py", source)), "compile": False}
    return ROWS | {"model": model, "algorithm": {"name": "mcmc", "chains": 1, "iterations": 20, "burn_in": 8}} | spec


@pytest.mark.parametrize("algorithm", ["mcmc", {"name": "tempered_smc", "particles": 3000}])
def test_the_posterior_the_evidence_and_the_rows_are_exact(algorithm):
    result = fit(ROWS | {"algorithm": algorithm, "seeds": "1-2"})
    assert not result.summary["warnings"]
    assert_posterior(result, "theta", Exact.of(stats.norm(SEEN.sum() / 5, 5**-0.5)))
    if algorithm != "mcmc":
        assert_evidence(result, log_evidence(SEEN))
    (stored,) = result.to_arviz().log_likelihood.values()
    np.testing.assert_allclose(stored, stats.norm.logpdf(SEEN, result.posterior["theta"][..., None]))
    assert stored["row"].values.tolist() == [0, 1, 3, 4]


def test_cross_validation_reads_the_file():
    import arviz

    result = fit(ROWS | {"data": SEEN.tolist(), "algorithm": "mcmc"})
    exact = sum(log_evidence(SEEN) - log_evidence(np.delete(SEEN, row)) for row in range(4))
    for source in (result.to_arviz(), arviz.from_netcdf(result.path)):
        assert arviz.loo(source).elpd_loo == pytest.approx(exact, abs=0.1)


def test_one_number_is_enough():
    result = fit(own("def log_likelihood(theta):\n    return -theta**2"))
    assert "log_likelihood" not in result.to_arviz().groups()


def test_another_number_of_terms_is_refused():
    with pytest.raises(SimulatorError, match="one for each row"):
        fit(own("def log_likelihood(data, theta):\n    return -(data[1:] - theta)**2"))


def test_only_the_terms_of_missing_data_may_be_nan():
    data, kept = np.array([[1, np.nan], [np.nan, np.nan], [2, 3]]), np.ones(3)
    assert add_rows(-data.ravel(), data, kept) == -6
    assert kept.tolist() == [-1, 0, -5]
    assert add_rows(np.array([-1, np.nan, -2]), data, kept) == -3
    assert np.isnan(add_rows(np.array([np.nan, -1, -2]), data, kept))


@pytest.mark.parametrize(
    ("arguments", "steered", "is_role"),
    [("data, theta", "0.0", True), ("data, theta", "log_likelihood(data, theta)", False), ("x, centre", "0.0", False)],
)
def test_a_helper_of_the_same_name_stays_a_helper(arguments, steered, is_role):
    source = f"def log_likelihood({arguments}):\n    return 0.0\ndef steered(rng, data, theta):\n    return {steered}"
    assert experiment_of(own(source)).model.offers(protocol.LOG_LIKELIHOOD) == is_role
