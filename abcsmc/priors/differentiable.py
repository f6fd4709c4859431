"""A prior as nodes of its unconstrained coordinates, for samplers and optimisers that follow a gradient."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from abcsmc.arrays import Floats
from abcsmc.distributions.families import BETA, ENTRIES, FIXED, LOCATION_SCALE, LOGNORMAL, NORMAL, ODDS, SMOOTHED, WHOLE
from abcsmc.distributions.log_scale import NEAREST_ONE, NEAREST_ZERO
from abcsmc.distributions.normalisers import log_normaliser_node
from abcsmc.distributions.transforms import Constrained, constrained, softplus
from abcsmc.errors import InputError
from abcsmc.expressions.graph import (
    ONE,
    ZERO,
    Node,
    Number,
    Symbol,
    combined,
    number,
    operate,
    substituted,
    symbol,
    symbols_in,
    total,
)
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.scope import column_symbol
from abcsmc.priors.vectors import parameter_of

_VALUE = symbol("value", "x")


class PriorGraph(NamedTuple):
    coordinates: list[Symbol]
    """Each may be any real number. There is one for each of `table.sampled`, with that column's name."""
    theta: list[Node]
    """Every column."""
    log_density: Node
    """Of the coordinates, and so with the Jacobian. It is minus infinity where the arguments allow no distribution."""
    log_density_without_jacobian: Node
    """Of the parameters on their own scales. For a Dirichlet, that is of all its shares but the last."""


class _Term(NamedTuple):
    value: Node
    log_density: Node
    log_jacobian: Node


def can_be_non_centred(prior: ParsedPrior) -> list[int]:
    """The columns that have a location and a scale, or whose logarithm has."""
    return [index for index in prior.table.sampled if prior.rules[index].family in (*LOCATION_SCALE, LOGNORMAL)]


def _is_infinite(bound: Node) -> bool:
    return isinstance(bound, Number) and math.isinf(bound.value)


def _log_density(family: int, arguments: Sequence[Node], low: Node, high: Node, x: Constrained) -> Node:
    """The logs of the gaps to the bounds are exact where the value itself rounds onto a bound."""
    exact: dict[Node, Node] = {_VALUE: x.value}
    if low is ZERO:
        exact |= {operate("log", _VALUE): x.log_above, operate("log1p", _VALUE): softplus(x.log_above)}
    if high is ONE:
        exact[operate("log1p", -_VALUE)] = x.log_below
    entry = ENTRIES[family]
    own = arguments[: len(entry.arguments)]
    return substituted([entry.log_kernel(_VALUE, *own)], exact)[0] - log_normaliser_node(family, own, low, high)


def _centred(family: int, arguments: Sequence[Node], low: Node, high: Node, u: Node) -> _Term:
    x = constrained(u, low, high)
    value = operate("max", x.value, NEAREST_ZERO) if ENTRIES[family].log_scale_kernel else x.value
    if family in (BETA, ODDS):
        value = operate("min", value, NEAREST_ONE if family == BETA else 1 / NEAREST_ZERO)
    return _Term(value, _log_density(family, arguments, low, high, x), x.log_jacobian)


def _non_centred(family: int, arguments: Sequence[Node], low: Node, high: Node, u: Node) -> _Term:
    if family == LOGNORMAL:
        log = _non_centred(NORMAL, arguments, operate("log", low), operate("log", high), u)
        value = operate("max", operate("exp", log.value), NEAREST_ZERO)
        return _Term(value, log.log_density - log.value, log.log_jacobian + log.value)
    location, scale, *shapes = arguments

    def standardised(bound: Node) -> Node:
        if _is_infinite(bound):
            return bound
        return ZERO if bound is location else (bound - location) / scale

    z = _centred(family, [ZERO, ONE, *shapes], standardised(low), standardised(high), u)
    value, log_scale = location + scale * z.value, operate("log", scale)
    for bound, inside in ((low, "max"), (high, "min")):  # against rounding only
        if not _is_infinite(bound):
            value = operate(inside, value, bound)
    return _Term(value, z.log_density - log_scale, z.log_jacobian + log_scale)


def _mixture_log_density(mixture: Floats, point: Sequence[Node]) -> Node:
    """See `smoothed.py` for the layout."""
    heights = []
    for part in mixture.tolist():
        gaps = [u - row[-1] for u, row in zip(point, part, strict=False)]
        whitened = [total(gaps[j] * part[i][j] for j in range(i + 1)) for i in range(len(gaps))]
        heights.append(part[-1][1] - 0.5 * total(z * z for z in whitened))
    top = combined("max", heights)
    return top + operate("log", total(operate("exp", height - top) for height in heights))


def prior_graph(prior: ParsedPrior, non_centred: Collection[int] = ()) -> PriorGraph:
    """`non_centred` are some of `can_be_non_centred`. Their coordinates count scales from the location."""
    if wrong := set(non_centred) - set(can_be_non_centred(prior)):
        raise InputError(f"{prior.columns[min(wrong)]} has no location and scale, so it cannot be non-centred")
    theta, coordinates, terms, smoothed = dict[Node, Node](), dict[int, Symbol](), list[_Term](), list[Node]()
    for index, rule in enumerate(prior.rules):
        *arguments, low, high = _with_columns(rule.arguments, theta)
        if rule.family == FIXED:
            theta[column_symbol(index)] = arguments[0]
            continue
        if rule.family in WHOLE:
            raise InputError(f"{parameter_of(rule.name)} is a whole number, so the prior has no gradient by it")
        u = coordinates[index] = symbol("coordinate", rule.name)
        if rule.family == SMOOTHED:
            smoothed.append(u)
            x = constrained(u, low, high)
            terms.append(_Term(x.value, -x.log_jacobian, x.log_jacobian))
        else:
            terms.append((_non_centred if index in non_centred else _centred)(rule.family, arguments, low, high, u))
        theta[column_symbol(index)] = terms[-1].value
    mixture = _mixture_log_density(prior.table.mixture, smoothed) if smoothed else ZERO
    own = mixture + total(term.log_density for term in terms)
    # What is sampled for a Dirichlet is each share's odds against the later ones.
    to_shares = total(
        softplus(coordinates[index]) * (len(odds) + 1 - place)
        for odds in prior.blocks.odds.values()
        for place, index in enumerate(odds)
        if index in coordinates
    )
    logits = [theta[column_symbol(index)] for index in prior.blocks.logits.values() if index in coordinates]
    to_shares += total(softplus(logit) + softplus(-logit) for logit in logits)
    with_jacobian = own + total(term.log_jacobian for term in terms)
    fixed = [node for node, rule in zip(theta.values(), prior.rules, strict=True) if rule.family == FIXED]
    is_sound = combined("and", [operate("abs", node) < math.inf for node in (with_jacobian, *fixed)])
    densities = (operate("where", is_sound, node, number(-math.inf)) for node in (with_jacobian, own + to_shares))
    return PriorGraph(list(coordinates.values()), list(theta.values()), *densities)


def _with_columns(nodes: Sequence[Node], theta: dict[Node, Node]) -> list[Node]:
    """`substituted` copies its replacements, so it is given only those that it needs."""
    return substituted(nodes, {each: theta[each] for each in symbols_in(nodes)})
