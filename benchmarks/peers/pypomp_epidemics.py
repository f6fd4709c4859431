"""pypomp's filter on an epidemic of `benchmarks.epidemics`, vectorised, with its own approximate draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from jax.scipy.special import gammaln, ndtr, xlogy
from pypomp.functional import pfilter
from pypomp.random import fast_binomial, fast_gamma, fast_poisson

from benchmarks.epidemics import epidemic
from benchmarks.timing import stopwatch


def _binomial(key, trials, chance):
    return fast_binomial(key, trials, jnp.broadcast_to(chance, trials.shape)).astype(trials.dtype)


def _exits(key, size, onward, death, dt):
    first, second = jax.random.split(key)
    leaving = _binomial(first, size, -jnp.expm1(-(onward + death) * dt))
    return leaving, leaving - _binomial(second, leaving, death / (onward + death))


# pypomp finds these functions' arguments by name.
def town_start(theta_, key, covars, t0):
    return {"S": jnp.round(theta_["share"] * theta_["N"]), "I": 1.0, "R": 0.0, "H": 0.0}


@pypomp.vectorized
def town_step(X_, theta_, key, covars, t, dt):
    S, I, keys = X_["S"], X_["I"], jax.random.split(key)
    infection = _binomial(keys[0], S, -jnp.expm1(-theta_["beta"] * I / theta_["N"] * dt))
    recovery = _binomial(keys[1], I, -jnp.expm1(-theta_["gamma"] * dt))
    return {"S": S - infection, "I": I + infection - recovery, "R": X_["R"] + recovery, "H": X_["H"] + recovery}


def town_density(Y_, X_, theta_, covars, t):
    y, k, mean = Y_["cases"], theta_["k"], theta_["reported"] * X_["H"]
    return gammaln(y + k) - gammaln(k) - gammaln(y + 1) + xlogy(y, mean / (mean + k)) - k * jnp.log1p(mean / k)


def city_start(theta_, key, covars, t0):
    shares = {"S": 0.0297, "E": 5.17e-5, "I": 5.14e-5, "R": 0.97, "H": 0.0}
    return {name: jnp.round(share * theta_["pop"]) for name, share in shares.items()}


@pypomp.vectorized
def city_step(X_, theta_, key, covars, t, dt):
    S, E, I, p, keys = X_["S"], X_["E"], X_["I"], theta_, jax.random.split(key, 5)
    day = t % 1 * 365.25 + 1e-3  # or single precision would move the first day of a term
    term = sum((first <= day) & (day <= last + 2e-3) for first, last in ((7, 100), (115, 199), (252, 300), (308, 356)))
    season = jnp.where(term, 1 + p["amplitude"] * 0.2411 / 0.7589, 1 - p["amplitude"])
    beta = p["R0"] * season * -jnp.expm1(-(p["gamma"] + p["mu"]) * dt) / dt
    entry = jnp.where(jnp.abs(t % 1 - 251 / 365) < dt / 2, p["cohort"] / dt, 0.0)
    shape = dt / p["noise_sd"] ** 2
    noise = fast_gamma(keys[0], jnp.full(S.shape, shape)) / shape
    from_S, infection = _exits(keys[1], S, beta * (I + p["iota"]) ** p["alpha"] / p["pop"] * noise, p["mu"], dt)
    from_E, onset = _exits(keys[2], E, p["sigma"], p["mu"], dt)
    from_I, recovery = _exits(keys[3], I, p["gamma"], p["mu"], dt)
    births = fast_poisson(keys[4], jnp.full(S.shape, p["birthrate"] * (1 - p["cohort"] + entry) * dt))
    moved = {"S": S + births - from_S, "E": E + infection - from_E, "I": I + onset - from_I}
    return moved | {"R": X_["R"] + recovery, "H": X_["H"] + recovery}


def city_density(Y_, X_, theta_, covars, t):
    y, mean = Y_["cases"], theta_["rho"] * X_["H"]
    sd, gap = jnp.sqrt(mean * (1 - theta_["rho"] + theta_["psi"] ** 2 * mean)) + 1e-18, jnp.abs(y - mean)
    return jnp.log(jnp.where(y > 0, ndtr((0.5 - gap) / sd) - ndtr((-0.5 - gap) / sd), ndtr((0.5 - mean) / sd)) + 1e-30)


def main(name, repeats):
    problem = epidemic(name)
    start, step, density = (
        (town_start, town_step, town_density) if name == "town" else (city_start, city_step, city_density)
    )
    model = pypomp.Pomp(
        ys=pd.DataFrame({"cases": problem.cases}, index=problem.week * np.arange(1.0, len(problem.cases) + 1)),
        theta=pypomp.PompParameters(problem.point),
        statenames=problem.states,
        accumvars=["H"],
        t0=0.0,
        nstep=7,
        rinit=start,
        rproc=step,
        dmeas=density,
    ).to_struct()
    point = jnp.array([[problem.point[name] for name in model.param_names]])
    every, seconds, estimates = jax.random.split(jax.random.key(1), (repeats, 1, 1)), [], []
    compiled = jax.jit(lambda keys: pfilter(model, point, problem.particles, keys)["logLik"]).lower(every[0]).compile()
    for keys in every:
        with stopwatch() as times:
            estimates.append(float(compiled(keys).ravel()[0]))
        seconds.append(times["cpu_seconds"])
    return {"cpu_seconds": seconds, "log_likelihoods": estimates}
