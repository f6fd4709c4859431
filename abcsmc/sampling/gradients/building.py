"""Writing a `Target` from a model, and from the graph that takes coordinates to its parameters."""

from collections.abc import Mapping, Sequence

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.expressions import emission
from abcsmc.expressions.derivatives import adjoints
from abcsmc.expressions.emission import Place
from abcsmc.expressions.graph import ONE, TABLE, ZERO, Node, Number, Symbol, ordered, symbol
from abcsmc.models import protocol
from abcsmc.models.model import Model
from abcsmc.priors.differentiable import PriorGraph
from abcsmc.priors.vectors import UNIT, parameter_of
from abcsmc.sampling.gradients.target import (
    DIFFERENCES,
    EVERY_UNIT,
    FUNCTIONS,
    NO_UNIT,
    ROUTINE,
    Target,
)


def _owners(model: Model) -> Integers:
    taken = {*model.definition.parameters, *model.definition.optional_parameters}
    owners = np.array([EVERY_UNIT if parameter_of(name) in taken else NO_UNIT for name in model.parameters])
    for name, vector in model.vectors.items():
        if name in taken and vector.group == UNIT and vector.stop - vector.start == len(model.definition.units):
            owners[vector.columns] = np.arange(vector.stop - vector.start)
    return owners


def _assembly(
    functions: Sequence[tuple[Sequence[Node], Sequence[Node]]], values: Sequence[Node]
) -> tuple[np.ndarray, Floats]:
    """Of each function's arguments and results. Constant matrices stay data, and are returned too."""
    places, tables = {node: Place("values", slot) for slot, node in enumerate(values)}, list[float]()
    for node in ordered(result for _, results in functions for result in results):
        if node.operator == TABLE and all(isinstance(entry, Number) for entry in node.operands):
            places[node] = Place("values", len(values) + len(tables))
            tables += [entry.value for entry in node.operands if isinstance(entry, Number)]
    declarations, written = set[str](), []
    for name, (arguments, results) in zip(FUNCTIONS, functions, strict=True):
        own = places | {node: Place("state", offset) for offset, node in enumerate(arguments)}
        stored = [(Place("out", offset), node) for offset, node in enumerate(results)]
        written.append(emission.straight(name, own, stored, declarations))
    return np.frombuffer("\n".join([*sorted(declarations), *written]).encode(), np.uint8), np.array(tables, float)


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
    source = ROUTINE if model.offers(protocol.GRADIENT) else DIFFERENCES
    weighted = [] if source == DIFFERENCES else list(zip(graph.theta, slopes, strict=False))
    functions = [
        (graph.coordinates, [term, graph.log_density_without_jacobian, ZERO, *graph.theta]),
        (graph.coordinates, adjoints([(term, ONE), *weighted], graph.coordinates)),
        ([], []),
    ]
    code, tables = _assembly(functions, [*slopes, *inputs])
    units, values = len(model.definition.first_rows) - 1, np.array(list(inputs.values()), float)
    return Target(code, tables, source, units, owners, np.minimum(scales, 1.0), values)
