"""Writing a `Target` from a model, and from the graph that takes coordinates to its parameters."""

from collections.abc import Mapping

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.expressions.derivatives import adjoints
from abcsmc.expressions.graph import ONE, ZERO, Node, Number, Symbol, symbol
from abcsmc.models.model import Model
from abcsmc.priors.differentiable import PriorGraph
from abcsmc.priors.vectors import UNIT, parameter_of
from abcsmc.sampling.gradients.assembly import assemble
from abcsmc.sampling.gradients.sources import gradient_source
from abcsmc.sampling.gradients.target import DIFFERENCES, EVERY_UNIT, NO_UNIT, Target


def _owners(model: Model) -> Integers:
    taken = {*model.definition.parameters, *model.definition.optional_parameters}
    owners = np.array([EVERY_UNIT if parameter_of(name) in taken else NO_UNIT for name in model.parameters])
    for name, vector in model.vectors.items():
        if name in taken and vector.group == UNIT and vector.stop - vector.start == len(model.definition.units):
            owners[vector.columns] = np.arange(vector.stop - vector.start)
    return owners


def _constants(model: Model, graph: PriorGraph) -> dict[int, float]:
    """A column that the spec leaves free stays so, and one trace then serves every value that it is fixed at."""
    assert model.executable.prior
    free = {column for column in model.executable.prior.varying if not model.executable.prior.whole[column]}
    return {i: node.value for i, node in enumerate(graph.theta) if isinstance(node, Number) and i not in free}


def build_target(
    model: Model,
    graph: PriorGraph,
    scales: Floats,
    term: Node | None = None,
    inputs: Mapping[Symbol, float] | None = None,
) -> Target:
    """The log-likelihood plus `term`, which by default makes it the posterior of the coordinates.

    `ZERO` gives the likelihood alone, and `graph.log_density_without_jacobian` the posterior on the parameters' own
    scales. A term may use the symbols of `inputs`. `scales` are those of `coordinates.prior_scales`.
    """
    term, inputs, owners = graph.log_density if term is None else term, inputs or {}, _owners(model)
    slopes = [symbol("slope", "theta", (column,)) for column in range(len(owners) + 1)]
    source = gradient_source(model, _constants(model, graph))
    weighted = [] if source.kind == DIFFERENCES else list(zip(graph.theta, slopes, strict=False))
    functions = {
        "forward": (graph.coordinates, [term, graph.log_density_without_jacobian, ZERO, *graph.theta]),
        "backward": (graph.coordinates, adjoints([(term, ONE), *weighted], graph.coordinates)),
    }
    code = assemble(functions, [*slopes, *inputs])
    units, values = len(model.definition.first_rows) - 1, np.array(list(inputs.values()), float)
    return Target(code, source.traced, source.kind, units, owners, np.minimum(scales, 1.0), values)
