"""PMMH in pypomp on the exponential-growth problem of `benchmarks.nutria`.

b0 ~ N(0, 1) and process_sd ~ half-normal(1), with x0 = -0.6 and observation_sd = 0.15.
"""

import jax
import jax.numpy as jnp
from pypomp import MVNDiagRW
from pypomp.functional import pmcmc

from benchmarks.nutria import PMMH_OBSERVATION_SD, PMMH_START, PMMH_STEP_SD
from benchmarks.peers.pypomp_model import build, time_compiled


def dprior(theta_):
    b0, process_sd = theta_["b0"], theta_["process_sd"]
    return jnp.where(process_sd > 0, -0.5 * (b0**2 + process_sd**2), -jnp.inf)


def main(seed, particles=150, iterations=2000, precision="float32", chains=1):
    """`chains` run side by side as one array, each for `iterations`. The result counts them all."""
    model, start = build(PMMH_START, PMMH_OBSERVATION_SD, precision, dprior)
    starts, proposal = start.repeat(chains, axis=0), MVNDiagRW(PMMH_STEP_SD)
    keys = jax.random.split(jax.random.key(seed), chains)
    times, (_, _, draws, accepted) = time_compiled(
        lambda keys: pmcmc(model, starts, proposal, particles, iterations, keys), keys
    )
    return {
        **times,
        "iterations": chains * iterations,
        "acceptance_rate": accepted.mean() / iterations,
        "draws": {name: draws[:, 1:, column] for column, name in enumerate(model.param_names)},
    }
