"""From libsbml's syntax trees to nodes. An SBML id stands in them as a placeholder, which `sbml_model.py` resolves."""

import math
from collections.abc import Mapping
from typing import Any

from abcsmc import limits
from abcsmc.expressions.graph import Node, Symbol, number, ordered, substituted, symbol
from abcsmc.solvers.system import TIME
from abcsmc.spec.imported.functions import MATHML
from abcsmc.spec.imported.sbml_file import SbmlFile, libsbml

VALUE, RATE = "sbml value", "sbml rate"
_NAMES = {
    getattr(libsbml, constant): name
    for name in MATHML
    for group in ("", "FUNCTION_", "LOGICAL_", "RELATIONAL_")
    if hasattr(libsbml, constant := f"AST_{group}{name.upper()}")
}
_CONSTANTS = {
    libsbml.AST_CONSTANT_E: math.e,
    libsbml.AST_CONSTANT_PI: math.pi,
    libsbml.AST_CONSTANT_TRUE: 1.0,
    libsbml.AST_CONSTANT_FALSE: 0.0,
    libsbml.AST_NAME_AVOGADRO: 6.02214179e23,  # as SBML level 3 fixes it
}


def value_of(name: str) -> Symbol:
    return symbol(VALUE, name)


def as_text(element: Any) -> str:
    return str(libsbml.formulaToL3String(element.getMath()))


class MathReader:
    def __init__(self, file: SbmlFile) -> None:
        self._file, self._operations = file, 0
        self._definitions = {each.getId(): each for each in file.model.getListOfFunctionDefinitions()}
        self._bodies: dict[str, tuple[list[Symbol], Node]] = {}
        self._expanding: list[str] = []

    def read(self, element: Any, local: Mapping[str, Node] | None = None) -> Node:
        """The math of an element, in which `local` names hide the model's."""
        return self._convert(element.getMath(), element, local or {})

    def _convert(self, root: Any, element: Any, local: Mapping[str, Node]) -> Node:
        waiting, found = [(root, False)], list[Node]()
        while waiting:  # a loop, since a tree may be deeper than functions can recur
            tree, is_ready = waiting.pop()
            count = tree.getNumChildren()
            if count and not is_ready:
                waiting += [(tree, True), *((tree.getChild(i), False) for i in reversed(range(count)))]
            else:
                first = len(found) - count
                found[first:] = [self._node(tree, found[first:], element, local)]
        return found[0]

    def _node(self, tree: Any, operands: list[Node], element: Any, local: Mapping[str, Node]) -> Node:
        kind = tree.getType()
        if kind == libsbml.AST_NAME:
            return local.get(tree.getName()) or value_of(tree.getName())
        if kind == libsbml.AST_NAME_TIME:
            return TIME
        if kind in _CONSTANTS:
            return number(_CONSTANTS[kind])
        if kind == libsbml.AST_REAL_E:  # libsbml's own product is off by a rounding
            return number(float(f"{tree.getMantissa():.17f}e{tree.getExponent()}"))
        if tree.isNumber():
            return number(tree.getValue())
        if kind == libsbml.AST_FUNCTION:
            return self._call(tree.getName(), operands, element)
        if kind == libsbml.AST_FUNCTION_RATE_OF and len(operands) == 1:
            if isinstance(own := operands[0], Symbol) and own.kind == VALUE:
                return symbol(RATE, own.name)
            if not self._expanding and tree.getChild(0).getName() in local:
                return number(0)
            raise self._file.fault(element, "`rateOf` is supported only of an id, and outside function definitions.")
        if kind not in _NAMES:
            what = "delays are" if kind == libsbml.AST_FUNCTION_DELAY else f"MathML's `{tree.getName()}` is"
            raise self._file.fault(element, f"{what} not supported.")
        if not tree.hasCorrectNumberArguments() and not (kind == libsbml.AST_FUNCTION_PIECEWISE and operands):
            raise self._file.fault(element, f"MathML's `{_NAMES[kind]}` cannot take {len(operands)} arguments.")
        return MATHML[_NAMES[kind]](*operands)

    def _call(self, name: str, given: list[Node], element: Any) -> Node:
        if name not in self._bodies:
            self._bodies[name] = self._function(name, element)
        arguments, body = self._bodies[name]
        if len(given) != len(arguments):
            raise self._file.fault(element, f"the function {name} takes {len(arguments)} arguments, not {len(given)}.")
        self._operations += len(ordered([body]))
        if self._operations > limits.EXPRESSION_OPERATIONS // 5:
            raise self._file.fault(element, "written out, the function definitions are too large.")
        return substituted([body], dict(zip(arguments, given, strict=True)))[0]

    def _function(self, name: str, caller: Any) -> tuple[list[Symbol], Node]:
        definition = self._definitions.get(name)
        if definition is None or definition.getBody() is None:
            raise self._file.fault(caller, f"the function {name} is not defined.")
        if name in self._expanding or len(self._expanding) > limits.EXPRESSION_NESTING:
            raise self._file.fault(definition, f"the function {name} calls itself, or the calls nest too deeply.")
        names = [definition.getArgument(i).getName() for i in range(definition.getNumArguments())]
        arguments = {each: symbol("sbml argument", each) for each in names}
        self._expanding.append(name)
        body = self._convert(definition.getBody(), definition, arguments)
        self._expanding.pop()
        return list(arguments.values()), body
