"""Walk every edge of the Cayley graph of a cycle's frames once."""

from __future__ import annotations

from collections import Counter
from functools import lru_cache

import numpy as np

from .._errors import ControlizeError
from .._limits import check_limit
from ..pauli_bits import Codes, weight
from ._cycle import Cycle
from ._operators import multiply


@lru_cache(maxsize=16)
def eulerian_walk(cycle: Cycle) -> Codes:
    """Return the frame after each move of a walk from the identity back to it.

    The walk leaves each element of the group once by each generator.
    """
    if cycle.generators is None:
        # The lightest rows for a bipartite graph may be no group, but its array's are.
        cycle = cycle.reordered(weight)
    dimension = cycle.promise.dimension
    rows = multiply(cycle.rows, cycle.rows[0], dimension, sign=-1)
    counts = Counter(row.tobytes() for row in rows)
    if len(set(counts.values())) > 1:
        raise _no_group(cycle)
    index = {key: position for position, key in enumerate(counts)}
    elements = np.array([np.frombuffer(key, dtype=rows.dtype) for key in index])
    # The cycle's own moves generate the group, and its most used ones are its cheapest.
    moves = multiply(rows[1:], rows[:-1], dimension, sign=-1)
    reached, neighbours = {0}, []
    for key, _ in Counter(move.tobytes() for move in moves).most_common():
        if index.get(key) in reached:
            continue
        moved = multiply(elements, np.frombuffer(key, dtype=rows.dtype), dimension)
        after = [index.get(row.tobytes(), -1) for row in moved]
        if -1 in after:
            raise _no_group(cycle)
        neighbours.append(after)
        while more := {after[element] for element in reached} - reached:
            reached |= more
    check_limit(
        "array_entries",
        elements.size * len(neighbours),
        "The Eulerian cycle",
        "Use another ordering or a stronger promise",
    )
    return elements[_closed_walk(neighbours, len(elements)) or [0]]


def _closed_walk(neighbours: list[list[int]], size: int) -> list[int]:
    """Run Hierholzer's algorithm.

    It takes the generators in turn, which spreads the visits to each element over the walk and so
    keeps the error of a step small.
    """
    unused = [list(range(len(neighbours))) for _ in range(size)]
    path, walk = [(0, -1)], []
    while path:
        element, last = path[-1]
        if unused[element]:
            move = next((move for move in unused[element] if move > last), unused[element][0])
            unused[element].remove(move)
            path.append((neighbours[move][element], move))
        else:
            walk.append(path.pop()[0])
    return walk[-2::-1]


def _no_group(cycle: Cycle) -> ControlizeError:
    remedy = "Leave array out, or use" if cycle.given else "Use"
    return ControlizeError(
        f"ordering='eulerian' needs frames that form a group, and the {len(cycle.rows)} rows for "
        f"{cycle.promise!r} do not. {remedy} another ordering."
    )
