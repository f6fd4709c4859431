"""What Markov chains will cost, for `abcsmc check`, measured on a small part of each stage.

Only at the posterior are an estimate's size and time, and the share of moves that need one, those of the run.
"""

import math
from typing import Any

from abcsmc.execution.driver import Cost, Driver
from abcsmc.sampling.mcmc.chains import Chains
from abcsmc.sampling.mcmc.window import Window
from abcsmc.sampling.smc.pilot_runs import Pilots, PilotsState

_TUNINGS, _WINDOW = 3, 20  # a size grows eightfold at most in each, which is then enough
_TELLING_SECONDS, _TELLING_SHARE = 0.2, 0.05  # a window that takes this long, or this share of the run, shows its pace


def _one_pilot(driver: Driver, pilots: Pilots) -> PilotsState | None:
    """The first pilot alone, standing for all. None if it falls short."""
    state = pilots.first.start(driver)
    while not (stop := pilots.first.stop(driver, state)):
        state, _ = pilots.first.step(driver, state)
    return None if stop.shortfall else PilotsState(None, math.inf, (state,) * pilots.wanted, done=True)


def rehearse(driver: Driver, sampler: Chains[Any]) -> Cost | None:
    pilots = _one_pilot(driver, sampler.pilots) if sampler.pilots else None
    if sampler.pilots and not pilots:
        return None
    one_pilot, current = driver.spent(), sampler.launch(driver, pilots)
    burn_in = sampler.lengths.burn_in(lambda wanted: wanted)
    for tuning in range(_TUNINGS if burn_in else 0):
        current, rows = sampler.advance(driver, current, Window((tuning - _TUNINGS) * _WINDOW, _WINDOW, 1, burn_in))
        current, _ = sampler.close_window(driver, current, tuning, rows)
    opening, iterations = driver.spent().plus(one_pilot, sampler.chains - 1), burn_in + sampler.lengths.iterations
    window = Window(0, _WINDOW, sampler.thin, burn_in)
    while True:
        before = driver.spent()
        current, _ = sampler.advance(driver, current, window)
        cost = driver.spent().plus(before, -1)
        if cost.seconds > _TELLING_SECONDS or window.length > _TELLING_SHARE * iterations:
            break
        window = window._replace(start=window.start + window.length, length=2 * window.length)
    return opening.plus(cost, iterations / window.length + sampler.closing_cost / max(cost.simulations, 1))
