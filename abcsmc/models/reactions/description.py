"""A network in words: its equations, and the sums that it conserves."""

import math
import re
from collections.abc import Iterable, Iterator

from abcsmc.models.reactions.network import FIRST_OWN_ENTRY, Network, Reaction

Weights = dict[int, int]
"""Whole numbers by the compartments' places, with no 0 among them."""
_MOST_LINES = 24
_MOST_TERMS = 12


def _combined(first: Weights, a: int, second: Weights, b: int) -> Weights:
    """a first + b second, in lowest terms and mostly positive."""
    sums = {place: a * first.get(place, 0) + b * second.get(place, 0) for place in sorted({*first, *second})}
    divisor = math.gcd(*sums.values()) * (-1 if sum(sums.values()) < 0 else 1)
    return {place: weight // divisor for place, weight in sums.items() if weight}


def _negatives(weights: Weights) -> int:
    return sum(weight < 0 for weight in weights.values())


def conserved_sums(network: Network) -> list[Weights]:
    """A basis of the weighted sums that no reaction changes, by elimination in whole numbers."""
    basis = [{place: 1} for place in range(len(network.compartments))]
    for reaction in network.reactions:
        effects = [sum(weights.get(place, 0) * n for place, n in reaction.change.items()) for weights in basis]
        if (pivot := next((i for i, effect in enumerate(effects) if effect), None)) is not None:
            basis = [
                _combined(weights, effects[pivot], basis[pivot], -effect) if effect else weights
                for i, (weights, effect) in enumerate(zip(basis, effects, strict=True))
                if i != pivot
            ]
    # Totals are easier to read than differences.
    for i in range(len(basis)):
        for other in (basis[:i] + basis[i + 1 :]) if _negatives(basis[i]) else ():
            basis[i] = min(basis[i], *(_combined(basis[i], 1, other, sign) for sign in (1, -1)), key=_negatives)
    return sorted(basis, key=min)


def _sum(terms: Iterable[tuple[int, str]], times: str = " ") -> str:
    parts = [f"{'-' if n < 0 else '+'} {f'{abs(n)}{times}' * (abs(n) != 1)}{text}" for n, text in terms]
    if len(parts) > _MOST_TERMS:
        parts[_MOST_TERMS - 2 : -1] = ["+ ..."]
    return re.sub(r"^- ", "-", " ".join(parts).removeprefix("+ ")) or "0"


def _change(network: Network, reaction: Reaction) -> str:
    sides = (
        _sum((n, network.compartments[place].label) for place, n in side.items()) if side else ""
        for side in (reaction.takes, reaction.gives)
    )
    return (" <-> " if reaction.reversible else " -> ").join(sides).strip()


def _as_factor(rate: str) -> str:
    outside = rate
    while (shorter := re.sub(r"\([^()]*\)", "", outside)) != outside:
        outside = shorter
    return f"({rate})" if re.search(r"[-+<>=%]|\b(and|or|not)\b", outside) else rate


def _first(lines: list[str]) -> list[str]:
    return lines if len(lines) <= _MOST_LINES else [*lines[:_MOST_LINES], f"and {len(lines) - _MOST_LINES:,} more"]


def describe(network: Network) -> Iterator[str]:
    """Over groups, an equation names the reactions, because their rates as typed are vectors."""
    grouped = any(compartment.symbol.index for compartment in network.compartments)
    steps = f", in steps of at most {network.max_dt:.4g}" if network.max_dt else ""
    yield f"method: {network.method}{steps}"
    if network.method == "ode" and any(reaction.noise_sd is not None for reaction in network.reactions):
        yield "  `noise_sd` has no effect on an ODE"
    if network.equilibrates:
        yield "  it begins at the steady state that the first sizes lead to"
    if network.equations:
        yield from network.equations
        return
    typed = [each for each in network.reactions if each.symbol.kind == "count"]
    yield from ["reactions:"] * bool(typed)
    lines = [f"{each.label}: {_change(network, each)} at {each.rate_text}" for each in typed]
    yield from (f"  {line}" for line in _first(lines))
    yield "equations:" if network.method == "ode" else "equations of the expected change:"
    lines = []
    for place, compartment in enumerate(network.compartments):
        changing = [reaction for reaction in network.reactions if place in reaction.change]
        named = [
            each.label if grouped and each.symbol.kind == "count" else _as_factor(each.rate_text) for each in changing
        ]
        terms = [(each.change[place], name) for each, name in zip(changing, named, strict=True)]
        lines.append(f"d{compartment.label}/dt = {_sum(terms, ' * ')}")
    yield from (f"  {line}" for line in _first(lines))
    sums = [_sum((n, network.compartments[place].label) for place, n in w.items()) for w in conserved_sums(network)]
    has_events = any(event.entry < FIRST_OWN_ENTRY for event in network.events)
    yield f"conserved{' between events' * has_events}: {'; '.join(_first(sums)) or 'nothing'}"
