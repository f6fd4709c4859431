"""Writing nodes as functions in LLVM's assembly language.

Every function is `i64 (ptr state, ptr out, ptr values, i64 count)`. It reads each node that has a place from there, and
works out the others. There are three forms: straight code, the same for a block of particles, and a loop.
"""

import struct
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from abcsmc.expressions.graph import ELEMENT, PRODUCT, TABLE, Node, Number, depending, operate, ordered, row_of
from abcsmc.expressions.operators import OPERATORS

LANES = 16
"""The particles that a block's function takes at once, and so the fewest that it can be given."""
EXTERNAL = "abcsmc."
"""Begins the names of the functions that `machine_code.py` must supply."""
_MOST_REGISTERS = 32  # a loop that carries more than this gains nothing from holding them in registers
_SMALL_POWERS = (2.0, 3.0, 4.0)


class Place(NamedTuple):
    array: Literal["state", "out", "values"]
    offset: int


Results = Sequence[tuple[Place, Node]]


class _Writer:
    def __init__(self, places: Mapping[Node, Place], declarations: set[str]) -> None:
        self.places, self.declarations = places, declarations
        self.allocations: list[str] = []
        self.lines: list[str] = []
        self.known: dict[Node, str] = {}
        self.truths: dict[Node, str] = {}
        self.real, self.truth, self.suffix = "double", "i1", "f64"

    def write(self, instruction: str) -> str:
        name = f"%r{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def allocate(self, size: int) -> str:
        name = f"%room{len(self.allocations)}"
        self.allocations.append(f"{name} = alloca double, i64 {size}, align 64")
        return name

    def address(self, place: Place) -> str:
        return self.write(f"getelementptr double, ptr %{place.array}, i64 {place.offset}")

    def load(self, address: str) -> str:
        return self.write(f"load {self.real}, ptr {address}, align 8")

    def store(self, value: str, address: str) -> None:
        self.lines.append(f"store {self.real} {value}, ptr {address}, align 8")

    def store_results(self, results: Results) -> None:
        for place, node in results:
            if node.operator == TABLE:
                self._fill(self.address(place), node.operands)
            else:
                self.store(self.value(node), self.address(place))

    def constant(self, value: float) -> str:
        return f"0x{struct.pack('>d', value).hex()}"

    def __contains__(self, node: object) -> bool:
        return node in self.known or node in self.places or isinstance(node, Number)

    def value(self, root: Node) -> str:
        if isinstance(root, Number):
            return self.constant(root.value)
        if root in self.places and root not in self.known:
            address = self.address(self.places[root])
            self.known[root] = address if root.operator == TABLE else self.load(address)
        for node in () if root in self.known else ordered([root], self):
            self.known[node] = self.known.get(node) or self._operation(node)
        return self.known[root]

    def test(self, node: Node) -> str:
        value = self.value(node)
        if node not in self.truths:
            self.truths[node] = self.write(f"fcmp une {self.real} {value}, {self.constant(0)}")
        return self.truths[node]

    def call(self, result: str, name: str, *arguments: str) -> str:
        """Each argument begins with its type."""
        kinds = ", ".join(self.real if argument[0] == "<" else argument.split()[0] for argument in arguments)
        self.declarations.add(f"declare {result} @{name}({kinds}) nounwind")
        return self.write(f"call {result} @{name}({', '.join(arguments)})")

    def library_call(self, operator: str, *operands: str) -> str:
        library, _, name = str(OPERATORS[operator].code).partition(".")
        arguments = [f"double {operand}" for operand in operands]
        if library == "libm":
            return self.call("double", name, *arguments)
        return self.call("double", f"{EXTERNAL}{library}.{name}", *arguments, "i32 0")

    def _fill(self, address: str, nodes: Sequence[Node]) -> str:
        for offset, node in enumerate(nodes):
            self.store(self.value(node), self.write(f"getelementptr double, ptr {address}, i64 {offset}"))
        return address

    def _product_part(self, node: Node) -> str:
        if node.operator == TABLE:
            return self._fill(self.allocate(len(node.operands)), node.operands)
        if node.operator == ELEMENT:
            return self.load(
                self.write(f"getelementptr double, ptr {self.value(node.operands[0])}, i64 {row_of(node)}")
            )
        table, *vector = node.operands
        rows, given = len(table.operands) // len(vector), self._fill(self.allocate(len(vector)), vector)
        arguments = f"ptr {self.value(table)}", f"ptr {given}", f"ptr {(out := self.allocate(rows))}"
        self.call("i64", f"{EXTERNAL}product", *arguments, f"i64 {rows}", f"i64 {len(vector)}")
        return out

    def _operation(self, node: Node) -> str:
        if node.operator in (TABLE, PRODUCT, ELEMENT):
            return self._product_part(node)
        code, first, last = OPERATORS[node.operator].code, node.operands[0], node.operands[-1]
        if node.operator == "^" and isinstance(last, Number) and last.value in _SMALL_POWERS:
            return self.value(first ** (last.value - 1) * first)
        if callable(code):
            value = self.value(same := code(operate, *node.operands))
            if same in self.truths:
                self.truths[node] = self.truths[same]
            return value
        if code == "select":
            return self._select(self.test(first), *map(self.value, node.operands[1:]))
        if code.startswith("logical "):
            self.truths[node] = self.write(f"{code.split()[1]} {self.truth} {self.test(first)}, {self.test(last)}")
            return self._select(self.truths[node], self.constant(1), self.constant(0))
        operands = list(map(self.value, node.operands))
        if code.startswith("llvm."):
            return self.call(self.real, f"{code}.{self.suffix}", *(f"{self.real} {each}" for each in operands))
        if "." in code:
            return self.library_call(node.operator, *operands)
        value = self.write(f"{code} {self.real} {', '.join(operands)}")
        if not code.startswith("fcmp"):
            return value
        self.truths[node] = value
        return self._select(value, self.constant(1), self.constant(0))

    def _select(self, test: str, yes: str, no: str) -> str:
        return self.write(f"select {self.truth} {test}, {self.real} {yes}, {self.real} {no}")

    def function(self, name: str) -> str:
        head = f"define i64 @{name}(ptr noalias %state, ptr noalias %out, ptr noalias %values, i64 %count) nounwind {{"
        return "\n".join([head, "entry:", *self.allocations, *self.lines, "}"])


class _LaneWriter(_Writer):
    """Goes on from a scalar writer, whose values all lanes share. `state` and `out` are (row, particle)."""

    def __init__(self, scalar: _Writer) -> None:
        super().__init__(scalar.places, scalar.declarations)
        self.allocations, self.lines, self._scalar = scalar.allocations, scalar.lines, scalar
        self.real, self.truth, self.suffix = f"<{LANES} x double>", f"<{LANES} x i1>", f"v{LANES}f64"
        self._room = [self.allocate(LANES) for _ in range(2)]

    def share(self, node: Node) -> None:
        first = self.write(f"insertelement {self.real} poison, double {self._scalar.value(node)}, i32 0")
        spread = f"shufflevector {self.real} {first}, {self.real} poison, <{LANES} x i32> zeroinitializer"
        self.known[node] = self.write(spread)

    def address(self, place: Place) -> str:
        offset = self.write(f"add i64 %first, {self.write(f'mul i64 %count, {place.offset}')}")
        return self.write(f"getelementptr double, ptr %{place.array}, i64 {offset}")

    def constant(self, value: float) -> str:
        return f"splat (double {super().constant(value)})"

    def library_call(self, operator: str, *operands: str) -> str:
        if quicker := OPERATORS[operator].in_lanes:
            for operand, room in zip(operands, self._room, strict=False):
                self.store(operand, room)
            rooms = (f"ptr {room}" for room in self._room)
            self.call("i64", f"{EXTERNAL}lanes{len(operands)}.{quicker}", *rooms, f"i64 {LANES}")
            return self.load(self._room[0])
        result = "poison"
        for lane in range(LANES):
            own = [self.write(f"extractelement {self.real} {operand}, i32 {lane}") for operand in operands]
            value = self._scalar.library_call(operator, *own)
            result = self.write(f"insertelement {self.real} {result}, double {value}, i32 {lane}")
        return result


def straight(name: str, places: Mapping[Node, Place], results: Results, declarations: set[str]) -> str:
    writer = _Writer(places, declarations)
    writer.store_results(results)
    writer.lines.append("ret i64 0")
    return writer.function(name)


def for_block(name: str, places: Mapping[Node, Place], results: Results, declarations: set[str]) -> str:
    """For `count` particles. The last lanes overlap those before them, so that there is no odd end."""
    writer, roots = _LaneWriter(_Writer(places, declarations)), [node for _, node in results]
    varying = depending(roots, {node for node, place in places.items() if place.array == "state"})
    for node in dict.fromkeys(
        [*roots, *(each for user in ordered(roots) if user in varying for each in user.operands)]
    ):
        if node not in varying and not isinstance(node, Number):
            writer.share(node)
    last = writer.write(f"sub i64 %count, {LANES}")
    writer.lines += ["br label %loop", "loop:", "%done = phi i64 [0, %entry], [%next, %loop]"]
    writer.lines.append(f"%first = select i1 {writer.write(f'icmp slt i64 %done, {last}')}, i64 %done, i64 {last}")
    writer.store_results(results)
    writer.lines.append(f"%next = add i64 %done, {LANES}")
    writer.lines += [
        f"br i1 {writer.write('icmp slt i64 %next, %count')}, label %loop, label %end",
        "end:",
        "ret i64 0",
    ]
    return writer.function(name)


class Loop(NamedTuple):
    carried: Mapping[Node, Node]
    """The next value of each symbol that has a place in `state`."""
    streamed: Mapping[Node, int]
    """Symbols that take a new value in each turn, from `out`, beginning at these offsets."""
    goes_on: Node
    """Where it is false the loop ends, and that turn changes nothing."""
    reported: Results
    """Stored from that last turn."""


def looping(name: str, places: Mapping[Node, Place], loop: Loop, declarations: set[str]) -> str:
    """Takes at most `count` turns, which must be above 0, and returns how many were whole."""
    writer = _Writer(places, declarations)
    in_registers = list(loop.carried) if len(loop.carried) <= _MOST_REGISTERS else []
    firsts = list(map(writer.value, in_registers))
    writer.lines += ["br label %loop", "loop:", "%turn = phi i64 [0, %entry], [%next, %commit]"]
    joins = len(writer.lines)
    writer.known |= {node: f"%carried{i}" for i, node in enumerate(in_registers)}
    for node, offset in loop.streamed.items():
        writer.known[node] = writer.load(
            writer.write(f"getelementptr double, ptr {writer.address(Place('out', offset))}, i64 %turn")
        )
    following = {node: writer.value(new) for node, new in loop.carried.items()}
    writer.lines += [f"br i1 {writer.test(loop.goes_on)}, label %commit, label %stop", "commit:"]
    for node, value in following.items():
        writer.store(value, writer.address(places[node]))
    writer.lines.append("%next = add i64 %turn, 1")
    more = writer.write("icmp slt i64 %next, %count")
    writer.lines += [f"br i1 {more}, label %loop, label %end", "end:", "ret i64 %count", "stop:"]
    writer.store_results(loop.reported)
    writer.lines.append("ret i64 %turn")
    writer.lines[joins:joins] = [
        f"%carried{i} = phi double [{first}, %entry], [{following[node]}, %commit]"
        for i, (node, first) in enumerate(zip(in_registers, firsts, strict=True))
    ]
    return writer.function(name)
