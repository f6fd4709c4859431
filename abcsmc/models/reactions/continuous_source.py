"""The source that joins a network to the loops of `exact` and `ode`."""

from collections.abc import Sequence
from itertools import pairwise

from abcsmc.models.reactions.continuous import Rates
from abcsmc.models.reactions.writer import Step, Writer, function, indented

_ADVICE = "Make the rate 0 when there is too little to take, as with a factor of {}."


def _overdraft_check(writer: Writer, place: int) -> list[str]:
    label, lines = writer.network.compartments[place].label, []
    for j, reaction in enumerate(writer.network.reactions):
        if reaction.change.get(place, 0) < 0:
            problem = f"`{reaction.label}` overdrew {label}, leaving {{value}} at time {{time}}."
            number = writer.message(f"{problem} {_ADVICE.format(writer.network.safe_factor(reaction, place))}")
            lines += [f"if _mark < _sums[{j}]:", f"    _refuse({number}, _state[{place}], _time)"]
    return [f"if _state[{place}] < 0.0:", *indented(lines)] if lines else []


def _fire(writer: Writer) -> list[str]:
    """`_fire` applies the first reaction whose running total of the rates is above `_mark`.

    From midway between the first and the last change, it goes half of each difference between neighbours forwards or
    back. A branch on the reaction would be mispredicted so often that an event took half as long again.
    """
    network = writer.network
    changes = [network.state_change(reaction) for reaction in network.reactions]
    body = [f"_side_{j} = _exact.side(_mark, _sums[{j}])" for j in range(len(changes) - 1)]
    for place in range(len(network.state)):
        amounts = [float(change.get(place, 0)) for change in changes]
        steps = [
            f" + {after - before} * _side_{j}" for j, (before, after) in enumerate(pairwise(amounts)) if after != before
        ]
        body.append(f"_state[{place}] = _state[{place}] + {(amounts[0] + amounts[-1]) / 2}{''.join(steps)}")
    body += [line for place in range(len(network.compartments)) for line in _overdraft_check(writer, place)]
    return function("_fire", ["_state", "_sums", "_mark", "_time"], body)


def exact_step(writer: Writer, sloping: Sequence[str]) -> Step:
    rates, count = Rates(writer, sloping), len(writer.network.reactions)
    loop = "thinning(_add_rates, _fire, _ceiling)" if rates.depend_on_time else "direct(_add_rates, _fire)"
    return Step(
        definitions=[
            *rates.rates_function(),
            *(rates.ceiling_function() if rates.depend_on_time else []),
            *_fire(writer),
            f"_add_rates = _inlined(_exact.adding(_find_rates, {count}, _refuse, {writer.rate_messages()}))",
            f"_advance = _inlined(_exact.{loop})",
        ],
        arguments=[*rates.arguments, "_max_events"],
        body=[
            *rates.fixed_lines(),
            f"if not _advance(_rng, _state, _fixed, _np.empty({count}), time, dt, _max_events):",
            "    _state[:] = _np.nan",
        ],
    )


def _find_slopes(writer: Writer) -> list[str]:
    network = writer.network
    flows: list[list[str]] = [[] for _ in network.state]
    for j, reaction in enumerate(network.reactions):
        for place, amount in network.state_change(reaction).items():
            flows[place].append(f"{float(amount)} * _rates[{j}]")
    adding = [f"_slopes[{place}] = {' + '.join(own) or '0.0'}" for place, own in enumerate([*flows, []])]
    body = [f"_find_rates(_y, _y[{len(flows)}], _fixed, _rates)", "_add_flows(_rates, _slopes)"]
    return [
        *function("_add_flows", ["_rates", "_slopes"], adding),
        *function("_find_slopes", ["_y", "_fixed", "_rates", "_slopes"], [*body, f"_slopes[{len(flows)}] = 1.0"]),
    ]


def _empty_messages(writer: Writer) -> int:
    network, numbers = writer.network, []
    for place, compartment in enumerate(network.compartments):
        takers = [reaction for reaction in network.reactions if reaction.change.get(place, 0) < 0]
        culprits = [reaction for reaction in takers if network.overdraws(reaction, place, whole=False)] or takers
        named = " or ".join(f"`{reaction.label}`" for reaction in culprits) or "a reaction"
        problem = f"{named} overdrew {compartment.label}, which is empty at time {{time}}."
        numbers.append(writer.message(f"{problem} {_ADVICE.format(f'min({compartment.label}, 1)')}"))
    return numbers[0]


def ode_step(writer: Writer, sloping: Sequence[str]) -> Step:
    network, rates = writer.network, Rates(writer, sloping)
    size, count = len(network.state) + 1, len(network.reactions)
    arguments = ["_y", "_fixed", "_rates", "_slopes"]  # only the explicit step has the rates compiled into it
    messages = f"_refuse, {writer.rate_messages()}, {_empty_messages(writer)}"
    return Step(
        definitions=[
            *rates.rates_function("_np.maximum(_state[{}], 0.0)"),
            *rates.jumps_function(),
            *_find_slopes(writer),
            *function("_call_slopes", arguments, [f"_find_slopes({', '.join(arguments)})"], "_inner"),
            f"_explicit = _inlined(_ode_steps.explicit(_find_slopes, {size}))",
            f"_stiff = _inner(_ode_steps.stiff(_call_slopes, _add_flows, {size}, {count}))",
            f"_check = _inner(_ode.checking(_call_slopes, {len(network.compartments)}, {count}, {messages}))",
            f"_integrate = _allocating(_ode.integrating(_call_slopes, _explicit, _stiff, _check, {size}))",
            f"_advance = _allocating(_ode.between_jumps(_integrate, _jumps, {size}))",
        ],
        arguments=[*rates.arguments, "_ode_tolerance", "_max_steps"],
        body=[
            *rates.fixed_lines(),
            f"if not _advance(_state, _fixed, _np.empty({2 * count}), time, dt, _ode_tolerance, _max_steps):",
            "    _state[:] = _np.nan",
        ],
    )
