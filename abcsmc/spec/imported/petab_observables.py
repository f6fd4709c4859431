"""PEtab's observables: their formulas, their placeholders and their noise."""

import ast
import re
from collections.abc import Callable, Mapping

from abcsmc import limits
from abcsmc.errors import InputError
from abcsmc.expressions.graph import Node, operate
from abcsmc.expressions.language import Steps
from abcsmc.expressions.reading import python_name, read_expression
from abcsmc.expressions.scope import Scope
from abcsmc.expressions.shapes import Groups, Value
from abcsmc.models.reactions.network import Observation
from abcsmc.spec.imported.functions import MATHML, Function, choose
from abcsmc.spec.imported.petab_files import Row, is_missing
from abcsmc.spec.imported.petab_priors import LOG_UNITS, ON_LOG_SCALE
from abcsmc.spec.imported.petab_rows import Panel

_ANGLES = [f"{name}{end}" for name in ("sin", "cos", "tan", "sec", "csc", "cot") for end in ("", "h")]
# Formulas follow sympy, where the base of a logarithm comes second.
_FUNCTIONS: dict[str, Function] = {
    **{name: MATHML[name] for name in (*_ANGLES, "ln", "ceiling", "min", "max", "piecewise")},
    **{prefix + name: MATHML[f"arc{name}"] for name in _ANGLES for prefix in ("a", "arc")},
    **{name.title(): MATHML[name] for name in ("abs", "min", "max")},
    "pow": lambda a, b: a**b,
    "sign": lambda a: (a > 0) - (a < 0),
    "log": lambda a, base=None: operate("log", a) if base is None else MATHML["log"](base, a),
}


class _Formulas(Scope):
    def __init__(self, names: Mapping[str, Node]) -> None:
        super().__init__(Groups({}), "an id of the model, a parameter or a placeholder of this observable")
        self.learn(names)

    def learn(self, names: Mapping[str, Node]) -> None:
        self.names |= {python_name(name): Value.of(node) for name, node in names.items()}

    def node(self, row: Row, column: str) -> Node:
        try:
            value = self._flatten(read_expression(row.text(column), any_depth=True, longest=limits.FORMULA_LENGTH))
            if not value.is_scalar:
                raise InputError("this should be one number.")
        except InputError as error:
            raise row.fault(f"in {column}, {error}") from None
        return value.terms.item()

    def _call(self, name: str, arguments: list[ast.expr]) -> Steps[Value]:
        if name not in _FUNCTIONS:
            return (yield from super()._call(name, arguments))
        values = yield from self._each(arguments)
        try:
            return Value.of(_FUNCTIONS[name](*(value.terms.item() for value in values)))
        except (TypeError, IndexError, ValueError):
            raise InputError(f"{name} cannot take these {len(values)} arguments.") from None


def _placeholders(
    name: str, kind: str, formulas: str, panel: Panel, parameter: Callable[[Row, str], Node]
) -> dict[str, Node]:
    """Such as noiseParameter1_NAME, which each measurement fills in."""
    count = max(map(int, re.findall(rf"\b{kind}Parameter([1-9]\d{{0,5}})_{re.escape(name)}\b", formulas)), default=0)
    given, meanings = dict[int, list[float | str]](), dict[str, Node]()
    for place, row in ((place, row[name]) for place, row in enumerate(panel.rows) if name in row):
        given[place] = entries = row.entries(f"{kind}Parameters")
        if len(entries) != count or any(map(is_missing, entries)):
            raise row.fault(
                f"{name} takes {count} {kind}Parameters, and here has {row.text(f'{kind}Parameters', 'none'):.100}."
            )
        meanings |= {each: parameter(row, each) for each in entries if isinstance(each, str) and each not in meanings}
    found, latest = {}, next(iter(given.values()))
    filled = [latest := given.get(place, latest) for place in range(len(panel.rows))]
    for i in range(count):
        placeholder = f"{kind}Parameter{i + 1}_{name}"
        found[placeholder] = panel.varying(placeholder, [each[i] for each in filled], meanings.__getitem__, by_row=True)
    return found


def observations(
    rows: Mapping[str, Row], panel: Panel, names: Mapping[str, Node], parameter: Callable[[Row, str], Node]
) -> tuple[Observation, ...]:
    """`parameter` gives what an id in a row stands for."""
    found, formulas = [], _Formulas(names)
    shared = dict(formulas.names)
    for name in panel.observables:
        row, formulas.names = rows[name], dict(shared)
        both = f"{row.text('observableFormula')} {row.text('noiseFormula')}"
        formulas.learn(_placeholders(name, "observable", both, panel, parameter))
        value = formulas.node(row, "observableFormula")
        formulas.learn(({} if name in names else {name: value}) | _placeholders(name, "noise", both, panel, parameter))
        spread, distribution = (
            formulas.node(row, "noiseFormula"),
            row.one_of("noiseDistribution", ("normal", "laplace")),
        )
        if unit := LOG_UNITS[row.one_of("observableTransformation", list(LOG_UNITS))]:
            value, spread, distribution = operate("log", value), spread * unit, ON_LOG_SCALE[distribution]
            for own in (each[name] for each in panel.rows if name in each and each[name].number("measurement") <= 0):
                raise own.fault(f"{name} is on a log scale, so its measurements should be above 0.")
        # Where nothing was measured, the placeholders have no values and the formulas may be undefined.
        is_measured = panel.flag(f"measured_{name}", [name in each for each in panel.rows], by_row=True)
        found.append(Observation(name, distribution, (choose(is_measured, value, 0), choose(is_measured, spread, 1))))
    return tuple(found)
