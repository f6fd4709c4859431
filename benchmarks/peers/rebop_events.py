"""rebop's Python package on the networks of `benchmarks.mass_action`, with its fast kind of rate."""

import rebop

from benchmarks.mass_action import NETWORKS
from benchmarks.timing import stopwatch


def _run(network, seed, sparse):
    solver = rebop.Gillespie()
    for reaction in network.reactions:
        solver.add_reaction(*reaction)
    with stopwatch() as times:
        path = solver.run(network.first, network.until, 1, rng=seed, sparse=sparse)
    return times["cpu_seconds"], path


def main(name, repeats):
    """The faster of its two layouts counts. The events are counted in another run from the same seed."""
    network, seeds = NETWORKS[name], range(repeats)
    seconds = [min(_run(network, seed, sparse)[0] for sparse in (False, True)) for seed in seeds]
    events = [int(_run(network.counting(), seed, None)[1]["Events"][-1]) for seed in seeds]
    return {"cpu_seconds": seconds, "events": events}
