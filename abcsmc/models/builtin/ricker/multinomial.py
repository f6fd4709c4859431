"""An unbiased estimate of the probability that multinomial counts have a given maximum and number of zeros.

Multinomial counts are independent Poisson counts, given their sum. The estimate is a product of four steps:

1. One cell is chosen to hold the maximum. A series with ties is reached through any of the tied cells, so its
   weight is divided by the sum of their chances.
2. The empty cells are drawn, given their number.
3. A filled cell is its first arrival plus a Poisson count of later ones. Given the times of the first arrivals,
   the later ones sum to a Poisson count, so the probability of the wanted sum is exact.
4. The later arrivals are shared out, among only those cells that might reach the maximum.
"""

import math

import numpy as np

from abcsmc.numerics.jit import Floats, inlined, inner, model_function
from abcsmc.numerics.vector_math import fast_exp, fast_log, fill_uniform

# A count reaches k with probability under exp(-2 (sqrt k - sqrt mean)^2), which at this gap is lost in rounding.
_SAFE_ROOT_GAP = 4.25
_LIKELY_ROOT_GAP = 1.5
_NEGLIGIBLE = 1e-17
_FEWEST_EXACT_CELLS = 64
# The variances of a cell's emptiness by which the most doubtful cells are picked, without a sort.
_DOUBT_LEVELS = (0.15, 0.02, -1.0)
_MOST_TILT_STEPS = 100
_SLACK = 0.01  # in cells: no finite tilt fills them all, or none


@inlined
def log_poisson(count: int, log_mean: float) -> float:
    return (count * log_mean if count else 0.0) - math.exp(log_mean) - math.lgamma(count + 1.0)


@inlined
def _log_binomial(count: int, trials: int, log_share: float, log_rest: float) -> float:
    ways = math.lgamma(trials + 1.0) - math.lgamma(count + 1.0) - math.lgamma(trials - count + 1.0)
    return ways + (count * log_share if count else 0.0) + ((trials - count) * log_rest if count < trials else 0.0)


@inner
def total_of(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@inner
def largest_of(values: Floats) -> float:
    largest = -math.inf
    for value in values:
        largest = value if value > largest else largest
    return largest


@inner
def log_total_of(logs: Floats, scratch: Floats) -> float:
    """Leaves the values in `scratch`, as shares of the largest."""
    top = largest_of(logs)
    for i in range(len(logs)):
        scratch[i] = fast_exp(logs[i] - top)
    return top + math.log(total_of(scratch[: len(logs)]))


@inner
def draw_index(rng: np.random.Generator, weights: Floats) -> tuple[int, float]:
    """An index in proportion to its weight, and the log of its chance."""
    total = total_of(weights)
    left, index = rng.random() * total, 0
    for i in range(len(weights)):
        if weights[i] > 0 and left >= 0:
            index, left = i, left - weights[i]
    return index, math.log(weights[index] / total)


@inlined
def deviance(count: int, log_ratio: float) -> float:
    """How far a count's log probability lies below its best, when its Poisson mean is this many times the count."""
    return count * (fast_exp(log_ratio) - 1 - log_ratio)


@inner
def _tilt(log_odds: Floats, filled: int, chances: Floats) -> float:
    """The shift of the log odds under which about `filled` cells are filled. Leaves those chances behind."""
    target = min(max(filled, _SLACK), len(log_odds) - _SLACK)
    low, high, tilt, reach = -math.inf, math.inf, 0.0, 2.0
    for step in range(_MOST_TILT_STEPS):
        for i in range(len(log_odds)):
            chances[i] = 1 / (1 + fast_exp(-log_odds[i] - tilt))
        excess, variance = -target, 0.0
        for chance in chances:
            excess += chance
            variance += chance * (1 - chance)
        if excess**2 < _SLACK**2 + 0.04 * variance or step == _MOST_TILT_STEPS - 1:
            break
        low, high = (low, tilt) if excess > 0 else (tilt, high)
        tilt -= min(max(excess / variance, -reach), reach)
        reach *= 2
        if not low < tilt < high:
            tilt = (low + high) / 2
    return tilt


@model_function
def _draw_filled(rng: np.random.Generator, chances: Floats, filled: int) -> float:
    """Turn `chances` into ones and zeros that sum to `filled`. Returns an estimate of that sum's probability.

    Most cells are drawn freely. The most doubtful make up the sum, by an exact recursion.
    """
    cells = len(chances)
    count = min(cells, max(_FEWEST_EXACT_CELLS, int(3 * math.sqrt(cells))))
    doubtful, own, found = np.empty(count, np.int64), np.empty(count), 0
    for level in _DOUBT_LEVELS:
        for i in range(cells):
            if found < count and chances[i] * (1 - chances[i]) > level:
                doubtful[found], own[found] = i, chances[i]
                chances[i] = -1.0  # taken: it passes no level, and no free draw fills it
                found += 1
    for i in range(cells):
        chances[i] = 1.0 if rng.random() < chances[i] else 0.0
        filled -= int(chances[i])
    if not 0 <= filled <= count:
        return 0.0
    # ways[k, j + 1] is the probability that j of the first k doubtful cells are filled.
    ways = np.zeros((count + 1, filled + 2))
    ways[0, 1] = 1.0
    for k in range(count):
        before, after, chance = ways[k], ways[k + 1], own[k]
        for j in range(filled + 1):
            after[j + 1] = before[j + 1] * (1 - chance) + before[j] * chance
    probability = ways[count, filled + 1]
    for k in range(count - 1, -1, -1):
        if rng.random() * ways[k + 1, filled + 1] < ways[k, filled] * own[k]:
            chances[doubtful[k]] = 1.0
            filled -= 1
    return probability


@inner
def _bounded_binomial(rng: np.random.Generator, trials: int, share: float, low: int, high: int) -> tuple[int, float]:
    """A binomial draw from `low` to `high`, and the log probability of that range."""
    if share >= 1:
        return trials, 0.0 if trials <= high else -math.inf
    odds, mode = share / (1 - share), min(max(int((trials + 1) * share), low), high)
    total, drawn = 1.0, mode
    for direction in (-1, 1):
        count, term = mode, 1.0
        while low <= count + direction <= high and term > _NEGLIGIBLE:
            if direction > 0:
                term *= odds * (trials - count) / (count + 1)
            else:
                term *= count / (odds * (trials - count + 1))
            count += direction
            total += term
            if rng.random() * total < term:
                drawn = count
    return drawn, math.log(total) + _log_binomial(mode, trials, math.log(share), math.log1p(-share))


@model_function
def _share_out(rng: np.random.Generator, rates: Floats, rivals: Floats, arrivals: int, cap: int) -> float:
    """The log weight of sharing `arrivals` with at most `cap` in a cell, which then ties the peak.

    `rivals` are the cells' chances to have been chosen as the peak, as multiples of its own.
    """
    if cap == 0:
        return -math.log(1 + total_of(rivals))
    safe = max(0.0, math.sqrt(cap) - _SAFE_ROOT_GAP) ** 2
    likely = max(0.0, math.sqrt(cap) - _LIKELY_ROOT_GAP) ** 2
    log_weight, ties, cells = 0.0, 1.0, len(rates)
    # Each pass takes the cells near the largest that is left, so the hardest come first.
    while arrivals >= cap:
        rate_left, top = total_of(rates[:cells]), largest_of(rates[:cells])
        if top == 0:
            return -math.inf
        if arrivals * top < safe * rate_left:
            break
        threshold = min(top, max(0.7 * top, safe * rate_left / arrivals))
        for i in range(cells - 1, -1, -1):
            if rates[i] < threshold or arrivals < cap:
                continue
            cells -= 1
            share = min(1.0, rates[i] / rate_left) if cells else 1.0
            rate_left -= rates[i]
            rival, rates[i], rivals[i] = rivals[i], rates[cells], rivals[cells]
            low, high = max(0, arrivals - cap * cells), min(cap, arrivals)
            if low or arrivals * share >= likely:
                count, log_chance = _bounded_binomial(rng, arrivals, share, low, high)
                log_weight += log_chance
            else:
                count = rng.binomial(arrivals, share)
            if count > cap:
                return -math.inf
            ties += rival if count == cap else 0.0
            arrivals -= count
    return log_weight - math.log(ties)


@model_function
def _others(rng: np.random.Generator, log_means: Floats, rivals: Floats, filled: int, cap: int, total: int) -> float:
    """Steps 2 to 4, for the independent Poisson counts beside the peak. Both arrays are overwritten."""
    cells = len(log_means)
    means, chances, draws, log_odds = np.empty(cells), np.empty(cells), np.empty(cells), log_means
    for i in range(cells):
        mean = means[i] = fast_exp(log_means[i])
        log_odds[i] = log_means[i] + mean / 2 if mean < 1e-6 else mean + fast_log(1 - fast_exp(-mean))
    tilt = _tilt(log_odds, filled, chances)
    for i in range(cells):
        tilted = log_odds[i] + tilt
        draws[i] = max(tilted, 0.0) + fast_log(1 + fast_exp(-abs(tilted))) - means[i]
    probability = _draw_filled(rng, chances, filled)
    if probability == 0:
        return -math.inf
    log_weight = total_of(draws) - filled * tilt + math.log(probability)
    kept = 0
    for i in range(cells):
        means[kept], rivals[kept] = means[i], rivals[i]
        kept += int(chances[i])
    rates = means[:filled]
    fill_uniform(rng, draws[:filled])
    for i in range(filled):
        mean, draw = rates[i], draws[i]
        rates[i] = mean * draw if mean < 1e-8 else max(0.0, mean + fast_log(draw + (1 - draw) * fast_exp(-mean)))
    log_weight += log_poisson(total - filled, math.log(total_of(rates)))
    return log_weight + _share_out(rng, rates, rivals[:filled], total - filled, cap)


@model_function
def log_probability(rng: np.random.Generator, log_sizes: Floats, zeros: int, maximum: int, total: int) -> float:
    """For `total` counts shared in proportion to exp(`log_sizes`). Some series must have these three summaries."""
    cells = len(log_sizes)
    if total == 0 or cells == 1:
        return 0.0
    logs, scratch = np.empty(cells), np.empty(cells)
    log_all = log_total_of(log_sizes, scratch)
    shift = math.log(total / maximum) - log_all
    # A cell is chosen by its chance of the maximum, and a mean above the maximum counts as no worse.
    for i in range(cells):
        logs[i] = -deviance(maximum, min(0.0, log_sizes[i] + shift))
    log_total_of(logs, scratch)
    peak, log_chance = draw_index(rng, scratch)
    others, rivals = logs[: cells - 1], np.empty(cells - 1)
    for i in range(cells - 1):
        others[i], rivals[i] = log_sizes[i + (i >= peak)], scratch[i + (i >= peak)] / scratch[peak]
    log_others, rest = log_total_of(others, scratch), total - maximum
    log_weight = _log_binomial(maximum, total, log_sizes[peak] - log_all, log_others - log_all) - log_chance
    if rest == 0:
        return log_weight
    log_rest = math.log(rest)
    for i in range(cells - 1):
        others[i] += log_rest - log_others
    log_weight += _others(rng, others, rivals, cells - 1 - zeros, maximum - 1, rest) - log_poisson(rest, log_rest)
    return log_weight if log_weight > -math.inf else -math.inf
