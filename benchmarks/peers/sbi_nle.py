"""sbi's neural likelihood estimation on two_moons, with its default network and sampler."""

from contextlib import chdir
from tempfile import TemporaryDirectory

import numpy as np
import torch
from sbi.inference import NLE
from sbi.utils import BoxUniform

from benchmarks.tasks.two_moons import simulate
from benchmarks.timing import stopwatch


def main(observed, simulations, draws, seed=1):
    torch.manual_seed(seed)
    torch.set_num_threads(2)
    rng, prior = np.random.default_rng(seed), BoxUniform(-torch.ones(2), torch.ones(2))
    # sbi writes logs into the working folder.
    with TemporaryDirectory() as folder, chdir(folder), stopwatch() as times:
        theta = prior.sample((simulations,))
        outputs = torch.tensor(np.array([simulate(rng, *row) for row in theta.tolist()]), dtype=torch.float32)
        inference = NLE(prior, show_progress_bars=False)
        inference.append_simulations(theta, outputs).train()
        found = inference.build_posterior().sample((draws,), x=torch.tensor(observed), show_progress_bars=False)
    return {**times, "draws": found.numpy()}
