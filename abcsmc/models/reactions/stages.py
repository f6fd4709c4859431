"""`stages`: a stay that is Erlang, as a chain of compartments through which its members pass (the linear chain trick).

Whatever arrives begins in the first stage, which keeps the compartment's place. A reaction with `stages` leaves from
the last, and any other takes from every stage alike.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from abcsmc import limits
from abcsmc.errors import SpecError
from abcsmc.expressions.graph import ZERO, Node, Symbol, operate, symbol, total, where
from abcsmc.models.reactions.network import Compartment, Event, Reaction

MOST_STAGES = 100


def _with_factor(rate: Node, whole: Symbol, part: Node) -> Node | None:
    """A product with `part` in place of its factor `whole`, if it has one."""
    if rate is whole:
        return part
    for side in {"*": (0, 1), "/": (0,)}.get(rate.operator, ()):
        if (found := _with_factor(rate.operands[side], whole, part)) is not None:
            return operate(rate.operator, *(found if i == side else each for i, each in enumerate(rate.operands)))
    return None


def _share(rate: Node, whole: Symbol, part: Node) -> Node:
    return _with_factor(rate, whole, part) or where(whole > 0, rate * part / whole, 0)


def _moved(side: Mapping[int, int], source: int, target: int) -> dict[int, int]:
    """With one member in another place."""
    moved = {**side, source: side[source] - 1}
    moved[target] = moved.get(target, 0) + 1
    return {place: amount for place, amount in moved.items() if amount}


class Stages:
    """`counts` gives the stages of some reactions, by name."""

    def __init__(
        self, compartments: Sequence[Compartment], reactions: Sequence[Reaction], counts: Mapping[str, int]
    ) -> None:
        self.compartments, self._typed, self._counts = list(compartments), tuple(compartments), counts
        self._exits: dict[int, list[Reaction]] = defaultdict(list)
        for reaction in (each for each in reactions if each.name in counts):
            taken = {place: amount for place, amount in reaction.change.items() if amount < 0}
            if list(taken.values()) != [-1]:
                problem = "this is for a reaction that takes one member from one compartment, as `E -> I` does."
                raise SpecError(f"model.reactions.{reaction.name}.stages", problem)
            self._exits[next(iter(taken))].append(reaction)
        self._places = {place: self._add_chain(place, exits) for place, exits in self._exits.items()}
        self.totals = {self._typed[place].symbol: total(self._sizes(place)) for place in self._places}
        """What the name of each compartment that has stages stands for."""
        split = [each for reaction in reactions for each in self._split(reaction)]
        self.reactions = [*split, *(each for place in self._places for each in self._passages(place))]

    def _add_chain(self, place: int, exits: Sequence[Reaction]) -> list[int]:
        whole, count = self._typed[place], self._counts[exits[0].name]
        for other in exits:
            if self._counts[other.name] != count:
                problem = f"`{exits[0].name}` gives {whole.label} {count} stages. Give both reactions the same number."
                raise SpecError(f"model.reactions.{other.name}.stages", problem)
        if len(self.compartments) + count > limits.NETWORK_SIZE:
            problem = f"with all their stages, there are more than the limit of {limits.NETWORK_SIZE:,} compartments"
            raise SpecError(f"model.reactions.{exits[0].name}.stages", problem)
        chain = [
            Compartment(
                symbol("stage", f"{whole.symbol.name} {stage}", whole.symbol.index),
                f"stage {stage + 1} of {whole.label}",
                ZERO if stage else whole.first,
            )
            for stage in range(count)
        ]
        self.compartments[place] = chain[0]
        self.compartments += chain[1:]
        return [place, *range(len(self.compartments) - count + 1, len(self.compartments))]

    def _sizes(self, place: int) -> list[Symbol]:
        return [self.compartments[own].symbol for own in self._places[place]]

    def _split(self, reaction: Reaction) -> Iterator[Reaction]:
        """All its parts add to one count."""
        taken = [
            place for place, n in reaction.change.items() if place in self._places and (n < 0 or reaction.reversible)
        ]
        if not taken:
            yield reaction
            return
        place, whole = taken[0], self._typed[taken[0]]
        if len(taken) > 1 or reaction.change[place] != -1 or reaction.reversible or reaction.noise_sd is not None:
            problem = f"{whole.label} has `stages`, so a reaction may take only one member of such compartments"
            raise SpecError(f"model.reactions.{reaction.name}", f"{problem}, with no net rate and no `noise_sd`.")
        chain = list(zip(self._places[place], self._sizes(place), strict=True))
        is_exit = reaction.name in self._counts
        for own, size in chain[-1:] if is_exit else chain:
            rate = _share(reaction.rate, whole.symbol, size) * (len(chain) if is_exit else 1)
            text = self._text(reaction.rate_text, place, own, len(chain) if is_exit else 1)
            yield replace(reaction, takes=_moved(reaction.takes, place, own), rate=rate, rate_text=text)

    def _text(self, rate: str, place: int, stage: int, factor: int) -> str:
        return (
            f"{f'{factor} * ' * (factor > 1)}({rate}) * ({self.compartments[stage].label}) / {self._typed[place].label}"
        )

    def _passages(self, place: int) -> Iterator[Reaction]:
        whole, exits, chain = self._typed[place].symbol, self._exits[place], self._places[place]
        for (source, target), size in zip(pairwise(chain), self._sizes(place), strict=False):
            rate = len(chain) * total(_share(each.rate, whole, size) for each in exits)
            count = symbol("passage", size.name, size.index)
            text = self._text(" + ".join(each.rate_text for each in exits), place, source, len(chain))
            yield Reaction(count, exits[0].label, {source: 1}, {target: 1}, rate, None, text)

    def event(self, event: Event, *, whole: bool) -> Event:
        """A rise goes to the first stage, and a fall is shared out. `whole` keeps sizes whole, and their sum right."""
        sizes = dict(event.sizes)
        for place in self._places.keys() & sizes.keys():
            old, stages = self._typed[place].symbol, self._sizes(place)
            new = operate("round", sizes[place]) if whole else sizes[place]
            kept = [running * where(new < old, new / old, 1) for running in accumulate(stages, lambda a, b: a + b)]
            kept = [ZERO, *(operate("round", each) if whole else each for each in kept)]
            sizes |= {
                own: after - before for own, (before, after) in zip(self._places[place], pairwise(kept), strict=True)
            }
            sizes[place] = where(new < 0, new, sizes[place] + operate("max", new - old, 0))
        return replace(event, sizes=sizes)
