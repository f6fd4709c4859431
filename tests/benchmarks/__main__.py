"""`make bench`: every benchmark, or those named, as the rows of docs/performance.md.

A posterior or likelihood is checked before its time counts, and a wrong one fails that benchmark.
Use an idle machine.
"""

import importlib.metadata
import os
import platform
import sys
import time
import traceback

from tests.benchmarks import (
    abc_samplers,
    against_release_1,
    learned,
    many_tasks,
    own_costs,
    panels,
    particle_methods,
    reaction_networks,
)
from tests.benchmarks.environments import RELEASES, REQUIREMENTS

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        against_release_1.shipped_tuberculosis,
        against_release_1.honest_ess,
        against_release_1.compiling,
        abc_samplers.tuberculosis,
        abc_samplers.simulators,
        abc_samplers.normal_mixture,
        abc_samplers.accuracy,
        learned.learned_accuracy,
        learned.learned_budgets,
        learned.learned_tuberculosis,
        learned.learned_against_sbi,
        particle_methods.filters,
        particle_methods.pmmh,
        reaction_networks.euler,
        reaction_networks.euler_pypomp,
        reaction_networks.filter_cores,
        reaction_networks.gillespie,
        own_costs.overhead,
        own_costs.cores,
        own_costs.scaling,
        own_costs.start_up,
        panels.panel,
        many_tasks.many_tasks,
    )
}


def main(names):
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}")
    # A developer's setting that would make every start-up slower than a user's.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    ours = [f"{name}=={importlib.metadata.version(name)}" for name in ("numba", "numpy")]
    peers = [pins[0] for name, pins in REQUIREMENTS.items() if name not in RELEASES]
    print(f"Python {platform.python_version()}, {', '.join([*ours, *peers])}")
    verdicts, failed = [], []
    for name in names or BENCHMARKS:
        print(f"\n### `{name}`\n\n{BENCHMARKS[name].__doc__}\n\n| | Median | Range (runs) |\n|---|---|---|")
        start = time.perf_counter()
        try:
            for figure in BENCHMARKS[name]():
                print(figure.row(), flush=True)
                verdicts += [f"{name}: {verdict}"] if (verdict := figure.verdict()) else []
        except Exception:  # the others may have an hour's work to do
            traceback.print_exc()
            failed.append(name)
        print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
    print("\nTargets, which are for developers and stay out of the manual:", *verdicts, sep="\n  ")
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}")


main(sys.argv[1:])
