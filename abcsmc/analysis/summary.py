"""The summary of a posterior: its table, its diagnostics, and warnings in plain words."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from abcsmc.analysis.estimates import Estimate, estimate, pooled_evidence
from abcsmc.analysis.posterior import Posterior
from abcsmc.results.writing import overall_reason

SUMMARY_GROUPS = ("posterior", "particles")
LEAST_ESS = 100
LEAST_CHAIN_ESS = 400
LARGEST_R_HAT = 1.01
_STUCK_SHARE = 0.002
_CHAIN_REMEDY = (
    "Raise `iterations` and `burn_in`; if few moves are accepted, raise the tolerance, `group_size` or "
    "`filter_particles`."
)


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


def _sample_warnings(posterior: Posterior, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    if thin := [name for name, each in estimates.items() if each.ess < LEAST_ESS]:
        least = min(estimates[name].ess for name in thin)
        verdict = "has collapsed onto a few particles" if least < LEAST_ESS / 4 else "is small"
        yield (
            f"The sample {verdict}: it is worth only {least:.0f} independent draws ({', '.join(thin)}). "
            "Use more particles, simulations or moves, or a larger tolerance."
        )


def _chain_warnings(posterior: Posterior, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    moves = np.any([np.diff(posterior.draws(name)) != 0 for name in posterior.origin.bounds], axis=0)
    if stuck := int((moves.mean(axis=1) < _STUCK_SHARE).sum()):
        yield f"{stuck} of {len(moves)} chains are stuck: they hardly ever move. {_CHAIN_REMEDY}"
    varying = {name: each for name, each in estimates.items() if each.chains and each.sd > 0}
    r_hats = {name: each.chains["r_hat"] for name, each in varying.items()}
    sizes = {name: min(each.ess, each.chains["ess_tail"]) for name, each in varying.items()}
    if unmixed := [name for name, r_hat in r_hats.items() if r_hat > LARGEST_R_HAT]:
        yield (
            f"The chains have not converged: R-hat is up to {max(r_hats.values()):.3f} ({', '.join(unmixed)}), "
            f"and should be under {LARGEST_R_HAT}. {_CHAIN_REMEDY}"
        )
    elif short := [name for name, size in sizes.items() if size < LEAST_CHAIN_ESS]:
        yield (
            f"The chains are too short: they are worth only {min(sizes.values()):.0f} independent draws "
            f"({', '.join(short)}), and {LEAST_CHAIN_ESS} are needed. {_CHAIN_REMEDY}"
        )


def _warnings(posterior: Posterior, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    endings = posterior.endings
    yield from _from_seeds(posterior, [(ending.seed, ending.shortfall) for ending in endings if ending.shortfall])
    yield from _from_seeds(posterior, [(ending.seed, message) for ending in endings for message in ending.warnings])
    if apart := [name for name, each in estimates.items() if each.seeds_disagree]:
        yield (
            f"The seeds disagree on {', '.join(apart)} by more than Monte Carlo error, so no one of them can be "
            "trusted. Use more particles or iterations, and look for several modes."
        )
    yield from (_sample_warnings if posterior.is_weighted else _chain_warnings)(posterior, estimates)
    for name, each in estimates.items():
        if each.undefined_share:
            share = f"{100 * each.undefined_share:.3g}%"
            yield f"{name} is NaN or infinite for {share} of the posterior, which its figures leave out."


def _notes(posterior: Posterior, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    for name, each in estimates.items():
        if each.heavy_tailed:
            yield f"{name} has so heavy a tail that its mean and sd say little. Use the median and the quantiles."
    tolerances = [ending.tolerance for ending in posterior.endings if ending.tolerance is not None]
    if len(set(tolerances)) > 1:
        yield f"The seeds ended at tolerances from {min(tolerances):.4g} to {max(tolerances):.4g}."
    yield from _from_seeds(posterior, [(ending.seed, note) for ending in posterior.endings for note in ending.notes])


def _finite(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if value is not None and math.isfinite(value) else None


def _row(each: Estimate) -> dict[str, float | None]:
    low, median, high = each.quantiles
    row = {
        "mean": each.mean,
        "sd": each.sd,
        "q2.5": low,
        "median": median,
        "q97.5": high,
        "ess": each.ess,
        "mcse": each.mcse,
    }
    return {column: _finite(value) for column, value in (row | each.chains).items()}


def summarise(posterior: Posterior) -> dict[str, Any]:
    """What `abcsmc summary --json` prints."""
    origin, endings = posterior.origin, posterior.endings
    estimates = {name: estimate(posterior, name) for name in origin.quantities}
    log_evidence, log_evidence_error = pooled_evidence(posterior) or (None, None)
    return {
        "name": origin.name,
        "variant": origin.variant or None,
        "algorithm": origin.algorithm,
        "seeds": [ending.seed for ending in endings],
        "stop_reason": overall_reason([ending.stop_reason for ending in endings]),
        "stopped_short": any(ending.shortfall for ending in endings),
        "tolerance": _finite(
            max((ending.tolerance for ending in endings if ending.tolerance is not None), default=None)
        ),
        "simulations": sum(ending.simulations for ending in endings),
        "seconds": sum(ending.seconds for ending in endings),
        "log_evidence": _finite(log_evidence),
        "log_evidence_error": _finite(log_evidence_error),
        "warnings": list(_warnings(posterior, estimates)),
        "notes": list(_notes(posterior, estimates)),
        "parameters": {name: _row(each) for name, each in estimates.items()},
    }
