"""50 interacting against 50 independent chains, as error against CPU time (Campillo et al. 2008, section 5).

Chains start from prior simulations. After so many sweeps, the error is the L1 distance between a marginal
posterior and the kernel estimate from the chains' 50 last values: for theta, and on average for the states.
The exact marginals come from a forward-backward pass on a grid. The table gives medians over the replicates.
"""

import time
from pathlib import Path

import numpy as np
from scipy import stats

from abcsmc.execution.driver import Driver, Ledger, Surroundings
from abcsmc.execution.pools import ThreadPool
from abcsmc.execution.reporter import Reporter
from abcsmc.execution.signals import Interruption
from abcsmc.spec.experiment import build_experiment
from abcsmc.spec.study import load_study

CHAINS = 50
SWEEPS = (20, 100, 400, 1600)
METHODS = {
    "independent": {"name": "hybrid_mh"},
    "interacting": {"name": "interacting_mh", "interaction": 1},
    "interacting, half": {"name": "interacting_mh", "interaction": 0.5},
    "interacting, thinning": {"name": "interacting_mh", "interaction": 1, "interaction_half_life": 100},
}
MODELS = {
    "linear_gaussian": {
        "data": [11.2, 3.9, 14.6, 9.1, -2.3, 6.8, 12.4, 17.0, 8.5, 13.7],
        "prior": (1, 2),
        "grids": (np.linspace(-0.8, 2.4, 81), np.linspace(-12, 20, 161)),
        "first": stats.norm(4, 3),
        "step": lambda x, theta: stats.norm(theta * x, 3),
        "seen": lambda x: stats.norm(2 * x, 5),
    },
    "fishery": {
        "data": str(Path(__file__).parents[1] / "data/fishery_synthetic.csv"),
        "prior": (4, 2),
        "grids": (np.linspace(-0.5, 4, 91), np.linspace(-4, 8, 241)),
        "first": stats.norm(4, 1),
        "step": lambda x, theta: stats.norm(x + theta - 0.02 * np.exp(x), 1),
        "seen": lambda x: stats.norm(x, 0.5**0.5),
    },
}


def experiment(name, algorithm):
    mean, sd = MODELS[name]["prior"]
    prior = {"theta": {"dist": "normal", "mean": mean, "sd": sd}}
    spec = {"model": name, "data": MODELS[name]["data"], "prior": prior, "algorithm": algorithm}
    return build_experiment(load_study(spec).variants[0])


def exact_marginals(model, data):
    """A grid and its probabilities, for theta and then for each state."""
    thetas, states = model["grids"]
    seen = model["seen"](states).pdf(data[:, None])
    joint = np.empty((len(thetas), *seen.shape))
    for i, theta in enumerate(thetas):
        step = model["step"](states[:, None], theta).pdf(states) * (states[1] - states[0])
        forward, backward = [model["first"].pdf(states) * seen[0]], [np.ones(len(states))]
        for t in range(1, len(data)):
            forward.append(forward[-1] @ step * seen[t])
            backward.append(step @ (backward[-1] * seen[-t]))
        joint[i] = np.array(forward) * backward[::-1] * stats.norm(*model["prior"]).pdf(theta)
    joint /= joint[:, 0].sum()
    return [(thetas, joint[:, 0].sum(axis=1)), *((states, mass) for mass in joint.sum(axis=0))]


def errors(marginals, columns):
    """The bandwidth is Silverman's for the exact sd, so that chains far away cannot widen it."""
    distances = []
    for (grid, mass), values in zip(marginals, columns, strict=True):
        width = 1.06 * np.sqrt(mass @ (grid - mass @ grid) ** 2) * CHAINS**-0.2
        gaps = np.clip((grid[:, None] - values) / width, -40, 40)
        estimate = np.exp(-0.5 * gaps**2).mean(axis=1) * (grid[1] - grid[0]) / (width * np.sqrt(2 * np.pi))
        distances.append(np.abs(estimate - mass).sum() + max(0.0, 1 - estimate.sum()))
    return distances[0], np.mean(distances[1:])


def last_values(trial, seed, around):
    """The CPU time of one run, and the chains' last theta and states. All but four sweeps are burn-in."""
    started = time.process_time()
    sample, _, _ = Driver(trial, seed, Ledger(), around, lambda _: None).run()
    seconds, last = time.process_time() - started, slice(3, None, 4)
    return seconds, [sample.states.theta[last, 0], *sample.states.paths[last, :, 0].T]


def compare(name, replicates, around):
    marginals = exact_marginals(MODELS[name], experiment(name, METHODS["independent"]).model.definition.data)
    rng, (thetas, mass) = np.random.default_rng(1), marginals[0]
    mean = mass @ thetas
    sd = np.sqrt(mass @ (thetas - mean) ** 2)
    floor = np.median([errors(marginals, [rng.choice(g, CHAINS, p=p) for g, p in marginals]) for _ in range(100)], 0)
    print(
        f"\n{name}: theta is {mean:.3f} +/- {sd:.3f}. 50 exact draws have errors {floor[0]:.2f} and {floor[1]:.2f}.\n"
    )
    print("| Chains | Sweeps | CPU ms | Error in theta (quartiles) | Error in states | Chains astray |")
    print("|---|---|---|---|---|---|")
    for label, algorithm in METHODS.items():
        for sweeps in SWEEPS:
            trial = experiment(
                name, algorithm | {"chains": CHAINS, "start": "prior", "burn_in": sweeps - 4, "iterations": 4}
            )
            if sweeps == SWEEPS[0]:
                last_values(trial, 0, around)  # compiles
            runs = [last_values(trial, seed, around) for seed in range(1, replicates + 1)]
            rows = [(1000 * cpu, *errors(marginals, x), np.sum(np.abs(x[0] - mean) > 5 * sd)) for cpu, x in runs]
            low, (cpu, theta, states, astray), high = np.quantile(rows, [0.25, 0.5, 0.75], axis=0)
            spread = f"{theta:.2f} ({low[1]:.2f} to {high[1]:.2f})"
            print(f"| {label} | {sweeps:,} | {cpu:.0f} | {spread} | {states:.2f} | {astray:.0f} |")


def interacting_chains(replicates=11):
    """Interacting against independent chains, as in section 5 of Campillo et al. (2008)."""
    pool = ThreadPool(1)
    try:
        for name in MODELS:
            compare(name, replicates, Surroundings(pool, Reporter(), Interruption()))
    finally:
        pool.close()
