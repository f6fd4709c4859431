"""Where a maximum is sought: the prior's unconstrained coordinates, and the quantities that follow from them."""

from collections.abc import Sequence

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.errors import SpecError, suggest
from abcsmc.expressions.derivatives import adjoints
from abcsmc.expressions.graph import ONE, ZERO, Node, evaluate, substituted, symbols_in
from abcsmc.priors.differentiable import prior_graph
from abcsmc.priors.scope import column_symbol
from abcsmc.priors.vectors import parameter_of
from abcsmc.sampling.base import Problem
from abcsmc.sampling.gradients.coordinates import drawn_coordinates, prior_scales

_DRAWS, _TAIL = 1000, 0.02
_TRIES, _TELLING = 200, 1e-8
# How wide a peak can be, and still be one: on a log or logit scale, and else in the prior's own spreads.
_WIDEST_BOUNDED, _WIDEST_UNBOUNDED = 2.5, 100.0


class Space:
    def __init__(self, problem: Problem, with_prior: bool) -> None:
        assert problem.parsed_prior
        self.prior, self.graph = problem.parsed_prior, prior_graph(problem.parsed_prior)
        self.term = self.graph.log_density_without_jacobian if with_prior else ZERO
        """What is maximised with the log-likelihood."""
        self.names = [self.prior.columns[column] for column in self.prior.table.sampled]
        self.has_bound = np.isfinite([self.prior.ranges[name] for name in self.names])
        self.scales = prior_scales(self.prior)
        is_bounded = self.has_bound.any(axis=1)
        self.widest = np.where(is_bounded, np.maximum(self.scales, _WIDEST_BOUNDED), _WIDEST_UNBOUNDED * self.scales)
        self.strides = np.where(is_bounded, 1.0, self.scales)
        """How far a search may safely move each coordinate at once."""
        self.usual = np.nanquantile(self.drawn(_DRAWS, 0), [_TAIL, 1 - _TAIL], axis=0)
        self._derived = problem.derived

    def drawn(self, count: int, key: int) -> Floats:
        return drawn_coordinates(self.prior, count, key)

    def released(self, points: Floats) -> Floats:
        """Moved away from the bounds, next to which a coordinate has no slope to lead it back."""
        return np.clip(points, *np.where(self.has_bound.T, self.usual, [[-np.inf], [np.inf]]))

    def unsaturated(self, point: Floats, which: np.ndarray) -> Floats:
        """With these coordinates, if they are lost in a bound's rounding, brought to where a step begins to tell."""
        point, inside = point.copy(), self.released(point)
        for i in np.flatnonzero(which & (inside != point)):
            tries, column = np.tile(point, (_TRIES, 1)), self.graph.theta[self.prior.table.sampled[i]]
            tries[:, i] = inside[i] + np.clip(point[i] - inside[i], -_TRIES / 2, _TRIES / 2) * np.linspace(0, 1, _TRIES)
            values = self.at([column], tries)[:, 0]
            gaps = np.abs(values - self.value(column, point))
            if (is_same := gaps <= _TELLING * np.maximum(np.abs(values), gaps[0] / 10)).any():
                point[i] = tries[is_same.argmax(), i]
        return point

    def at(self, nodes: Sequence[Node], points: Floats) -> Floats:
        """As (point, node)."""
        with np.errstate(all="ignore"):
            values = evaluate(nodes, dict(zip(self.graph.coordinates, points.T, strict=True)))
        return np.column_stack([np.broadcast_to(np.asarray(value, float), len(points)) for value in values])

    def value(self, node: Node, point: Floats) -> float:
        return float(self.at([node], point[None])[0, 0])

    def theta(self, points: Floats) -> Floats:
        return self.at(self.graph.theta, points)

    def slopes(self, node: Node) -> list[Node]:
        return adjoints([(node, ONE)], self.graph.coordinates)

    def way_up(self, node: Node, point: Floats, covariance: Floats) -> Floats:
        """The move that raises a quantity by its standard error, and loses least under the normal approximation."""
        slopes = np.nan_to_num(self.at(self.slopes(node), point[None])[0])
        if not slopes.any():
            return slopes
        slopes /= np.abs(slopes).max()
        return covariance @ slopes / np.sqrt(slopes @ covariance @ slopes)

    def quantities(self, wanted: Sequence[str]) -> dict[str, Node]:
        """Those to be profiled, with a vector as its elements."""
        columns = {column_symbol(index): node for index, node in enumerate(self.graph.theta)}
        known: dict[str, Node] = {name: column_symbol(self.prior.columns.index(name)) for name in self.prior.reported}
        known.update(self._derived)
        found = {}
        for asked in wanted:
            if not (names := [name for name in known if asked in (name, parameter_of(name))]):
                problem = f"{asked} is neither a free parameter nor a derived quantity."
                raise SpecError("algorithm.profile", f"{problem} {suggest(asked, list(known))}")
            for name in names:
                if not set(symbols_in([known[name]])) <= columns.keys():
                    problem = f"{name} uses the model's outputs or reports, and only a formula of the parameters"
                    raise SpecError("algorithm.profile", f"{problem} can be profiled. Remove it from `profile`.")
                found[name] = substituted([known[name]], columns)[0]
                if not symbols_in([found[name]]):
                    raise SpecError("algorithm.profile", f"{name} depends on no free parameter, so it has no profile")
        return found
