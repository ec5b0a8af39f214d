"""Where to draw the qubits of a coupling map. They are about 1 apart, and y points down."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import rustworkx as rx
from numpy.typing import NDArray

Points = NDArray[np.float64]

_RELAXATIONS = 300


def positions(size: int, edges: Collection[tuple[int, int]]) -> Points:
    """Return a point for each qubit: on a grid like the chip's, or else by graph distances."""
    graph: rx.PyGraph = rx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(size))
    graph.add_edges_from_no_data(sorted(edges))
    if (points := _by_numbering(graph)) is None:
        points = _by_distances(graph)
    width, height = np.ptp(points, axis=0)
    # A chip that is numbered column by column comes out on its side.
    return points[:, ::-1] if height > 1.4 * width else points


def _by_numbering(graph: rx.PyGraph) -> Points | None:
    """Lay out a chip that is numbered row by row: a coupler leads to the next qubit, or down."""

    def step(a: int, b: int) -> tuple[int, int]:
        return (b - a, 0) if abs(b - a) == 1 else (0, 1 if b > a else -1)

    points = np.full((len(graph), 2), np.nan)
    points[0] = 0
    for a, b in rx.dfs_edges(graph, 0):
        points[b] = points[a] + step(a, b)
    # A qubit that has lost all its couplers continues the row of the one before it.
    for qubit in graph.node_indices():
        if qubit and not graph.degree(qubit):
            points[qubit] = points[qubit - 1] + (1, 0)
    straight = all(np.array_equal(points[b] - points[a], step(a, b)) for a, b in graph.edge_list())
    return points if straight and len(np.unique(points, axis=0)) == len(points) else None


def _by_distances(graph: rx.PyGraph) -> Points:
    """Match distances on the page to those in the graph, by stress majorization."""
    size = len(graph)
    wanted = rx.distance_matrix(graph)
    wanted[wanted == 0] = wanted.max() + 1
    np.fill_diagonal(wanted, 0)
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-centring @ wanted**2 @ centring / 2)
    points = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1]))
    points += np.random.default_rng(0).normal(scale=0.05, size=points.shape)  # parts twins
    weights = (1 - np.eye(size)) / np.maximum(wanted, 1) ** 2
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_RELAXATIONS):
        apart = np.linalg.norm(points[:, None] - points, axis=2) + np.eye(size)
        pull = weights * wanted / apart
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    # A dense graph packs its qubits closer than 1, so it is spread until their discs fit.
    nearest = apart[np.triu_indices(size, 1)].min()
    return points / np.clip(nearest, 0.2, 1) * (1.6 if graph.num_edges() > 2 * size else 1)
