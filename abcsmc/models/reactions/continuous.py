"""The rates as `exact` and `ode` need them: at any moment within a step, with all that stands still computed once."""

from collections.abc import Iterator, Sequence

from abcsmc.models.reactions.intervals import JUMPING, Intervals
from abcsmc.models.reactions.terms import TIME, Operation, Symbol, Term, needed, operate, reached, symbols_in
from abcsmc.models.reactions.writer import Writer, function
from abcsmc.models.schedule import SLOPE

_ELAPSED, _UNTIL = Symbol("clock", "_elapsed"), Symbol("clock", "_until")
_FIXED = "_fixed"


def _factors(term: Term, dividing: bool = False) -> Iterator[tuple[Term, bool]]:
    """Of a product, each with whether it divides."""
    if isinstance(term, Operation) and term.operator in ("*", "/") and not dividing:
        yield from _factors(term.operands[0])
        yield from _factors(term.operands[1], term.operator == "/")
    else:
        yield term, dividing


def _product(first: Term, factors: Sequence[tuple[Term, bool]]) -> Term:
    for factor, dividing in factors:
        first = factor if first == 1.0 and not dividing else operate("/" if dividing else "*", first, factor)
    return first


def _operations(term: Term) -> Iterator[Operation]:
    if isinstance(term, Operation):
        yield term
        for operand in term.operands:
            yield from _operations(operand)


class Rates:
    """`_fixed` is an array of what stands still in a step, and `_elapsed` is the time since the step began.

    `sloping` are the covariates that change within a step.
    """

    def __init__(self, writer: Writer, sloping: Sequence[str]) -> None:
        self._writer, network = writer, writer.network
        self._drifts: dict[Symbol, Term] = {TIME: _ELAPSED}
        for name in sloping:
            self._drifts[Symbol("covariate", name)] = operate("*", Symbol("covariate", name + SLOPE), _ELAPSED)
        self._varying = {*network.places, *self._drifts}
        self._fixed: dict[Term, Symbol] = {}
        self._lets: dict[Symbol, Term] = {}
        for symbol, term in needed(network.rates, network.lets).items():
            if self._varies(term):
                self._varying.add(symbol)
                self._lets[symbol] = self._hoisted(term)
        self._rates = [self._hoisted(self._regrouped(reaction.rate)) for reaction in network.reactions]
        self.depend_on_time = _ELAPSED in reached(self._rates, self._lets)

    def _varies(self, term: Term) -> bool:
        return not self._varying.isdisjoint(symbols_in(term))

    def _regrouped(self, rate: Term) -> Term:
        """beta * S * I / N as (beta / N) * S * I, which spares each event a division."""
        factors = list(_factors(rate))
        still = _product(1.0, [factor for factor in factors if not self._varies(factor[0])])
        return _product(still, [factor for factor in factors if self._varies(factor[0])])

    def _slot(self, term: Term) -> Symbol:
        return self._fixed.setdefault(term, Symbol("parameter", _FIXED, (len(self._fixed),)))

    def _hoisted(self, term: Term) -> Term:
        if isinstance(term, float):
            return term
        if not self._varies(term):
            return self._slot(term)
        if isinstance(term, Operation):
            return Operation(term.operator, tuple(map(self._hoisted, term.operands)))
        if term not in self._drifts:
            return term
        drift = self._drifts[term]
        if isinstance(drift, Operation):
            drift = operate("*", self._slot(drift.operands[0]), _ELAPSED)
        return operate("+", self._slot(term), drift)

    @property
    def arguments(self) -> list[str]:
        return self._writer.arguments(self._fixed)

    def fixed_lines(self) -> list[str]:
        """They set `_fixed`."""
        writer = self._writer
        return [
            *writer.prologue(list(self._fixed)),
            f"{_FIXED} = _np.empty({len(self._fixed)})",
            *(f"{_FIXED}[{i}] = {writer.source(term)}" for i, term in enumerate(self._fixed)),
        ]

    def rates_function(self, state: str = "_state[{}]") -> list[str]:
        """`_find_rates` fills `_rates`."""
        writer = self._writer
        body = [f"_rates[{i}] = {writer.source(rate)}" for i, rate in enumerate(self._rates)]
        arguments = ["_state", _ELAPSED.name, _FIXED, "_rates"]
        return function("_find_rates", arguments, [*writer.prologue(self._rates, self._lets, state), *body])

    def _intervals(self) -> Intervals:
        return Intervals({_ELAPSED: (_ELAPSED, _UNTIL)}, self._lets)

    def _over_interval(self, name: str, terms: list[Term], intervals: Intervals) -> list[str]:
        """A function that adds up some terms, for the time from `_elapsed` to `_until`."""
        body = [*self._writer.prologue(terms, intervals.definitions), "_total = 0.0"]
        body += [f"_total += {self._writer.source(term)}" for term in terms]
        return function(name, ["_state", _ELAPSED.name, _UNTIL.name, _FIXED], [*body, "return _total"])

    def ceiling_function(self) -> list[str]:
        """`_ceiling` is at least the total rate, for as long as no reaction fires."""
        intervals = self._intervals()
        return self._over_interval("_ceiling", [intervals.bounds(rate)[1] for rate in self._rates], intervals)

    def jumps_function(self) -> list[str]:
        """`_jumps` is 0 if no rate jumps because of time alone."""
        intervals, places = self._intervals(), self._writer.network.places
        parts = dict.fromkeys(part for term in (*self._lets.values(), *self._rates) for part in _operations(term))
        jumping = [
            part
            for part in parts
            if part.operator in JUMPING and intervals.moves(part) and reached([part], self._lets).isdisjoint(places)
        ]
        return self._over_interval("_jumps", [intervals.may_jump(part) for part in jumping], intervals)
