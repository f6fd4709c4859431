"""The `delays` block: for each delay, the chances that what happens in one step arrives 0, 1, 2 ... steps later."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from abcsmc.errors import InputError, SpecError, suggest
from abcsmc.expressions.graph import ZERO, Node, Number, Symbol, evaluate, number, operate, symbols_in, total
from abcsmc.expressions.reading import typed_name
from abcsmc.expressions.scope import Scope
from abcsmc.expressions.shapes import Terms
from abcsmc.models.clocks import ROUNDING
from abcsmc.models.reactions.naming import at, check_keys, names_in
from abcsmc.models.reactions.surroundings import Surroundings

Chances = tuple[Node, ...]
Waited = Callable[[float], Node]
"""The integral from 0 of the distribution function. Its second differences are the chances."""

_NEARLY_ALL = 0.999
_ENOUGH, _TOO_LITTLE = 0.9, 0.5  # shares that arrive by `max`
_MOST_STEPS = 1000
_MOST_STEPS_FROM_PRIOR = 200
_PRIOR_SHARE = 0.99  # of the draws, for which a delay without `max` is long enough
_SUM_SLACK = 0.011  # chances that were typed to two digits may miss 1 by this much


def _gamma(shape: Node, scale: Node) -> Waited:
    def waited(x: float) -> Node:
        z, mean = x / scale, shape * scale
        edge = operate("exp", shape * operate("log", z) - z - operate("log_gamma", shape + 1))
        return (x - mean) * operate("gamma_below", shape, z) + mean * edge

    return waited


def _lognormal(log_mean: Node, log_sd: Node) -> Waited:
    def waited(x: float) -> Node:
        z, mean = (math.log(x) - log_mean) / log_sd, operate("exp", log_mean + log_sd * log_sd / 2)
        below = [operate("erfc", each / -math.sqrt(2)) / 2 for each in (z, z - log_sd)]
        return x * below[0] - mean * below[1]

    return waited


def _lognormal_by_moments(mean: Node, sd: Node) -> Waited:
    variance = operate("log1p", (sd / mean) * (sd / mean))
    return _lognormal(operate("log", mean) - variance / 2, operate("sqrt", variance))


def _weibull(shape: Node, scale: Node) -> Waited:
    def waited(x: float) -> Node:
        z, power = (x / scale) ** shape, 1 + 1 / shape
        mean = scale * operate("exp", operate("log_gamma", power))
        return -x * operate("expm1", -z) - mean * operate("gamma_below", power, z)

    return waited


def _weibull_by_moments(mean: Node, sd: Node) -> Waited:
    from scipy.optimize import brentq  # slow to import

    if not isinstance(ratio := sd / mean, Number):
        raise InputError("a weibull's `mean` and `sd` must be fixed. To fit it, give its `shape` and `scale`.")
    target = math.log1p(min(max(ratio.value, 1e-4), 1e4) ** 2)
    shape = brentq(lambda k: math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k) - target, 0.01, 1e5)
    return _weibull(number(shape), mean / math.gamma(1 + 1 / shape))


def _exponential(mean: Node) -> Waited:
    return lambda x: x + mean * operate("expm1", -x / mean)


_FORMS: dict[str, dict[tuple[str, ...], Callable[..., Waited]]] = {
    "gamma": {
        ("mean", "sd"): lambda mean, sd: _gamma((mean / sd) * (mean / sd), sd * sd / mean),
        ("shape", "rate"): lambda shape, rate: _gamma(shape, 1 / rate),
        ("shape", "scale"): _gamma,
    },
    "lognormal": {("mean", "sd"): _lognormal_by_moments, ("log_mean", "log_sd"): _lognormal},
    "weibull": {("shape", "scale"): _weibull, ("mean", "sd"): _weibull_by_moments},
    "exponential": {("mean",): _exponential, ("rate",): lambda rate: _exponential(1 / rate)},
}


def names_used(given: Any) -> list[str]:
    """By a delay's entry."""
    if not isinstance(given, dict):
        return sorted(names_in(given))
    parts = given["sum"] if isinstance(given.get("sum"), list) else []
    own = names_in([value for key, value in given.items() if key not in ("dist", "sum")])
    return [*sorted(own), *(name for part in parts for name in names_used(part))]


def rescaled(chances: Sequence[Node]) -> Chances:
    whole = total(chances)
    return tuple(chance / whole for chance in chances)


def _one_after_another(first: Chances, second: Chances) -> Chances:
    return tuple(
        total(first[j] * second[k - j] for j in range(max(0, k + 1 - len(second)), min(k + 1, len(first))))
        for k in range(len(first) + len(second) - 1)
    )


def by_element(function: Callable[..., Any], *arrays: Any) -> Terms:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


class Delay:
    """Its own class, so that numpy takes it for one element."""

    def __init__(self, chances: Sequence[Node]) -> None:
        self.chances = tuple(chances)


class Delays:
    """Each is an array of `Delay`, with an axis for each group."""

    def __init__(
        self, step: float, scope: Scope, fixed: Callable[[Any, str, str], float], around: Surroundings
    ) -> None:
        self.step, self._scope, self._fixed, self._around = step, scope, fixed, around
        self._known: dict[str, Terms] = {}
        self.used: set[str] = set()

    def define(self, name: str, given: Any) -> None:
        self._known[name] = self._read(given, f"model.delays.{name}")
        steps = max(len(delay.chances) for delay in self._known[name].flat) - 1
        self._around.tell(f"delay {name}: up to {self._around.length(steps * self.step)}.")

    def named(self, name: Any) -> Terms:
        if not isinstance(name, str) or name not in self._known:
            raise InputError(f"{name!r:.60} is not under `delays`. {suggest(name, self._known) * bool(self._known)}")
        self.used.add(name)
        return self._known[name]

    def _read(self, given: Any, key: str) -> Terms:
        kinds = [kind for kind in ("dist", "table", "sum") if isinstance(given, dict) and kind in given]
        if len(kinds) != 1:
            forms = "{dist: gamma, mean: 5, sd: 2}, {table: [0.2, 0.5, 0.3]} or {sum: [one, another]}"
            raise SpecError(key, f"write a delay as {forms}; it is {given!r:.60}")
        last = None
        if "max" in given:
            longest = self._fixed(given["max"], f"{key}.max", "the longest delay")
            if not 0 <= (last := math.floor(longest / self.step + ROUNDING)) <= _MOST_STEPS:
                raise SpecError(f"{key}.max", f"should be from 0 to {_MOST_STEPS:,} steps of {self.step:g}")
        with at(key):
            if kinds == ["dist"]:
                delays = self._from_distribution(given, key, last)
            else:
                check_keys(given, key, kinds, ("max",))
                delays = self._from_table(given["table"]) if kinds == ["table"] else self._from_sum(given["sum"], key)
            return by_element(lambda delay: self._cut(delay.chances, key, last), delays)

    def _terms(self, given: Any) -> Terms:
        value = self._scope.value(given)
        if moving := [each for each in symbols_in(value.terms.flat) if each.kind != "parameter"]:
            name = typed_name(moving[0].name)
            raise InputError(f"a delay may use constants and parameters, but '{name}' can change with time.")
        return value.terms

    def _one(self, chances: Sequence[Node]) -> Terms:
        return np.full((1,) * len(self._scope.groups.shape), Delay(chances), object)

    def _from_table(self, given: Any) -> Terms:
        if (terms := self._terms(given)).ndim != 1 or len(terms) > _MOST_STEPS:
            raise InputError(f"`table` should list the chances of 0, 1, 2 ... steps, up to {_MOST_STEPS:,} of them.")
        drawn = self._at_draws(terms.tolist())
        if not (drawn.min() >= 0 and np.abs(drawn.sum(axis=0) - 1).max() <= _SUM_SLACK):
            sums = drawn.sum(axis=0)
            problem = "has a chance below 0" if drawn.min() < 0 else f"adds up to {sums[np.abs(sums - 1).argmax()]:.4g}"
            raise InputError(f"the `table` {problem}. Give the chances of 0, 1, 2 ... steps, with a sum of 1.")
        return self._one(terms.tolist())

    def _from_sum(self, given: Any, key: str) -> Terms:
        if not isinstance(given, list) or not given:
            raise InputError("`sum` should be a list of delays, such as [incubation, reporting].")
        result = self._one([number(1)])
        for i, part in enumerate(given):
            delays = self._read(part, f"{key}.sum.{i}") if isinstance(part, dict) else self.named(part)
            result = by_element(lambda a, b: Delay(_one_after_another(a.chances, b.chances)), result, delays)
        return result

    def _from_distribution(self, given: Mapping[str, Any], key: str, last: int | None) -> Terms:
        if not isinstance(name := given["dist"], str) or name not in _FORMS:
            raise SpecError(f"{key}.dist", f"{name!r:.60} is not known for a delay. {suggest(name, _FORMS)}")
        check_keys(given, key, ("dist",), ("max", *dict.fromkeys(each for form in _FORMS[name] for each in form)))
        form = next((form for form in _FORMS[name] if set(form) == set(given) - {"dist", "max"}), None)
        if form is None:
            choices = ", or ".join(" and ".join(f"`{each}`" for each in form) for form in _FORMS[name])
            raise InputError(f"for {name}, give {choices}.")
        arguments = []
        for argument in form:
            with at(f"{key}.{argument}"):
                self._terms(given[argument])
                arguments.append(terms := self._scope.groups.spread(self._scope.value(given[argument])))
                if argument != "log_mean" and not (least := self._at_draws(list(terms.flat)).min()) > 0:
                    is_fixed = all(isinstance(each, Number) for each in terms.flat)
                    found = f"it is {least:g}" if is_fixed else f"its prior gives {least:.3g}. Truncate that with `low`"
                    raise InputError(f"should be above 0; {found}.")
        return by_element(lambda *own: Delay(self._discretised(_FORMS[name][form](*own), last)), *arguments)

    def _at_draws(self, nodes: Sequence[Node]) -> np.ndarray:
        """As (node, draw from the prior)."""
        drawn: dict[Symbol, Any] = {each: self._around.drawn(each) for each in symbols_in(nodes)}
        return np.array(np.broadcast_arrays(*map(np.atleast_1d, evaluate(nodes, drawn))))

    def _discretised(self, waited: Waited, last: int | None) -> Chances:
        """Up to the step `last`, or to where nearly all have arrived."""
        before: Node = ZERO
        edges, chances = [before], list[Node]()
        while last is None or len(chances) <= last:
            edges.append(waited(len(edges) * self.step))
            arrived = (edges[-1] - edges[-2]) / self.step
            chances.append(operate("max", arrived - before, 0))  # rounding could take a tiny one below 0
            before = arrived
            if last is None:
                if np.mean(self._at_draws([arrived]) >= _NEARLY_ALL) >= _PRIOR_SHARE:
                    break
                if len(chances) > (most := _MOST_STEPS if isinstance(arrived, Number) else _MOST_STEPS_FROM_PRIOR):
                    remedy = "Cut it with `max`, or set a longer `delay_step`."
                    raise InputError(f"this delay can last for more than {most:,} steps of {self.step:g}. {remedy}")
        return tuple(chances)

    def _cut(self, chances: Chances, key: str, last: int | None) -> Delay:
        kept = chances if last is None else chances[: last + 1]
        if last is not None and not (share := float(np.median(self._at_draws([total(kept)])))) >= _ENOUGH:
            usually = "" if isinstance(total(kept), Number) else "under its prior, usually "
            problem = f"{usually}only {share:.0%} of this delay has passed by its `max`, so the cut makes it shorter."
            if not share >= _TOO_LITTLE:
                raise SpecError(f"{key}.max", f"{problem} Raise `max`, or leave it out.")
            self._around.warn(f"{key}: {problem} Raise `max`, or leave it out.")
        return Delay(rescaled(kept))
