"""The harness fails samplers with the faults that look right at a glance."""

import dataclasses

import numpy as np
import pytest

from abcsmc.priors.prior import Prior
from abcsmc.sampling.importance import pmc
from abcsmc.sampling.importance.adaptive import AdaptiveImportance
from abcsmc.sampling.kernels import metropolis
from abcsmc.sampling.smc import resample_move
from abcsmc.spec.priors import parse_prior
from tests.support import fit
from tests.support.harness import assert_evidence, assert_posterior
from tests.support.skewed_prior import PMC, SMC, SPEC, exact_answer


def assert_fails(algorithm):
    result = fit(SPEC | {"algorithm": algorithm})
    with pytest.raises(AssertionError, match="standard errors away"):
        assert_posterior(result, "theta", exact_answer(0.1)[0])


def with_changed_sample(monkeypatch, change):
    honest = AdaptiveImportance.sample
    monkeypatch.setattr(AdaptiveImportance, "sample", lambda *arguments: change(honest(*arguments)))


def test_ignored_importance_weights(monkeypatch):
    monkeypatch.setattr(pmc, "log_weights", lambda state: np.zeros(len(state.rows)))
    assert_fails(PMC)


def test_ignored_weights_of_the_adaptive_sampler(monkeypatch):
    with_changed_sample(monkeypatch, lambda sample: dataclasses.replace(sample, log_weight=0 * sample.log_weight))
    assert_fails(SMC)


def test_a_dropped_prior_ratio(monkeypatch):
    flat: Prior = parse_prior({"theta": {"dist": "uniform", "low": 0, "high": 14}}).table
    monkeypatch.setattr(
        resample_move, "advance", lambda run, target, *rest: metropolis.advance(run, target._replace(prior=flat), *rest)
    )
    assert_fails(SMC | {"proposal": "mixture"})


@pytest.mark.parametrize(
    "distort",
    [lambda x: 1.2 + 0.93 * (x - 1.2), lambda x: x + 0.06, lambda x: np.minimum(x, np.quantile(x, 0.97))],
    ids=["7% too narrow", "shifted by a tenth of an sd", "a lost tail"],
)
def test_a_slightly_wrong_posterior(monkeypatch, distort):
    with_changed_sample(monkeypatch, lambda sample: dataclasses.replace(sample, theta=distort(sample.theta)))
    assert_fails(SMC)


def test_a_wrong_evidence(monkeypatch):
    with_changed_sample(monkeypatch, lambda sample: dataclasses.replace(sample, log_evidence=sample.log_evidence + 0.3))
    with pytest.raises(AssertionError, match="standard errors away"):
        assert_evidence(fit(SPEC | {"algorithm": SMC}), exact_answer(0.1)[1])
