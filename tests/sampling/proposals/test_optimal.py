import numpy as np
from scipy import stats

from abcsmc.numerics.mixture import mixture_log_densities
from abcsmc.sampling.proposals.optimal import optimal_proposal, pooled_proposal

LOG_PRIOR = -12.0  # flat, and too wide to be of any help


def ridge(rng, count):
    """Draws from a posterior with one long, thin and bent tail, and their log densities."""
    along, noise = stats.lognorm(0.5), rng.standard_normal((2, count))
    x = along.rvs(count, random_state=rng)
    points = np.column_stack([x, x - 1 / (1 + x) + 0.15 * noise[0], 0.1 * np.log(x) + 0.05 * noise[1]])
    return points, along.logpdf(x) + stats.norm.logpdf(noise).sum(axis=0) - np.log(0.15 * 0.05)


def test_a_proposal_from_a_few_draws_reaches_along_a_thin_tail():
    rng = np.random.default_rng(1)
    points, log_density = ridge(rng, 20_000)
    far = points[:, 0] > np.quantile(points[:, 0], 0.998)
    weights = []
    for _ in range(40):
        proposal = optimal_proposal(ridge(rng, 250)[0], np.full(250, 1 / 250), np.full(250, LOG_PRIOR), np.ones(3), rng)
        log_proposal = mixture_log_densities(proposal, points[far], np.full(far.sum(), LOG_PRIOR))
        weights.append(np.median(np.exp(log_density[far] - log_proposal)))
    # Most samples of 250 hold no draw from so far out. Even so, it is proposed as often as the posterior goes there.
    assert np.quantile(weights, 0.9) < 1


def test_a_direction_that_the_data_leave_to_the_prior_is_not_widened():
    rng, sds = np.random.default_rng(1), np.array([0.01, 1.0, 1.0, 1.0])
    points = sds * rng.standard_normal((100, 4))
    log_prior = stats.norm.logpdf(points).sum(axis=1)
    proposal = pooled_proposal(points, np.full(100, 0.01), log_prior, np.ones(4), rng, widening=1.0)
    widths = np.linalg.norm(proposal.factors[0], axis=1) / points.std(axis=0)
    assert widths[0] > 1.4
    np.testing.assert_allclose(widths[1:], 1, atol=0.1)


def test_a_long_tail_is_proposed_beyond_its_furthest_draw_and_along_its_line():
    """A tenth of the draws are thirty times as wide, along a diagonal. None lies beyond two of that tail's sds."""
    rng = np.random.default_rng(1)
    along = np.append(stats.truncnorm(-2, 2, scale=3).rvs(30, random_state=rng), rng.normal(0, 0.1, 270))
    points = np.outer(along, [1, -1, 0]) + rng.normal(0, 0.1, (300, 3))
    proposal = pooled_proposal(points, np.full(300, 1 / 300), np.full(300, LOG_PRIOR), np.ones(3), rng, widening=1.0)
    places = np.outer([3.0, 9.0], [1, -1, 0])
    near, far = mixture_log_densities(proposal, places, np.full(2, LOG_PRIOR))
    # The posterior falls by exp(-4) between them, and the best proposal for its evidence by the root of that.
    assert far - near > -2
