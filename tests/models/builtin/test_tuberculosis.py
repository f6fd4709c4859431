import numba
import numpy as np
import pytest
from scipy import stats

from abcsmc.analysis.estimates import seed_sizes
from abcsmc.analysis.posterior import load_posterior
from abcsmc.errors import InputError
from abcsmc.models.builtin.tuberculosis import model as tuberculosis
from abcsmc.spec.study import changed, load_study
from tests.support import CONFIGS, DATA, experiment_of, fit, write
from tests.support.harness import assert_mean
from tests.support.tuberculosis import assert_reference

pytestmark = pytest.mark.long

LEAST_P = 1e-5
SIZES = [30, 23, 15, 10, 8, 5, 5] + [4] * 4 + [3] * 13 + [2] * 20 + [1] * 282


def shipped(**changes):
    values = load_study(CONFIGS / "tuberculosis.yaml").document.values | {"data": str(DATA / "san_francisco_tb.csv")}
    return changed(values, {tuple(key.split("__")): value for key, value in changes.items()})


@numba.njit
def simulate_many(rng, by_events, count, birth, death, mutation, population, sample, restart):
    """For each epidemic that survives: its genotypes, diversity, largest cluster and single cases."""
    rows, kept = np.empty((count, 4)), 0
    for _ in range(count):
        if by_events:
            sizes = tuberculosis.sample_events(rng, birth, death, mutation, population, sample, restart)
        else:
            sizes = tuberculosis.simulate(rng, birth, death, mutation, population, sample, restart)
        if not np.isnan(sizes[0]):
            if sizes.sum() != sample:
                raise ValueError("the clusters do not hold the sample")
            rows[kept, 0], rows[kept, 1] = tuberculosis.summaries(sizes, sample)
            rows[kept, 2], rows[kept, 3] = sizes.max(), (sizes == 1).sum()
            kept += 1
    return rows[:kept]


@pytest.mark.parametrize(
    ("count", "setting"),
    [
        (4000, (1.0, 0.3, 0.25, 10_000, 473)),
        (1000, (10.0, 8.0, 2.0, 2000, 200)),
        # The walk leaps where the sample is a small share, and here it covers the whole genealogy.
        (40_000, (1.0, 0.9, 0.05, 200, 25)),
        (100_000, (1.0, 0.6, 0.3, 60, 20)),
        (100_000, (1.0, 0.1, 0.3, 60, 50)),
        (100_000, (1.0, 0.0, 0.5, 60, 60)),
        (100_000, (1.0, 0.95, 0.3, 12, 12)),
        (100_000, (1.0, 0.5, 2.0, 3, 2)),
    ],
)
def test_the_two_simulators_agree_in_distribution(count, setting):
    rng = np.random.default_rng(1)
    genealogy, events = (simulate_many(rng, by_events, count, *setting, False) for by_events in (False, True))
    ratio, population = setting[1] / setting[0], setting[3]
    for rows in (genealogy, events):
        assert stats.binomtest(len(rows), count, (1 - ratio) / (1 - ratio**population)).pvalue > LEAST_P
    for ours, oracle in zip(genealogy.T, events.T, strict=True):
        assert stats.ks_2samp(ours, oracle, method="asymp").pvalue > LEAST_P
        assert stats.ttest_ind(ours, oracle).pvalue > LEAST_P


@pytest.mark.parametrize(
    ("rates", "genotypes", "diversity"), [((1.0, 0.3, 0.25), 319.2, 0.9891), ((3.0, 2.4, 0.25), 263.8, 0.9855)]
)
def test_reference_summaries(rates, genotypes, diversity):
    rows = simulate_many(np.random.default_rng(2), False, 5000, *rates, 10_000, 473, True)
    assert len(rows) == 5000
    assert_mean(rows[:, 0], genotypes, reference_error=0.05)
    assert_mean(rows[:, 1], diversity, reference_error=0.00005)


def test_an_epidemic_that_tends_to_shrink_is_simulated_event_by_event():
    rows = simulate_many(np.random.default_rng(3), False, 50_000, 1.0, 1.2, 0.3, 8, 4, False)
    assert stats.binomtest(len(rows), 50_000, 0.2 / (1.2**8 - 1)).pvalue > LEAST_P


LAYOUTS = {
    "counts": "Count;Cluster size\n" + "".join(f"{SIZES.count(size)};{size}\n" for size in set(SIZES)),
    "sizes": "size\n" + "".join(f"{size}\n" for size in reversed(SIZES)),
    "sizes without a header": "".join(f"{size}\n" for size in SIZES),
    "cases": "patient,genotype\n"
    + "".join(f"p{i}-{j},RFLP {i}\n" for i, size in enumerate(SIZES) for j in range(size)),
    "numbered genotypes": "Genotype\n" + "".join(f"{i}\n" * size for i, size in enumerate(SIZES)),
    "genotypes and their cases": "genotype,cases\n" + "".join(f"g{i},{size}\n" for i, size in enumerate(SIZES)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_data_layouts(layout):
    model = experiment_of(shipped(data=write("data.csv", LAYOUTS[layout]))).model
    assert model.observed == pytest.approx([326, 0.989224], abs=5e-7)
    assert model.data_digest == experiment_of(shipped()).model.data_digest


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("size,count\n3,1\n1.5,2\n", "line 3"),
        ("size,count\n3,-1\n", "line 2"),
        ("size,times\n3,2\n1,7\n", "columns named"),
        ("id\n3\n3\n4\n", "columns named"),
        ("case,genotype\n1,a\n2,NA\n", "line 3 has no genotype"),
        ("size,count\n1,20000\n", "population of 10000"),
    ],
)
def test_wrong_data(text, phrase):
    with pytest.raises(InputError, match=phrase):
        experiment_of(shipped(data=write("data.csv", text)))


def test_the_shipped_config_meets_the_reference():
    result = fit(CONFIGS / "tuberculosis.yaml", seeds=[1])
    assert_reference(result, 0.00045)
    assert result.summary["warnings"] == []


def test_the_reported_ess_is_honest():
    result = fit(shipped(algorithm__tolerance=0.01, algorithm__particles=500), seeds="1-30")
    assert_reference(result, 0.01)
    posterior = load_posterior(result.path)
    for name in ("net_transmission", "mutation", "birth"):
        values, pooled = posterior.values_by_seed(name), result.summary["parameters"][name]
        means = np.array([weights @ own for weights, own in zip(posterior.weights_by_seed, values, strict=True)])
        sizes = seed_sizes(posterior, values)
        seeds = zip(posterior.weights_by_seed, values, means, strict=True)
        variances = np.array([weights @ (own - mean) ** 2 for weights, own, mean in seeds])
        # Each seed lies as far from the others as its own ESS and sd say.
        assert 0.5 < np.mean((means - pooled["mean"]) ** 2 * sizes / variances) < 2
        assert 0.5 < np.median(sizes) / (pooled["sd"] ** 2 / np.var(means, ddof=1)) < 2
