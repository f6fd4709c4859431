"""What an evidence is the probability of. Evidences are pooled or ranked only where that is the same."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from abcsmc.results.format import Ending

# Older results do not have it, which is no sign of a difference.
_PROBE = "summaries of other data"
_LEFT_OUT = "summaries left out"
_STEPS = "steps of the summaries"
_STEP_SLACK = 0.03
_DISTANCE_PARTS = ("distance", "kernel", "scale of the summaries", "groups of summaries")


def basis_of(ending: Ending) -> dict[str, Any]:
    basis = {"scale": "natural", **(ending.evidence_basis or {})}
    if basis.get("likelihood") == "synthetic" and _LEFT_OUT not in basis:
        # Older results name them only in a warning.
        named = (re.fullmatch(r"A summary that is constant .* is left out: (.*)\.", text) for text in ending.warnings)
        basis[_LEFT_OUT] = next((match[1].split(", ") for match in named if match), [])
    return basis


def has_unknown_measure(basis: Mapping[str, Any]) -> bool:
    """Older learned evidences are a probability for some summaries and a density for others, and do not say which."""
    return basis.get("likelihood") == "learned" and _STEPS not in basis


def _other_measures(first: Sequence[float | None], second: Sequence[float | None]) -> Iterator[str]:
    """None stands for a density, and 0 for a point mass, whose probability goes with that of any lattice."""
    for number, (one, other) in enumerate(zip(first, second, strict=False), 1):
        if (one is None) != (other is None):
            kinds = ("a density" if step is None else "a probability" for step in (one, other))
            yield f"the measure of summary {number} ({' and '.join(kinds)})"
        elif one and other and not math.isclose(one, other, rel_tol=_STEP_SLACK):
            yield f"the step between the values of summary {number} ({one:g} and {other:g})"


def differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> Iterator[str]:
    """In words. There are none between evidences of the same thing."""
    for key in {**first, **second}:
        one, other = first.get(key), second.get(key)
        if one == other:
            continue
        if key == "tolerance":
            if (one or 0) != (other or 0):
                yield f"tolerance ({one or 0!r} and {other or 0!r})"
        elif key == "distance" and one and other:
            yield from (part for part, a, b in zip(_DISTANCE_PARTS, one, other, strict=False) if a != b)
        elif key == "distance":
            if first.get("tolerance", 0) == second.get("tolerance", 0):
                yield key
        elif key == _PROBE:
            if one and other and first["summaries"] == second["summaries"]:
                yield "summaries (they agree on these data only)"
        elif key == _STEPS:
            if one and other and first.get(_LEFT_OUT) == second.get(_LEFT_OUT):
                yield from islice(_other_measures(one, other), 3)
        elif key == _LEFT_OUT:
            if one is not None and other is not None:
                yield f"{key} ({', '.join(one) or 'none'} and {', '.join(other) or 'none'})"
        else:
            yield f"{key} ({one} and {other})" if isinstance(one, str) and isinstance(other, str) else key
