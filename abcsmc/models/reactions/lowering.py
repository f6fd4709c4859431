"""A network's kernels: its solver's, and those that set the state and observe it."""

import weakref
from collections.abc import Iterator, Mapping, Sequence

from abcsmc.distributions.observed import OBSERVED
from abcsmc.distributions.table import IN_RANGE, MOST_ARGUMENTS
from abcsmc.expressions.graph import ONE, ZERO, Node, Symbol, combined, operate, substituted, symbol, total, where
from abcsmc.expressions.kernels import Kernels, Stage
from abcsmc.models.protocol import MOST_PARTICLES
from abcsmc.models.reactions.censoring import log_likelihood
from abcsmc.models.reactions.gradient import plan_gradient
from abcsmc.models.reactions.network import EQUILIBRATING, NOISE, Network, Observation, Reaction
from abcsmc.solvers.euler_multinomial import plan_euler
from abcsmc.solvers.gillespie import plan_gillespie
from abcsmc.solvers.ode import plan_ode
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
    ranges = OBSERVED[seen.distribution].arguments.values()
    return [IN_RANGE[allowed](node) for allowed, node in zip(ranges, seen.arguments, strict=True)]


class Lowered:
    """`sloping` are the covariates that change within a step."""

    def __init__(self, network: Network, sloping: frozenset[Symbol], *, with_gradient: bool) -> None:
        self.kernels = kernels = Kernels()
        self.states = tuple(network.places)
        self.parameters = [each for each in network.symbols if each.kind == "parameter"]
        covariates = [each for each in network.symbols if each.kind == "covariate"]
        covariates.sort(key=lambda each: each not in sloping)
        self.inputs = [TIME, DT, *covariates, *map(slope_of, covariates[: len(sloping)])]
        self.sloping = len(sloping)
        self.data = [symbol("data", seen.column) for seen in network.observations]
        kernels.inputs([MIDDLE], Stage.EACH_STEP)
        kernels.inputs([FROM, UNTIL], Stage.EACH_CALL)
        self.input_slots = kernels.inputs(self.inputs, Stage.EACH_STEP)
        self.data_slots = kernels.inputs(self.data, Stage.EACH_STEP)
        self.parameter_slots = kernels.inputs(self.parameters, Stage.EACH_RUN)
        self.equilibrating_slot = kernels.inputs([EQUILIBRATING], Stage.EACH_RUN)
        self.noise_slots = kernels.inputs([each for each in network.symbols if each.kind == NOISE], Stage.EACH_CALL)
        self.signed = [part.reversible if isinstance(part, Reaction) else part.signed for part in network.state]
        self.dynamics = self._dynamics(network, sloping)
        self.solver = self._solver(network)
        first = {network.places[part.symbol]: part.first for part in (*network.compartments, *network.held)}
        self.settings = [first, *(event.sizes for event in network.kinds_of_event)]
        """The first sizes, and then each kind of event."""
        self.setting_kernels = [self._setting(network, sizes) for sizes in self.settings]
        times = [event.at for event in network.events if event.at]
        self.find_event_times = self._add(times)
        self._add_observing(network)
        self.gradient = None
        if with_gradient:
            self.gradient = plan_gradient(kernels, self.dynamics, self.parameters, self._weighing, self.settings, times)
        kernels.compile()

    def _dynamics(self, network: Network, sloping: frozenset[Symbol]) -> Dynamics:
        rates = network.rates
        if network.method != "euler":
            elapsed = where(EQUILIBRATING, 0, ELAPSED) if network.equilibrates else ELAPSED
            rates = substituted(
                rates, {TIME: TIME + elapsed} | {each: each + slope_of(each) * elapsed for each in sloping}
            )
        # The other methods take a held state as one that no reaction changes.
        moving = len(self.states) - len(network.held) * (network.method == "ode")
        self.kernels.inputs(self.states[moving:], Stage.EACH_STEP)
        return Dynamics(
            states=self.states[:moving],
            held=self.states[moving:],
            signed=tuple(self.signed[:moving]),
            rates=tuple(_regrouped(rate, self.kernels) for rate in rates),
            changes=tuple(map(network.state_change, network.reactions)),
            reversible=tuple(reaction.reversible for reaction in network.reactions),
            noise_sds=tuple(reaction.noise_sd for reaction in network.reactions),
        )

    def _solver(self, network: Network) -> Solver:
        limits = network.limits
        if network.method == "ode":
            return plan_ode(self.kernels, self.dynamics, limits.tolerance, limits.steps, thorough=limits.thorough)
        if network.method == "exact":
            return plan_gillespie(self.kernels, self.dynamics, limits.events, MOST_PARTICLES)
        return plan_euler(self.kernels, self.dynamics, MOST_PARTICLES)

    def _add(self, out: Sequence[Node]) -> str:
        return self.kernels.add(out, self.states, up_to=Stage.EACH_RUN)

    def _setting(self, network: Network, sizes: Mapping[int, Node]) -> str:
        whole = range(0 if network.method == "ode" else len(self.states) - len(network.held))
        return self._add([operate("round", size) if place in whole else size for place, size in sizes.items()])

    def _add_observing(self, network: Network) -> None:
        """Each kernel also says whether an argument is out of range. A run that was stopped has the weight NaN."""
        is_alive = operate("==", self.states[0], self.states[0])
        wrong = [~combined("and", in_range(seen)) for seen in network.observations]
        present = [operate("==", y, y) for y in self.data]
        log_density = total(
            where(is_present, log_likelihood(seen, y), 0)
            for seen, y, is_present in zip(network.observations, self.data, present, strict=True)
        )
        wrong_and_seen = combined("or", [ZERO, *(a & b for a, b in zip(wrong, present, strict=True))])
        self._weighing = weighing = [where(is_alive, log_density, float("nan")), is_alive & wrong_and_seen]
        self.weigh = self._add(weighing)
        is_filtered = network.method != "ode"
        self.weigh_block = (
            self.kernels.add_for_block(weighing, self.states, up_to=Stage.EACH_RUN) if is_filtered else ""
        )
        self.find_outputs = self._add([where(is_alive, node, float("nan")) for node in network.outputs.values()])
        padded = [(*seen.arguments, *[ZERO] * MOST_ARGUMENTS)[:MOST_ARGUMENTS] for seen in network.observations]
        self.find_arguments = self._add([combined("or", [ZERO, *wrong]), *(node for own in padded for node in own)])


_lowered: weakref.WeakKeyDictionary[Network, dict[object, Lowered]] = weakref.WeakKeyDictionary()


def lowered(network: Network, sloping: frozenset[Symbol], *, with_gradient: bool) -> Lowered:
    known, key = _lowered.setdefault(network, {}), (sloping, with_gradient)
    if key not in known:
        known[key] = Lowered(network, sloping, with_gradient=with_gradient)
    return known[key]
