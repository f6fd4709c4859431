"""How much to simulate next: what a budget allows, what a goal needs, and when to give up."""

import math

from abcsmc.sampling.base import Run, Stop

LARGEST_ROUND = 10_000_000  # so that progress is reported, and a budget in seconds is seen to
_MARGIN = 0.02  # over the expected need, which spares most runs a last small round
_MOST_GROWTH = 4  # a rate measured on few draws is not trusted further
_LUCK = 10  # acceptances that a run of bad luck can cost


def affordable(run: Run, wanted: float, cost: int, reserve: float = 0.0) -> int:
    """As many of the items wanted as the budget allows, at `cost` simulations each."""
    return int(max(0.0, min(wanted, (run.simulations_left() - reserve) / cost)))


def ran_out(done: int, asked: int | None, what: str) -> Stop:
    """That is a shortfall only if more was asked for."""
    shortfall = f"The budget ran out after {done:,} of {asked or 0:,} {what}. Raise it and run again to go on."
    return Stop("budget", shortfall if done < (asked or 0) else "")


def next_round(missing: int, kept: int, drawn: int) -> int:
    """How many draws should find the particles still missing, going by the rounds so far."""
    expected = missing * drawn / kept if kept else math.inf
    wanted = max((1 + _MARGIN) * expected, _MARGIN * drawn)
    return math.ceil(min(wanted, _MOST_GROWTH * drawn, LARGEST_ROUND)) if drawn else missing


def is_hopeless(accepted: float, tries: float, least_rate: float) -> bool:
    """Whether the acceptance rate is below `least_rate` by more than a run of bad luck explains."""
    return accepted + _LUCK < least_rate * tries
