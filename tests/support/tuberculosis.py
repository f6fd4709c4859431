"""The reference posterior of the tuberculosis model on the San Francisco data."""

from tests.support.harness import assert_evidence, assert_moments

# By plain rejection from 1.8e8 prior draws: how many were kept, the log of their share, and each mean and sd.
REFERENCE = {
    0.01: (246_928, -6.59, {"birth": (1.052, 0.565), "mutation": (0.219, 0.063), "net_transmission": (0.551, 0.196)}),
    0.00045: (
        2049,
        -11.38,
        {
            "birth": (0.848, 0.307),
            "death": (0.250, 0.248),
            "mutation": (0.219, 0.063),
            "net_transmission": (0.598, 0.188),
        },
    ),
}


def assert_reference(result, tolerance):
    kept, log_evidence, moments = REFERENCE[tolerance]
    for name, (mean, sd) in moments.items():
        assert_moments(result, name, mean, sd, reference_draws=kept, rounding=0.0005)
    assert_evidence(result, log_evidence, largest_error=0.2, reference_error=kept**-0.5)
