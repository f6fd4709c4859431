"""A prior as blocks of columns. Each kind of block writes its law as that of one column after another."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from abcsmc import limits
from abcsmc.distributions.families import FIXED, LOGNORMAL, NORMAL, ODDS, SMOOTHED
from abcsmc.distributions.log_scale import NEAREST_ONE, NEAREST_ZERO
from abcsmc.errors import InputError
from abcsmc.expressions.graph import (
    ONE,
    ZERO,
    Node,
    Number,
    Operand,
    as_node,
    evaluate,
    number,
    operate,
    substituted,
    symbols_in,
    total,
    where,
)
from abcsmc.priors.scope import Expression, PriorScope, column_symbol, joined, spread
from abcsmc.priors.vectors import Shape, Vector, common_shape, element_name, element_names, helper_name
from abcsmc.priors.walks import SETTINGS, Scale, Walk, expected_level, from_scale, periods_of, to_scale

_LOWEST, _HIGHEST = number(-math.inf), number(math.inf)
_SINGULAR = 1e-12  # a variance given the earlier elements, as a share of the element's own: rounding leaves this much
_NOT_A_COVARIANCE = "the covariance is singular, or not positive definite"
_RANGES = {"plain": "a finite number", "log": "above 0", "logit": "between 0 and 1"}


class Column(NamedTuple):
    name: str
    owner: str
    """The entry of the spec that it comes from."""
    family: int
    arguments: Sequence[Node]
    """a, b, c, low and high."""
    logged: bool = False
    problem: str = ""
    """What is wrong, if its arguments describe no distribution."""
    bounds: tuple[float, float] | None = None
    """Where its arguments do not tell them."""

    def fixed_at(self, value: Operand) -> "Column":
        return Column(self.name, self.owner, FIXED, [as_node(value), *[ZERO] * 4])


class Blocks:
    """The columns so far, and the names by which expressions know them. `begin` each block, and then add it."""

    def __init__(self) -> None:
        self.columns: list[Column] = []
        self.names: dict[str, Expression] = {}
        self.vectors: dict[str, Vector] = {}
        self.odds: dict[str, list[int]] = {}
        """For each vector of shares, the columns that are sampled in its place."""
        self.walks: dict[str, Walk] = {}
        self.logits: dict[int, int] = {}
        """For each element of a walk on the logit scale, the column that is sampled in its place."""
        self.used: set[str] = set()
        self._owner, self._problem = "", ""

    def copy(self) -> "Blocks":
        other = Blocks()
        other.columns, other.names, other.vectors = list(self.columns), dict(self.names), dict(self.vectors)
        return other

    def begin(self, name: str) -> None:
        self._owner, self._problem = name, ""

    def parse(self, given: Any) -> Expression:
        """A number, a text, or a list of those."""
        if isinstance(given, list):
            return joined([self.parse(item) for item in given])
        if not isinstance(given, str):
            return Expression.of(given)
        scope = PriorScope(self.names, self.keep)
        expression = scope.parse(given)
        self.used |= scope.used
        return expression

    def _append(self, name: str, family: int, arguments: Sequence[Node], *, logged: bool = False) -> Node:
        if len(self.columns) >= limits.PARAMETERS:
            raise InputError(f"this is more than the limit of {limits.PARAMETERS:,} parameters, counting each element")
        arguments = [*arguments, *(ZERO, ZERO, ZERO, _LOWEST, _HIGHEST)[len(arguments) :]]
        self.columns.append(Column(name, self._owner, family, arguments, logged, self._problem))
        return column_symbol(len(self.columns) - 1)

    def keep(self, node: Node) -> Node:
        if not node.operands:
            return node
        return self._append(helper_name(f"part {len(self.columns)} of {self._owner}"), FIXED, [node])

    def may_be_below(self, expression: Expression, limit: float) -> bool:
        """True unless each element is a number, or is worked out from fixed ones, and is `limit` or more."""
        read = {each: self.columns[each.index[0]] for each in symbols_in(expression.nodes)}
        fixed = {each: column.arguments[0] for each, column in read.items() if column.family == FIXED}
        return any(not isinstance(node, Number) or node.value < limit for node in substituted(expression.nodes, fixed))

    def add(self, family: int, arguments: Sequence[Expression], shape: Shape | None, *, logged: bool = False) -> None:
        """Elements that are independent, given the earlier columns."""
        shape = reduce(common_shape, (argument.shape for argument in arguments), shape)
        by_element = zip(*[spread(argument, shape, self.keep) for argument in arguments], strict=True)
        start, names = len(self.columns), element_names(self._owner, shape)
        nodes = [self._append(name, family, own, logged=logged) for name, own in zip(names, by_element, strict=True)]
        self.names[self._owner] = Expression(nodes, shape)
        if shape:
            self.vectors[self._owner] = Vector(start, *shape)

    def add_shares(self, concentration: Expression | None, shape: Shape | None) -> None:
        """Dirichlet shares by stick-breaking, or without a concentration, those of a smoothed posterior.

        What is sampled is the log of each share's odds against all the later ones. Those are independent under the
        prior, have no bounds, and keep a tiny share exact where one minus the others would round it away.
        """
        shape = common_shape(shape, concentration.shape if concentration else None)
        if shape is None or len(shape.labels) < 2:
            raise InputError("give a `concentration` for each of two or more shares, or one for all and a `size`")
        self._problem = "every concentration should be above 0"
        own = list(spread(concentration or Expression.of(1), shape, self.keep))
        later = [own[-1]]
        for node in own[-2:0:-1]:
            later.append(self.keep(later[-1] + node))
        left: Node = ONE
        shares, self.odds[self._owner] = [], []
        for name, a, b in zip(element_names(self._owner, shape), own, reversed(later), strict=False):
            self.odds[self._owner].append(len(self.columns))
            family, arguments = ODDS if concentration else SMOOTHED, [a, b, ZERO, ZERO]
            odds = self._append(helper_name(f"the odds of {name}"), family, arguments, logged=family == ODDS)
            shares.append(left * (odds / (odds + 1)))
            left = self.keep(left / (odds + 1))
        inside = [operate("min", operate("max", share, NEAREST_ZERO), NEAREST_ONE) for share in (*shares, left)]
        self.add(FIXED, [Expression(inside, shape)], shape)
        place = self.vectors[self._owner].columns
        self.columns[place] = [column._replace(bounds=(0.0, 1.0)) for column in self.columns[place]]

    def add_walk(
        self, settings: Sequence[Expression], shape: Shape | None, every: float, scale: Scale, order: int, periods: int
    ) -> None:
        """One for each label of `shape`, with `settings` as in SETTINGS. Without `periods` it has only those."""
        name, shape = self._owner, reduce(common_shape, (each.shape for each in settings), shape)
        by_label = list(zip(*[spread(each, shape, self.keep) for each in settings], strict=True))
        labels, begin = [f"{label}," for label in shape.labels] if shape else [""], len(self.columns)
        for label, own in zip(labels, by_label, strict=True):
            for setting, node in zip(SETTINGS, own, strict=True):
                self._problem = "`sd` should be above 0, and `revert` from 0 to 1"
                if setting == "first":
                    self._problem = f"`first` should be {_RANGES[scale]}, since the walk's `scale` is {scale}"
                is_sound = {"first": operate("abs", to_scale(scale, node)) < math.inf, "sd": node > 0}
                checked = where(is_sound.get(setting, (node >= 0) & (node <= 1)), node, math.nan)
                self._append(helper_name(f"{label}{setting} of {name}"), FIXED, [checked])
        self._problem, is_logit = "", scale == "logit"
        sampled = len(self.columns)
        start = sampled + is_logit * len(labels) * periods
        for label, (first, sd, revert) in zip(labels, by_label, strict=True) if periods else ():
            centre = to_scale(scale, first)
            levels = [centre] * order
            for period in range(periods):
                column = element_name(name, f"{label}{period}")
                column = helper_name(f"the logit of {column}") if is_logit else column
                if period:
                    family, mean = LOGNORMAL if scale == "log" else NORMAL, expected_level(centre, revert, levels)
                    value = self._append(
                        column, family, [mean, sd, ZERO, *[ZERO] * (scale == "log")], logged=scale == "log"
                    )
                    levels = [value if is_logit else to_scale(scale, value), *levels[:-1]]
                else:
                    self._append(column, FIXED, [centre if is_logit else first])
        elements = Shape(tuple(f"{label}{period}" for label in labels for period in range(periods)), periods_of(name))
        for index, column in enumerate(element_names(name, elements) if is_logit else (), sampled):
            self._append(column, FIXED, [from_scale(scale, column_symbol(index))])
            self.columns[-1], self.logits[len(self.columns) - 1] = self.columns[-1]._replace(bounds=(0.0, 1.0)), index
        self.walks[name] = Walk(every, scale, order, shape, begin, start, periods)
        if periods:
            self.names[name] = Expression(list(map(column_symbol, range(start, len(self.columns)))), elements)
            self.vectors[name] = Vector(start, *elements)

    def add_multivariate_normal(self, mean: Expression, covariance: Sequence[Expression], shape: Shape | None) -> None:
        """Each element is normal, about its regression on the earlier ones."""
        size = len(covariance)
        if any(not row.shape or len(row.nodes) != size for row in covariance):
            raise InputError(f"the covariance has {size} rows, so each should have {size} numbers")
        shape = common_shape(shape, mean.shape) or Shape.counted(size)
        if len(shape.labels) != size:
            raise InputError(f"the covariance has {size} rows, and the vector has {shape}")
        matrix = np.array([row.nodes for row in covariance], dtype=object)
        self._require_symmetry(matrix)
        self._problem = _NOT_A_COVARIANCE
        means = [self.keep(node) for node in spread(mean, shape, self.keep)]
        slopes, variances = self._regressions(matrix)
        sds = [self.keep(operate("sqrt", variance)) for variance in variances]
        gaps = [column_symbol(len(self.columns) + j) - means[j] for j in range(size)]
        centres = [
            total([means[k], *(gap * slope for gap, slope in zip(gaps, slopes[k, :k], strict=False) if slope != 0)])
            for k in range(size)
        ]
        self.add(NORMAL, [Expression(centres, shape), Expression(sds, shape)], shape)

    def _require_symmetry(self, matrix: np.ndarray) -> None:
        """Expressions that agree at arbitrary values are the same."""
        rng = np.random.default_rng(0)
        values = {each: rng.random(3) for each in symbols_in(matrix.flat)}
        for i, j in zip(*np.nonzero(matrix != matrix.T), strict=True):
            one, other = evaluate([matrix[i, j], matrix[j, i]], values)
            if not np.allclose(one, other, rtol=1e-8, atol=0, equal_nan=True):
                cells = f"row {i + 1}, column {j + 1} differs from row {j + 1}, column {i + 1}"
                raise InputError(f"the covariance is not symmetric: {cells}")

    def _regressions(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each element's slopes on the earlier ones, and the variance left. They are nodes unless all are constant."""
        constant = all(isinstance(node, Number) for node in matrix.flat)
        matrix = np.array([[node.value for node in row] for row in matrix]) if constant else matrix
        kept: Any = np.asarray if constant else np.frompyfunc(self.keep, 1, 1)
        slopes, variances = np.full_like(matrix, 0.0 if constant else ZERO), matrix.diagonal().copy()
        for k in range(len(matrix)):
            if k:
                # On the earlier elements' residuals, which are independent.
                loadings = kept((matrix[k, :k] - slopes[:k, :k] @ matrix[k, :k]) / variances[:k])
                variances[k : k + 1] = kept(variances[k : k + 1] - (loadings * loadings) @ variances[:k, None])
                slopes[k, :k] = kept(loadings - loadings @ slopes[:k, :k])
            if constant and not math.inf > variances[k] > _SINGULAR * abs(matrix[k, k]):
                cause = "has no variance left, given the rows above" if k else "needs a finite variance above 0"
                raise InputError(f"{_NOT_A_COVARIANCE}: row {k + 1} {cause}. Correlations must lie between -1 and 1.")
        return slopes, variances
