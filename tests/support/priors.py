"""Evaluating a prior's graph."""

import numpy as np

from abcsmc.expressions.derivatives import adjoints
from abcsmc.expressions.graph import ONE, evaluate


def graph_at(graph, nodes, points):
    """As (node, point)."""
    values = evaluate(nodes, dict(zip(graph.coordinates, points.T, strict=True)))
    return np.array([np.broadcast_to(value, len(points)) for value in values])


def assert_gradient(graph, point):
    steps = 1e-5 * np.eye(len(point))
    for density in (graph.log_density, graph.log_density_without_jacobian):
        ahead, behind = (graph_at(graph, [density], point + way * steps)[0] for way in (1, -1))
        found = graph_at(graph, adjoints([(density, ONE)], graph.coordinates), point[None])[:, 0]
        np.testing.assert_allclose(found, (ahead - behind) / 2e-5, rtol=1e-5, atol=1e-5, equal_nan=False)
