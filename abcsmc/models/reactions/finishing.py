"""From a network as it was typed to one that a solver can run: with its stages, histories, windows and outputs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from abcsmc.distributions.table import EXACTLY
from abcsmc.errors import SpecError
from abcsmc.expressions.graph import Node, Symbol, substituted, symbols_in
from abcsmc.models.reactions.counting import Counting
from abcsmc.models.reactions.delays import Chances
from abcsmc.models.reactions.histories import DELAYED, Arrivals, Histories
from abcsmc.models.reactions.memory import Memory
from abcsmc.models.reactions.naming import at
from abcsmc.models.reactions.network import Network, Observation
from abcsmc.models.reactions.stages import Stages
from abcsmc.models.reactions.surroundings import Surroundings


@dataclass
class Extras:
    """What the parser has read that a `Network` has no place for."""

    step: float = 1.0
    arrivals: dict[Symbol, Arrivals] = field(default_factory=dict)
    before: dict[Symbol, Node] = field(default_factory=dict)
    """By a reaction's count."""
    stages: dict[str, int] = field(default_factory=dict)
    """By a reaction's name."""
    over: dict[str, float | None] = field(default_factory=dict)
    """By column. None stands for `last`."""
    incomplete: dict[str, Chances] = field(default_factory=dict)
    outputs: dict[str, Node] = field(default_factory=dict)
    """By label."""
    outputs_over: dict[str, float] = field(default_factory=dict)
    """By name."""


class _Finisher:
    def __init__(self, network: Network, extras: Extras, memory: Memory, around: Surroundings) -> None:
        self._typed, self._extras, self._memory = network, extras, memory
        self._reactions = reactions = {reaction.symbol: reaction for reaction in network.reactions}
        self._stages = Stages(network.compartments, network.reactions, extras.stages)
        self._histories = Histories(extras.arrivals, extras.step, reactions, extras.before, memory)
        self._counting = Counting(reactions, self._histories, memory, around)

    def _whole(self, nodes: Sequence[Node]) -> list[Node]:
        return substituted(nodes, self._stages.totals) if self._stages.totals else list(nodes)

    def _between_rows(self, nodes: Sequence[Node]) -> list[Node]:
        rates = {each: self._histories.as_rate(each) for each in symbols_in(nodes) if each.kind == DELAYED}
        return self._whole(substituted(nodes, rates))

    def _moving(self) -> Network:
        stages, network = self._stages, self._typed
        rates = self._between_rows([each.rate for each in stages.reactions])
        firsts = self._between_rows([each.first for each in stages.compartments])
        reactions = (
            replace(each, rate=rate, noise_sd=each.noise_sd and self._between_rows([each.noise_sd])[0])
            for each, rate in zip(stages.reactions, rates, strict=True)
        )
        sizes = {}
        for event in network.kinds_of_event:
            typed = {place: size for place, size in event.sizes.items() if place < len(network.compartments)}
            own = stages.event(replace(event, sizes=typed), whole=network.method != "ode").sizes
            sizes[event.entry] = dict(zip(own, self._between_rows(list(own.values())), strict=True))
        return replace(
            network,
            compartments=tuple(
                replace(each, first=first) for each, first in zip(stages.compartments, firsts, strict=True)
            ),
            reactions=tuple(reactions),
            events=tuple(replace(event, sizes=sizes[event.entry]) for event in network.events),
        )

    def _observation(self, number: int, seen: Observation) -> Observation:
        key, extras = f"model.observe.{seen.column}", self._extras
        seen = replace(seen, is_delayed=any(each.kind == DELAYED for each in symbols_in(seen.arguments)))
        if seen.column in extras.over:
            seen = replace(seen, window=f"window {number}")
        if chances := extras.incomplete.get(seen.column):
            with at(f"{key}.incomplete"):
                seen = self._counting.incomplete(seen, chances, extras.over.get(seen.column))
        arguments = self._whole(seen.arguments)
        if seen.window:
            with at(f"{key}.over"):
                arguments = self._counting.over(arguments, seen.window, extras.over[seen.column])
        return replace(seen, arguments=tuple(self._counting.since_row_before(arguments)))

    def _outputs(self, taken: Mapping[str, Symbol]) -> dict[Symbol, Node]:
        """An output that is just the state of the same name needs no state of its own."""
        typed = {part.symbol: part.label for part in self._typed.compartments}
        values = {typed[own]: own for own in self._stages.totals} | self._extras.outputs
        outputs = {}
        for label, value in values.items():
            name = label.partition("[")[0]
            if label in taken and (value is not taken[label] or name in self._extras.outputs_over):
                problem = "the model has this name for something else already. Give the output another."
                raise SpecError(f"model.outputs.{name}", problem)
            if label not in taken or value in self._stages.totals:
                nodes = self._whole([value])
                if length := self._extras.outputs_over.get(name):
                    with at(f"model.outputs.{name}.over"):
                        nodes = self._counting.over(nodes, f"window of {name}", length)
                outputs[self._memory.hold(label)] = self._counting.since_row_before(nodes)[0]
        return outputs

    def _counting_outputs(self) -> Iterator[Observation]:
        for label, value in self._extras.outputs.items():
            name, kinds = label.partition("[")[0], {each.kind for each in symbols_in([value])}
            if kinds & {"count", DELAYED}:
                window = f"window of {name}" * (name in self._extras.outputs_over)
                yield Observation(name, EXACTLY, (), window=window, is_delayed=DELAYED in kinds)

    def _with_held_targets(self, network: Network) -> Network:
        """An imported event may set held states, which stages, counts and tallies have since moved."""
        typed, sizes = self._typed, {event.entry: dict(event.sizes) for event in network.kinds_of_event}
        for event in typed.kinds_of_event:
            for place in (place for place in event.sizes if place >= len(typed.compartments)):
                sizes[event.entry][network.places[typed.state[place].symbol]] = event.sizes[place]
        return replace(network, events=tuple(replace(event, sizes=sizes[event.entry]) for event in network.events))

    def network(self) -> Network:
        typed, extras = self._typed, self._extras
        if typed.equilibrates and extras.arrivals:
            problem = (
                "a steady state cannot be found with `delayed`. Set an early `start` under `data`, or use `stages`."
            )
            raise SpecError("model.equilibrate", problem)
        observations = tuple(self._observation(i, seen) for i, seen in enumerate(typed.observations, 1))
        network = replace(self._moving(), observations=observations)
        taken = {part.label: part.symbol for part in (*typed.compartments, *typed.held, *self._memory.held)}
        taken |= {each.label: each.symbol for each in typed.reactions if each.symbol.kind == "count"}
        network = replace(network, output_labels=tuple(extras.outputs), delay_step=extras.step)
        network = replace(network, counting_outputs=tuple(dict.fromkeys(self._counting_outputs())))
        return self._with_held_targets(self._memory.added_to(network, self._outputs(taken)))


def finished(network: Network, extras: Extras, memory: Memory, around: Surroundings) -> Network:
    return _Finisher(network, extras, memory, around).network()
