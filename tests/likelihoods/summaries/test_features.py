"""The fixed features and their screening, apart from any sampler."""

import numpy as np
import pytest

from abcsmc.likelihoods.summaries.features import features_for, gaps_of
from abcsmc.likelihoods.summaries.pooling import pooling_for
from abcsmc.likelihoods.summaries.screening import Targets
from abcsmc.likelihoods.summaries.training import screen

pytestmark = pytest.mark.long
NONE = np.zeros(0, np.int64)


def features_of(table, *, is_ordered, singles=NONE):
    present = ~np.isnan(table)
    return features_for(table[present], pooling_for(table[present], present, is_ordered=is_ordered), singles, NONE)


@pytest.mark.parametrize("is_ordered", [False, True])
def test_only_the_features_of_a_series_depend_on_the_order_of_whole_rows(is_ordered):
    rng = np.random.default_rng(1)
    table = np.exp(rng.normal(size=(300, 3)).cumsum(axis=1))
    features = features_of(table, is_ordered=is_ordered)
    shuffled, unpaired = gaps_of(
        features, np.array([rng.permutation(table), rng.permuted(table, axis=0)]).reshape(2, -1)
    )
    assert (np.abs(shuffled).max() > 1e-4) == is_ordered
    assert np.abs(unpaired).max() > 0.3


def test_a_series_has_its_mean_its_variance_and_its_autocorrelation():
    series = np.tile([1.0, -1.0], 50) - 3
    values = features_of(series[:, None], is_ordered=True).observed
    assert values[[0, 3]].tolist() == [-3, 1]
    assert "-1 1 -1 1 -1 1 -1 1" in " ".join(f"{value:.3g}" for value in values)


@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (3, 2), (5, 1), (64, 12), (30, 30), (20_000, 1)])
def test_any_table_has_finite_features_and_a_failure_has_none(shape):
    table = np.random.default_rng(2).poisson(0.5, shape).astype(float)
    table.flat[1::7] = np.nan
    features = features_of(table, is_ordered=True, singles=np.zeros(1, np.int64))
    same, constant, huge, failed = gaps_of(
        features, np.array([table[~np.isnan(table)] * factor for factor in (1, 0, 1e200, np.nan)])
    )
    assert np.isfinite(features.observed).all()
    assert not same.any()
    assert np.isfinite([constant, huge]).all()
    assert np.isnan(failed).all()


def test_screening_finds_a_level_a_spread_a_correlation_and_shared_noise():
    rng = np.random.default_rng(3)
    theta, outputs = rng.uniform(-1.7, 1.7, (2000, 3)), rng.standard_t(3, (2000, 120))
    outputs[:, 5] += theta[:, 0] + 2 * outputs[:, 90]
    outputs[:, 17] *= np.exp(theta[:, 1])
    outputs[:, 40:42] = rng.normal(size=(2000, 2))
    outputs[:, 41] = theta[:, 2] / 2 * outputs[:, 40] + np.sqrt(1 - theta[:, 2] ** 2 / 4) * outputs[:, 41]
    pooling, matter = pooling_for(outputs[0], np.ones((120, 1), bool), is_ordered=True), np.array([5, 17, 40, 41, 90])
    features = features_for(outputs[0], pooling, np.arange(120), matter)
    gaps, near = gaps_of(features, outputs), np.ones(2000, bool)
    targets = Targets(theta.astype(np.float32), np.zeros((2000, 0), np.float32))
    assert screen(features, gaps, targets, near).sufficient.tolist() == matter.tolist()
    assert not len(screen(features, rng.permutation(gaps), targets, near).sufficient)
