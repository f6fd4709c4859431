"""The gradient of a log-likelihood at fixed parameters, by each on its own scale."""

import numpy as np

from abcsmc.arrays import Floats
from abcsmc.distributions.families import FIXED
from abcsmc.expressions.graph import ZERO, Node, Number, Symbol, number, substituted, symbol
from abcsmc.models.model import Model
from abcsmc.priors.differentiable import PriorGraph
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.scope import column_symbol
from abcsmc.priors.vectors import is_helper, parameter_of
from abcsmc.sampling.base import Run
from abcsmc.sampling.gradients.building import build_target
from abcsmc.sampling.gradients.target import evaluate


def _is_whole(model: Model, column: int) -> bool:
    """A function is handed an integer where the prior is one. A network is not."""
    assert model.executable.prior
    is_handed_one = parameter_of(model.parameters[column]) in model.whole and not model.definition.network
    return is_handed_one or bool(model.executable.prior.whole[column])


def gradient_at(run: Run, model: Model, prior: ParsedPrior, theta: Floats) -> dict[str, float | None]:
    """By each number that `prior` fixes, through the expressions that use it. None for a whole number, or at a 0."""
    nodes: dict[Node, Node] = {}
    coordinates: dict[int, Symbol] = {}
    slopes: dict[str, float | None] = {}
    for column, rule in enumerate(prior.rules):
        node = substituted(rule.arguments[:1], nodes)[0] if rule.family == FIXED else number(theta[column])
        if rule.family == FIXED and isinstance(rule.arguments[0], Number) and not is_helper(rule.name):
            slopes[rule.name] = None
            if not _is_whole(model, column):
                node = coordinates[column] = symbol("coordinate", rule.name)
        nodes[column_symbol(column)] = node
    if not coordinates:
        return slopes
    graph, point = PriorGraph(list(coordinates.values()), list(nodes.values()), ZERO, ZERO), theta[list(coordinates)]
    found = evaluate(run, build_target(model, graph, np.where(point, np.abs(point), 1.0)), point[None], strict=True)
    if found.log_density[0] > -np.inf:
        slopes |= zip((prior.columns[column] for column in coordinates), found.gradient[0].tolist(), strict=True)
    return slopes
