"""Trees that a device contains."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import rustworkx as rx

from ._wires import Edge

Couplings = rx.PyGraph | rx.PyDiGraph | Collection[Sequence[int]]
Neighbours = dict[int, list[int]]

_ROOTS = 48
_PATH_STEPS = 40


def neighbours_of(device: Couplings) -> Neighbours:
    """Read a graph or a list of edges, whatever their direction."""
    edges = device.edge_list() if isinstance(device, rx.PyGraph | rx.PyDiGraph) else device
    found: dict[int, set[int]] = {}
    for a, b in edges:
        found.setdefault(int(a), set()).add(int(b))
        found.setdefault(int(b), set()).add(int(a))
    return {node: sorted(found[node] - {node}) for node in sorted(found)}


def spanning_trees(graph: Neighbours, nodes: Sequence[int]) -> list[list[Edge]]:
    """List trees on exactly these nodes. There is none if they are not connected."""
    inside = set(nodes)
    part = {node: [n for n in graph.get(node, ()) if n in inside] for node in nodes}
    trees = [_ball(part, root, len(nodes)) for root in _roots(part)]
    trees.append(_snake(part, len(nodes), teeth=False))
    distinct = {frozenset(map(frozenset, tree)): tree for tree in trees if tree}
    return list(distinct.values())


def free_trees(graph: Neighbours, size: int) -> list[list[Edge]]:
    """List a compact tree, a path with teeth and a plain path, as far as they exist and differ."""
    balls = filter(None, (_ball(graph, root, size) for root in _roots(graph)))
    trees = [min(balls, key=_spread, default=None)]
    if trees[0] is None:
        # The roots may all lie in components that are too small.
        trees = [next(filter(None, (_ball(graph, root, size) for root in graph)), None)]
    trees += [_snake(graph, size, teeth) for teeth in (True, False)]
    return list({_spread(tree): tree for tree in trees if tree}.values())


def _roots(graph: Neighbours) -> list[int]:
    nodes = list(graph)
    return nodes[:: len(nodes) // _ROOTS + 1]


def _spread(tree: list[Edge]) -> int:
    """Sum the distances in a tree, in which each edge leads to a new node."""
    below: dict[int, int] = {}
    total = 0
    for parent, child in reversed(tree):
        size = below.get(child, 0) + 1
        below[parent] = below.get(parent, 0) + size
        total += size * (len(tree) + 1 - size)
    return total


def _ball(graph: Neighbours, root: int, size: int) -> list[Edge] | None:
    """Grow a tree breadth first."""
    order, seen, tree = [root], {root}, []
    for node in order:
        for other in graph[node]:
            if other not in seen:
                order.append(other)
                seen.add(other)
                tree.append((node, other))
                if len(order) == size:
                    return tree
    return None


def _snake(graph: Neighbours, size: int, teeth: bool) -> list[Edge] | None:
    """Find a path, on which the nodes beside it count too if it may have teeth."""
    for root in _roots(graph):
        for path in _paths(graph, root, _PATH_STEPS * size):
            if len(path) == size or teeth:
                tree, seen = [], set(path)
                for index, node in enumerate(path):
                    tree += [(path[index - 1], node)] if index else []
                    beside = [other for other in graph[node] if teeth and other not in seen]
                    tree += [(node, other) for other in beside]
                    seen.update(beside)
                if len(seen) >= size:
                    return tree[: size - 1]
    return None


def _paths(graph: Neighbours, root: int, steps: int) -> Iterator[list[int]]:
    """Walk depth first through the paths from a root, for a limited number of steps."""
    path, options = [root], [iter(graph[root])]
    for _ in range(steps):
        if (node := next((n for n in options[-1] if n not in path), None)) is not None:
            path.append(node)
            options.append(iter(graph[node]))
            yield path
        elif len(path) == 1:
            return
        else:
            del path[-1], options[-1]
