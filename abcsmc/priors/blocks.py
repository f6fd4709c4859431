"""A prior as blocks of columns. Each kind of block writes its law as that of one column after another."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from abcsmc import limits
from abcsmc.errors import InputError
from abcsmc.priors.densities import FIXED, NORMAL, ODDS, SMOOTHED
from abcsmc.priors.evaluation import MAX, MIN, NAME, SQRT
from abcsmc.priors.expressions import Code, Expression, joined, names_in, parse_expression, spread
from abcsmc.priors.log_scale import NEAREST_ONE, NEAREST_ZERO
from abcsmc.priors.vectors import Shape, Vector, common_shape, element_names, helper_name

_ZERO, _ONE, _LOWEST, _HIGHEST = map(Code.of, (0, 1, -math.inf, math.inf))
_SINGULAR = 1e-12  # a variance given the earlier elements, as a share of the element's own: rounding leaves this much
_NOT_A_COVARIANCE = "the covariance is singular, or not positive definite"


class Column(NamedTuple):
    name: str
    owner: str
    """The entry of the spec that it comes from."""
    family: int
    arguments: Sequence[Code]
    """a, b, c, low and high."""
    logged: bool = False
    problem: str = ""
    """What is wrong, if its arguments describe no distribution."""
    bounds: tuple[float, float] | None = None
    """Where its arguments do not tell them."""

    def fixed_at(self, value: Code | float) -> "Column":
        return Column(self.name, self.owner, FIXED, [Code.of(value), *[_ZERO] * 4])


class Blocks:
    """The columns so far, and the names by which expressions know them. `begin` each block, and then add it."""

    def __init__(self) -> None:
        self.columns: list[Column] = []
        self.names: dict[str, Expression] = {}
        self.vectors: dict[str, Vector] = {}
        self.odds: dict[str, list[int]] = {}
        """For each vector of shares, the columns that are sampled in its place."""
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
        self.used |= names_in(given)
        return parse_expression(given, self.names, self.keep)

    def _append(self, name: str, family: int, arguments: Sequence[Code], *, logged: bool = False) -> Code:
        if len(self.columns) >= limits.PARAMETERS:
            raise InputError(f"this is more than the limit of {limits.PARAMETERS:,} parameters, counting each element")
        arguments = [*arguments, *(_ZERO, _ZERO, _ZERO, _LOWEST, _HIGHEST)[len(arguments) :]]
        self.columns.append(Column(name, self._owner, family, arguments, logged, self._problem))
        return Code.column(len(self.columns) - 1)

    def keep(self, code: Code) -> Code:
        if len(code.rows) == 1 or code.is_constant:
            return Code.of(float(code)) if code.is_constant else code
        return self._append(helper_name(f"part {len(self.columns)} of {self._owner}"), FIXED, [code])

    def may_be_below(self, expression: Expression, limit: float) -> bool:
        """True unless each element is a number, or is worked out from fixed ones, and is `limit` or more."""
        for code in expression.codes:
            rows: list[tuple[int, float]] = []
            for operation, operand in code.rows:
                is_fixed = operation == NAME and self.columns[int(operand)].family == FIXED
                rows += self.columns[int(operand)].arguments[0].rows if is_fixed else [(operation, operand)]
            if not (known := Code(tuple(rows))).is_constant or float(known) < limit:
                return True
        return False

    def add(self, family: int, arguments: Sequence[Expression], shape: Shape | None, *, logged: bool = False) -> None:
        """Elements that are independent, given the earlier columns."""
        shape = reduce(common_shape, (argument.shape for argument in arguments), shape)
        by_element = zip(*[spread(argument, shape, self.keep) for argument in arguments], strict=True)
        start, names = len(self.columns), element_names(self._owner, shape)
        codes = [self._append(name, family, own, logged=logged) for name, own in zip(names, by_element, strict=True)]
        self.names[self._owner] = Expression(codes, shape)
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
        for code in own[-2:0:-1]:
            later.append(self.keep(later[-1] + code))
        left, shares, self.odds[self._owner] = _ONE, [], []
        for name, a, b in zip(element_names(self._owner, shape), own, reversed(later), strict=False):
            self.odds[self._owner].append(len(self.columns))
            family, arguments = ODDS if concentration else SMOOTHED, [a, b, _ZERO, _ZERO]
            odds = self._append(helper_name(f"the odds of {name}"), family, arguments, logged=family == ODDS)
            shares.append(left * (odds / (odds + 1)))
            left = self.keep(left / (odds + 1))
        inside = [share.then(MAX, NEAREST_ZERO).then(MIN, NEAREST_ONE) for share in (*shares, left)]
        self.add(FIXED, [Expression(inside, shape)], shape)
        place = self.vectors[self._owner].columns
        self.columns[place] = [column._replace(bounds=(0.0, 1.0)) for column in self.columns[place]]

    def add_multivariate_normal(self, mean: Expression, covariance: Sequence[Expression], shape: Shape | None) -> None:
        """Each element is normal, about its regression on the earlier ones."""
        size = len(covariance)
        if any(not row.shape or len(row.codes) != size for row in covariance):
            raise InputError(f"the covariance has {size} rows, so each should have {size} numbers")
        shape = common_shape(shape, mean.shape) or Shape.counted(size)
        if len(shape.labels) != size:
            raise InputError(f"the covariance has {size} rows, and the vector has {shape}")
        matrix = np.array([row.codes for row in covariance], dtype=object)
        self._require_symmetry(matrix)
        self._problem = _NOT_A_COVARIANCE
        means = [self.keep(code) for code in spread(mean, shape, self.keep)]
        slopes, variances = self._regressions(matrix)
        sds = [self.keep(Code.of(variance).then(SQRT)) for variance in variances]
        gaps = [Code.column(len(self.columns) + j) - means[j] for j in range(size)]
        centres = [
            Code.total(
                [means[k], *(gap * slope for gap, slope in zip(gaps, slopes[k, :k], strict=False) if slope != 0)]
            )
            for k in range(size)
        ]
        self.add(NORMAL, [Expression(centres, shape), Expression(sds, shape)], shape)

    def _require_symmetry(self, matrix: np.ndarray) -> None:
        """Expressions that agree at arbitrary values are the same."""
        values = np.random.default_rng(0).random((3, len(self.columns) + 1))
        for i, j in zip(*np.nonzero(matrix != matrix.T), strict=True):
            if not np.allclose(matrix[i, j].at(values), matrix[j, i].at(values), rtol=1e-8, atol=0, equal_nan=True):
                cells = f"row {i + 1}, column {j + 1} differs from row {j + 1}, column {i + 1}"
                raise InputError(f"the covariance is not symmetric: {cells}")

    def _regressions(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each element's slopes on the earlier ones, and the variance left. They are code unless all are constant."""
        constant = all(code.is_constant for code in matrix.flat)
        matrix = matrix.astype(float) if constant else matrix
        kept: Any = np.asarray if constant else np.frompyfunc(self.keep, 1, 1)
        slopes, variances = np.full_like(matrix, 0.0 if constant else _ZERO), matrix.diagonal().copy()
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
