"""The summary of a posterior: its table, its diagnostics, and warnings in plain words."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from abcsmc.analysis import advice
from abcsmc.analysis.bases import basis_of, differences
from abcsmc.analysis.estimates import Estimate, WeightTail, estimate_all, pooled_evidence, weight_tail
from abcsmc.analysis.maximum import best_optimum, with_optimum
from abcsmc.analysis.posterior import Posterior
from abcsmc.likelihoods.abc.adjustment import NOISY_REGRESSION
from abcsmc.priors.vectors import parameter_of
from abcsmc.results.format import FROM
from abcsmc.results.writing import overall_reason
from abcsmc.text import listed

SUMMARY_GROUPS = ("posterior", "particles")
LEAST_ESS = 100
LEAST_CHAIN_ESS = 400
LARGEST_R_HAT = 1.01
_STUCK_SHARE = 0.002
LARGEST_PARETO_K = 0.7
# A draw with less of the weight is under a fifth of the tail beyond a 95% interval, and cannot be said to carry it.
_HEAVY_DRAW = 0.005


def gathered(messages: Iterable[tuple[str, str]]) -> list[str]:
    """Each (source, message) once, where messages differ only in their numbers."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for source, message in messages:
        alike.setdefault(re.sub(r"[0-9][0-9.,e+-]*", "0", message), []).append((source, message))
    return [
        f"{source}{f' (and likewise {len(others):,} more)' if others else ''}: {message}"
        for (source, message), *others in alike.values()
    ]


def _from_seeds(posterior: Posterior, messages: list[tuple[int, str]]) -> list[str]:
    """What every seed says needs no seed's name."""
    counts = Counter(message for _, message in messages)
    shared = [message for message, count in counts.items() if count == len(posterior.seeds)]
    return [*shared, *gathered((f"Seed {seed}", message) for seed, message in messages if message not in shared)]


def least_ess(posterior: Posterior) -> float:
    """Of weighted particles. A sampler that checks its own fit counts that error in the ESS, and judges it itself."""
    limits = [ending.ess_limit for ending in posterior.endings if ending.checks and ending.ess_limit]
    return min(LEAST_ESS, min(limits, default=math.inf) / 2)


def _regression_limit(posterior: Posterior) -> float:
    """The ESS that `adjust` has warned of, which more of the same draws would not mend. Infinite if it has not."""
    blamed = (each for each in posterior.endings if any(text.startswith(NOISY_REGRESSION) for text in each.warnings))
    return min((ending.ess_limit or math.inf for ending in blamed), default=math.inf)


def _sample_warnings(posterior: Posterior, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    needed = min(least_ess(posterior), _regression_limit(posterior) / 2)
    if thin := [name for name, each in estimates.items() if each.ess < needed]:
        least = min(estimates[name].ess for name in thin)
        verdict = "has collapsed onto a few particles" if least < LEAST_ESS / 4 else "is small"
        yield (
            f"The sample {verdict}: it is worth only {least:.0f} independent draws ({listed(thin)}). "
            f"{advice.for_small_sample(posterior)}"
        )


def _chain_warnings(posterior: Posterior, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    moves = np.any([np.diff(posterior.draws(name)) != 0 for name in posterior.origin.bounds], axis=0)
    if stuck := int((moves.mean(axis=1) < _STUCK_SHARE).sum()):
        yield f"{stuck} of {len(moves)} chains are stuck: they hardly ever move. {advice.for_stuck_chains(posterior)}"
    varying = {name: each for name, each in estimates.items() if each.chains and each.sd > 0}
    r_hats = {name: each.chains["r_hat"] for name, each in varying.items()}
    blamed = _regression_limit(posterior) < math.inf
    sizes = {
        name: min(each.chains["ess_bulk"] if blamed else each.ess, each.chains["ess_tail"])
        for name, each in varying.items()
    }
    if unmixed := [name for name, r_hat in r_hats.items() if r_hat > LARGEST_R_HAT]:
        yield (
            f"The chains have not converged: R-hat is up to {max(r_hats.values()):.3f} ({listed(unmixed)}), "
            f"and should be under {LARGEST_R_HAT}. {advice.for_slow_chains(posterior)}"
        )
    elif short := [name for name, size in sizes.items() if size < LEAST_CHAIN_ESS]:
        yield (
            f"The chains are too short: they are worth only {min(sizes.values()):.0f} independent draws "
            f"({listed(short)}), and {LEAST_CHAIN_ESS} are needed. {advice.for_slow_chains(posterior)}"
        )


def _seed_warnings(posterior: Posterior, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    tolerances, bases = posterior.tolerances, [basis_of(each) for each in posterior.endings if each.evidence_basis]
    if any("scale of the summaries" in differences(bases[0], basis) for basis in bases):
        yield (
            "The seeds learnt different distances, so they do not share one target, and the table mixes theirs. "
            "Run them all again with --force, or choose `distance: scaled`."
        )
    if widened := [name for name, each in estimates.items() if each.widens_with_tolerance]:
        yield (
            f"The seeds disagree on the spread of {listed(widened)}, because they ended at tolerances from "
            f"{min(tolerances):.4g} to {max(tolerances):.4g} and so do not share one target. Set one `tolerance` "
            "that all of them reach, or raise the budget."
        )
    if apart := [
        f"the spread of {name}" if each.spreads_disagree else name
        for name, each in estimates.items()
        if each.seeds_disagree and name not in widened
    ]:
        remedy = f"{advice.more_draws(posterior)}, and look for several modes."
        if len(set(tolerances)) > 1:
            remedy += " Set one `tolerance` too, since they ended at different ones."
        yield (
            f"The seeds disagree on {listed(apart)} by more than Monte Carlo error, so no one of them can be "
            f"trusted. {remedy}"
        )


def _warnings(posterior: Posterior, estimates: Mapping[str, Estimate], tail: WeightTail | None) -> Iterator[str]:
    endings = posterior.endings
    yield from _from_seeds(posterior, [(ending.seed, ending.shortfall) for ending in endings if ending.shortfall])
    yield from _from_seeds(posterior, [(ending.seed, message) for ending in endings for message in ending.warnings])
    yield from _seed_warnings(posterior, estimates)
    yield from (_sample_warnings if posterior.is_weighted else _chain_warnings)(posterior, estimates)
    if tail and tail.pareto_k > LARGEST_PARETO_K and tail.largest > _HEAVY_DRAW:
        yield (
            f"A few draws carry much of the weight: Pareto k is {tail.pareto_k:.2f}, and should be under "
            f"{LARGEST_PARETO_K}. The tails and any evidence are less certain than the ESS and the errors say. "
            f"{advice.for_heavy_weights(posterior)}"
        )
    for name, *others in _by_vector(name for name, each in estimates.items() if each.undefined_share):
        share = f"{100 * estimates[name].undefined_share:.3g}%"
        yield f"{name} is NaN or infinite for {share} of the posterior, which its figures leave out.{_likewise(others)}"


def _by_vector(names: Iterable[str]) -> list[list[str]]:
    """So that a vector gets one remark, and not one for each element."""
    return [list(own) for _, own in groupby(names, parameter_of)]


def _likewise(others: Sequence[str]) -> str:
    return f" Likewise {listed(others, 5)}." if others else ""


def _notes(posterior: Posterior, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    for name, *others in _by_vector(name for name, each in estimates.items() if each.heavy_tailed):
        remedy = "Use the median and the quantiles."
        yield f"{name} has so heavy a tail that its mean and sd say little. {remedy}{_likewise(others)}"
    if len(set(tolerances := posterior.tolerances)) > 1:
        yield (
            f"The seeds ended at tolerances from {min(tolerances):.4g} to {max(tolerances):.4g}, "
            "so the table mixes their posteriors."
        )
    yield from _from_seeds(posterior, [(ending.seed, note) for ending in posterior.endings for note in ending.notes])


def finite_or_none(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if value is not None and math.isfinite(value) else None


def _row(each: Estimate, inherited_error: float) -> dict[str, float | None]:
    low, median, high = each.quantiles
    row = {
        "mean": each.mean,
        "sd": each.sd,
        "q2.5": low,
        "median": median,
        "q97.5": high,
        "ess": each.ess,
        "mcse": math.hypot(each.mcse, inherited_error * each.sd),
    }
    return {column: finite_or_none(value) for column, value in (row | each.chains).items()}


def summarise(posterior: Posterior) -> dict[str, Any]:
    """What `abcsmc summary --json` prints."""
    origin, endings = posterior.origin, posterior.endings
    estimates = estimate_all(posterior)
    log_evidence, log_evidence_error = pooled_evidence(posterior) or (None, None)
    tail, earlier = weight_tail(posterior), origin.spec["prior"].get(FROM)
    # In posterior sds. All seeds share the smoothed prior, so neither their spread nor the ESS can show it.
    inherited_error = earlier.get("error", 0.0) if isinstance(earlier, dict) else 0.0
    summary = {
        "name": origin.name,
        "variant": origin.variant or None,
        "algorithm": origin.algorithm,
        "seeds": [ending.seed for ending in endings],
        "stop_reason": overall_reason([ending.stop_reason for ending in endings]),
        "stopped_short": any(ending.shortfall for ending in endings),
        "tolerance": finite_or_none(max(posterior.tolerances, default=None)),
        "simulations": sum(ending.simulations for ending in endings),
        "seconds": sum(ending.seconds for ending in endings),
        "log_evidence": finite_or_none(log_evidence),
        "log_evidence_error": finite_or_none(log_evidence_error),
        "pareto_k": finite_or_none(tail.pareto_k) if tail else None,
        "warnings": list(_warnings(posterior, estimates, tail)),
        "notes": list(_notes(posterior, estimates)),
        "parameters": {name: _row(each, inherited_error) for name, each in estimates.items()},
    }
    return with_optimum(summary, optimum) if (optimum := best_optimum(posterior)) else summary
