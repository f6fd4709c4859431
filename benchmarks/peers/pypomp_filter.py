"""The bootstrap filter of pypomp on the theta-logistic problem of `benchmarks.nutria`."""

import jax
from pypomp.functional import pfilter

from benchmarks.nutria import FILTER_OBSERVATION_SD, FILTER_POINT
from benchmarks.peers.pypomp_model import build, time_compiled

# Small filters run faster side by side, in an array of about this many particles.
BATCH_PARTICLES = 5000


def main(seed, particles, repeats, precision="float32", batch=None):
    """`batch` filters run side by side as one array; `repeats` is rounded up to whole batches."""
    batch = batch or max(1, BATCH_PARTICLES // particles)
    model, point = build(FILTER_POINT, FILTER_OBSERVATION_SD, precision)
    keys = jax.random.split(jax.random.key(seed), (batch, -(-repeats // batch)))
    points = point.repeat(batch, axis=0)
    times, estimates = time_compiled(lambda keys: pfilter(model, points, particles, keys)["logLik"], keys)
    return {
        **times,
        "particle_steps": estimates.size * particles * len(model.ys),
        "log_likelihoods": estimates.ravel(),
    }
