"""Measure the figures of docs/performance.md, or those named. Use an idle machine with two cores or more.

A posterior or likelihood is checked before its time counts, and a wrong one fails that benchmark.
"""

import importlib.metadata
import platform

from benchmarks import (
    abc_samplers,
    busy_workers,
    frugality,
    gradients,
    learned,
    many_tasks,
    network_waits,
    ode_solves,
    own_costs,
    panels,
    particle_methods,
    reaction_networks,
    shipped_tuberculosis,
)
from benchmarks.environments import REQUIREMENTS
from benchmarks.runner import run_by_name

IN_THE_MANUAL = (
    own_costs.start_up,
    own_costs.compiling,
    network_waits.edited_network,
    shipped_tuberculosis.shipped_tuberculosis,
    shipped_tuberculosis.honest_ess,
    frugality.frugality,
    frugality.frugality_of_pyabc,
    frugality.frugality_of_tuberculosis,
    frugality.wide_tail,
    own_costs.overhead,
    abc_samplers.tuberculosis,
    abc_samplers.normal_mixture,
    learned.learned_against_sbi,
    particle_methods.filters,
    particle_methods.pmmh,
    reaction_networks.euler,
    reaction_networks.gillespie,
    ode_solves.stiff_chain,
    ode_solves.boehm,
    gradients.hare_lynx,
    gradients.seir_walk,
    network_waits.large_network,
    own_costs.scaling,
    panels.panel,
    many_tasks.many_tasks,
    own_costs.cores,
    busy_workers.busy_workers,
    busy_workers.seeds_on_two_cores,
)
ONLY_BY_NAME = (
    abc_samplers.simulators,
    learned.learned_tuberculosis,
    reaction_networks.filter_cores,
    many_tasks.many_large_tasks,
    many_tasks.checkpoints,
)

if __name__ == "__main__":
    versions = [f"{name}=={importlib.metadata.version(name)}" for name in ("numba", "numpy")]
    versions += [pins[0] for pins in REQUIREMENTS.values()]
    run_by_name(__doc__, IN_THE_MANUAL, ONLY_BY_NAME, f"Python {platform.python_version()}, {', '.join(versions)}")
