"""The nutria model for pypomp, with the vectorised transition that its manual advises for CPUs."""

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from jax.scipy.stats import norm

from benchmarks.nutria import X0, log_counts
from benchmarks.timing import stopwatch


# pypomp finds these functions' arguments by name.
def rinit(theta_, key, covars, t0):
    return {"x": X0}


@pypomp.vectorized
def rproc(X_, theta_, key, covars, t, dt):
    x = X_["x"]
    growth = theta_["b0"]
    if "b2" in theta_:
        growth += theta_["b2"] * jnp.exp(theta_["b3"] * x)
    return {"x": x + growth + theta_["process_sd"] * jax.random.normal(key, x.shape)}


def build(parameters, observation_sd, precision, dprior=None):
    """The model for pypomp's functional interface, and the parameters as a row in its order.

    Growth is theta-logistic, or exponential where the parameters have no b2.
    """

    def dmeas(Y_, X_, theta_, covars, t):
        return norm.logpdf(Y_["log_count"], X_["x"], observation_sd)

    jax.config.update("jax_enable_x64", {"float32": False, "float64": True}[precision])
    counts = log_counts()
    model = pypomp.Pomp(
        ys=pd.DataFrame({"log_count": counts}, index=pd.RangeIndex(1, len(counts) + 1).astype(float)),
        theta=pypomp.PompParameters(parameters),
        statenames=["x"],
        t0=0.0,
        nstep=1,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        dprior=dprior,
    ).to_struct()
    return model, jnp.array([[parameters[name] for name in model.param_names]])


def time_compiled(function, keys):
    """The times and result of `function(keys)` as one XLA program, compiled before the clock starts."""
    compiled = jax.jit(function).lower(keys).compile()
    with stopwatch() as times:
        result = jax.block_until_ready(compiled(keys))
    return times, result
