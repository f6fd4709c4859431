"""Putting a solver's status into words. The numpy evaluator works out again what the kernels found."""

import numpy as np

from abcsmc.distributions.observed import OBSERVED
from abcsmc.expressions.graph import Node, evaluate
from abcsmc.models.reactions.lowering import Lowered, in_range
from abcsmc.models.reactions.network import EQUILIBRATING, Network, Reaction
from abcsmc.solvers.segments import smoothed
from abcsmc.solvers.system import BAD_OBSERVATION, BAD_RATE, BAD_SIZE, EARLY_EVENT, ELAPSED, OVERDRAWN, TIME, System

_ADVICE = "Make the rate 0 when there is too little to take, as with a factor of {}."
_NET_RATE = " For a net rate, write the change with <->."


def _shown(value: float) -> str:
    return "not a number" if np.isnan(value) else f"{value:.6g}"


class _Fault:
    def __init__(self, network: Network, lowered: Lowered, system: System) -> None:
        self._network, self._lowered, self._system = network, lowered, system
        self._values: dict[Node, float] = lowered.kernels.read(system.values)
        is_within_step = system.status in (BAD_RATE, OVERDRAWN) and network.method != "euler"
        states = lowered.dynamics.states if is_within_step else lowered.states
        self._values |= zip((*states, ELAPSED), system.y, strict=False)
        time = self._values[TIME] + is_within_step * self._values[ELAPSED]
        self._when = "on the way to the first steady state" if self._values[EQUILIBRATING] else f"at time {time:.8g}"

    def _rates(self) -> np.ndarray:
        rates, states = list(self._lowered.dynamics.rates), self._lowered.dynamics.states
        return np.array(evaluate(smoothed(rates, states).rates, self._values))

    def bad_rate(self) -> str:
        reactions, rates = self._network.reactions, self._rates()
        allowed = np.where([each.reversible for each in reactions], np.abs(rates), rates)
        margins = np.where(np.isfinite(allowed), allowed, -np.inf)
        for each in reactions if margins.min() >= 0 else ():
            if each.noise_sd and not 0 <= (sd := evaluate([each.noise_sd], self._values)[0]) < np.inf:
                rule = "It must be a finite number, and 0 or more."
                return f"the `noise_sd` of `{each.label}` is {_shown(sd)} {self._when}. {rule}"
        if margins.min() > 0:
            return f"the rates are too large to add up {self._when}. A rate must be a finite number."
        reaction, rate = reactions[worst := int(margins.argmin())], rates[worst]
        rule = "A rate must be a finite number" + ("." if reaction.reversible else ", and 0 or more.")
        is_net = self._network.method == "ode" and -np.inf < rate < 0 and "-" in reaction.rate_text
        return f"the rate of `{reaction.label}` is {_shown(rate)} {self._when}. {rule}{_NET_RATE * bool(is_net)}"

    def overdrawn(self) -> str:
        network, rates = self._network, self._rates()
        if network.method == "ode":
            place, label = self._system.culprit, network.compartments[self._system.culprit].label
            takers = [each for each, rate in zip(network.reactions, rates, strict=True) if _takes(each, place, rate)]
            named = " or ".join(f"`{reaction.label}`" for reaction in takers) or "a reaction"
            return f"{named} overdrew {label}, which is empty {self._when}. {_ADVICE.format(f'min({label}, 1)')}"
        reaction = network.reactions[min(int(np.sum(rates.cumsum() <= self._system.found)), len(rates) - 1)]
        left, place = min((self._system.y[place] + amount, place) for place, amount in reaction.change.items())
        problem = f"`{reaction.label}` overdrew {network.compartments[place].label}, leaving {left:g} {self._when}."
        return f"{problem} {_ADVICE.format(network.safe_factor(reaction, place))}"

    def bad_size(self) -> str:
        targets = [(setting, place) for setting, sizes in enumerate(self._lowered.settings) for place in sizes]
        setting, place = targets[self._system.culprit]
        label, is_signed, size = self._network.state[place].label, self._lowered.signed[place], self._system.found
        if place >= len(self._network.compartments):
            return f"{label} is {_shown(size)} {self._when}. Check the walks, the delays and each `before`."
        whose = f"after event {setting}, the size" if setting else "the first size"
        rule = "It must be a finite number." if is_signed else "A size must be 0 or more."
        if not is_signed and size < 0 and self._network.method == "ode":
            rule += " A state that may be negative belongs under `variables`."
        return f"{whose} of {label} is {_shown(size)} {self._when}. {rule}"

    def early_event(self) -> str:
        event = [event for event in self._network.events if event.at][self._system.culprit]
        problem = f"event {event.entry + 1} is at {self._system.found:.8g}, before the state starts {self._when}."
        return f"{problem} Keep its time from going that low, or set an earlier `start` under `data`."

    def bad_observation(self) -> str:
        is_weighed = self._system.culprit
        for seen, y in zip(self._network.observations, self._lowered.data, strict=True):
            found = zip(evaluate(seen.arguments, self._values), evaluate(in_range(seen), self._values), strict=True)
            for (name, allowed), (value, is_allowed) in zip(
                OBSERVED[seen.distribution].arguments.items(), found, strict=True
            ):
                if not is_allowed and not (is_weighed and np.isnan(self._values[y])):
                    problem = f"the {name} of {seen.column} is {_shown(value)} {self._when}"
                    return f"under `observe`, {problem}. It must be {allowed}."
        return f"under `observe`, an argument is just out of its range {self._when}."


def _takes(reaction: Reaction, place: int, rate: float) -> bool:
    return reaction.change.get(place, 0) * rate < 0


def explain(network: Network, lowered: Lowered, system: System) -> str:
    fault = _Fault(network, lowered, system)
    return {
        BAD_RATE: fault.bad_rate,
        OVERDRAWN: fault.overdrawn,
        EARLY_EVENT: fault.early_event,
        BAD_SIZE: fault.bad_size,
        BAD_OBSERVATION: fault.bad_observation,
    }.get(system.status, lambda: "it did not finish")()
