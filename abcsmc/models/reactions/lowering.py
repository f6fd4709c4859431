"""A network's kernels: its solver's, and those that set the state and observe it."""

import weakref
from collections.abc import Iterator, Mapping, Sequence

from abcsmc.distributions.table import DISTRIBUTIONS, IN_RANGE, MOST_ARGUMENTS
from abcsmc.expressions.graph import ONE, ZERO, Node, Symbol, combined, operate, substituted, symbol, total, where
from abcsmc.expressions.kernels import Kernels, Stage
from abcsmc.models.protocol import MOST_PARTICLES
from abcsmc.models.reactions.network import EQUILIBRATING, Network, Observation
from abcsmc.solvers.system import DT, ELAPSED, FROM, MIDDLE, TIME, UNTIL, Dynamics, Solver

_MOST_FACTORS = 12


def slope_of(covariate: Symbol) -> Symbol:
    return symbol("slope", covariate.name)


def _factors(node: Node, depth: int = 0) -> Iterator[tuple[Node, bool]]:
    """Of a product, each with whether it divides."""
    if node.operator in ("*", "/") and depth < _MOST_FACTORS:
        yield from _factors(node.operands[0], depth + 1)
        divides = node.operator == "/"
        yield from [(node.operands[1], True)] if divides else _factors(node.operands[1], depth + _MOST_FACTORS // 2)
    else:
        yield node, False


def _regrouped(rate: Node, kernels: Kernels) -> Node:
    """beta * S * I / N as (beta / N) * S * I, which spares each call a division."""
    product: Node = ONE
    for factor, divides in sorted(_factors(rate), key=lambda pair: kernels.stage(pair[0]) == Stage.EACH_CALL):
        product = product / factor if divides else product * factor
    return product


def in_range(seen: Observation) -> list[Node]:
    """For each argument, whether the distribution allows it."""
    ranges = DISTRIBUTIONS[seen.distribution].arguments.values()
    return [IN_RANGE[allowed](node) for allowed, node in zip(ranges, seen.arguments, strict=True)]


class Lowered:
    """`sloping` are the covariates that change within a step."""

    def __init__(self, network: Network, sloping: frozenset[Symbol]) -> None:
        self.kernels = kernels = Kernels()
        self.states = tuple(network.places)
        self.parameters = [each for each in network.symbols if each.kind == "parameter"]
        covariates = [each for each in network.symbols if each.kind == "covariate"]
        self.inputs = [TIME, DT, *covariates, *(slope_of(each) for each in covariates if each in sloping)]
        self.data = [symbol("data", seen.column) for seen in network.observations]
        kernels.inputs([MIDDLE], Stage.EACH_STEP)
        kernels.inputs([FROM, UNTIL], Stage.EACH_CALL)
        self.input_slots = kernels.inputs(self.inputs, Stage.EACH_STEP)
        self.data_slots = kernels.inputs(self.data, Stage.EACH_STEP)
        self.parameter_slots = kernels.inputs(self.parameters, Stage.EACH_RUN)
        self.equilibrating_slot = kernels.inputs([EQUILIBRATING], Stage.EACH_RUN)
        self.dynamics = self._dynamics(network, sloping)
        self.solver = self._solver(network)
        first = dict(enumerate(compartment.first for compartment in network.compartments))
        self.settings = [first, *(event.sizes for event in network.kinds_of_event)]
        """The first sizes, and then each kind of event."""
        self.setting_kernels = [self._setting(network, sizes) for sizes in self.settings]
        self._add_observing(network)
        kernels.compile()

    def _dynamics(self, network: Network, sloping: frozenset[Symbol]) -> Dynamics:
        rates = network.rates
        if network.method != "euler":
            elapsed = where(EQUILIBRATING, 0, ELAPSED) if network.equilibrates else ELAPSED
            rates = substituted(
                rates, {TIME: TIME + elapsed} | {each: each + slope_of(each) * elapsed for each in sloping}
            )
        # A count of a net rate may be negative too.
        signed = [each.signed for each in network.compartments] + [each.reversible for each in network.counted]
        return Dynamics(
            states=self.states,
            signed=tuple(signed),
            rates=tuple(_regrouped(rate, self.kernels) for rate in rates),
            changes=tuple(map(network.state_change, network.reactions)),
            reversible=tuple(reaction.reversible for reaction in network.reactions),
            noise_sds=tuple(reaction.noise_sd for reaction in network.reactions),
        )

    def _solver(self, network: Network) -> Solver:
        """Each is imported only when it is used, which spares a short run a tenth of a second."""
        limits = network.limits
        if network.method == "ode":
            from abcsmc.solvers.ode import plan_ode

            return plan_ode(self.kernels, self.dynamics, limits.tolerance, limits.steps, thorough=limits.thorough)
        if network.method == "exact":
            from abcsmc.solvers.gillespie import plan_gillespie

            return plan_gillespie(self.kernels, self.dynamics, limits.events, MOST_PARTICLES)
        from abcsmc.solvers.euler_multinomial import plan_euler

        return plan_euler(self.kernels, self.dynamics, MOST_PARTICLES)

    def _add(self, out: Sequence[Node]) -> str:
        return self.kernels.add(out, self.states, up_to=Stage.EACH_RUN)

    def _setting(self, network: Network, sizes: Mapping[int, Node]) -> str:
        return self._add([size if network.method == "ode" else operate("round", size) for size in sizes.values()])

    def _add_observing(self, network: Network) -> None:
        """Each kernel also says whether an argument is out of range. A run that was stopped has the weight NaN."""
        is_alive = operate("==", self.states[0], self.states[0])
        wrong = [~combined("and", in_range(seen)) for seen in network.observations]
        present = [operate("==", y, y) for y in self.data]
        self.log_density = total(
            where(is_present, DISTRIBUTIONS[seen.distribution].log_density(y, *seen.arguments), 0)
            for seen, y, is_present in zip(network.observations, self.data, present, strict=True)
        )
        wrong_and_seen = combined("or", [ZERO, *(a & b for a, b in zip(wrong, present, strict=True))])
        weighing = [where(is_alive, self.log_density, float("nan")), is_alive & wrong_and_seen]
        self.weigh = self._add(weighing)
        is_filtered = network.method != "ode"
        self.weigh_block = (
            self.kernels.add_for_block(weighing, self.states, up_to=Stage.EACH_RUN) if is_filtered else ""
        )
        padded = [(*seen.arguments, *[ZERO] * MOST_ARGUMENTS)[:MOST_ARGUMENTS] for seen in network.observations]
        self.find_arguments = self._add([combined("or", [ZERO, *wrong]), *(node for own in padded for node in own)])


_lowered: weakref.WeakKeyDictionary[Network, dict[frozenset[Symbol], Lowered]] = weakref.WeakKeyDictionary()


def lowered(network: Network, sloping: frozenset[Symbol]) -> Lowered:
    known = _lowered.setdefault(network, {})
    if sloping not in known:
        known[sloping] = Lowered(network, sloping)
    return known[sloping]
