"""Repeat the studies of docs/published.md that take more than a config, or those named."""

from benchmarks.runner import run_by_name
from reproductions.carrying_capacities import carrying_capacities
from reproductions.g_and_k import g_and_k_sample
from reproductions.interacting_chains import interacting_chains
from reproductions.ricker_stages import ricker_stages
from reproductions.sbibm_tasks import sbibm_abc, sbibm_budgets, sbibm_learned, sbibm_raw

if __name__ == "__main__":
    run_by_name(
        __doc__,
        (
            ricker_stages,
            carrying_capacities,
            interacting_chains,
            sbibm_abc,
            sbibm_learned,
            sbibm_budgets,
            sbibm_raw,
            g_and_k_sample,
        ),
    )
