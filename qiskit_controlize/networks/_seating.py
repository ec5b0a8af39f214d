"""Choose which qubit sits on which node of a tree."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..pauli_bits import weight
from ._request import Sweep
from ._window import codes_of
from ._wires import Codes, Edge, Floats, Ints, Tree

_SAMPLE = 256
# The most codes that one round of exact swaps may look at.
_ROUND = 1 << 19


class Seating(NamedTuple):
    """A tree on the qubits, the physical qubit of each, and what the sample costs there."""

    wires: Tree
    layout: list[int]
    cost: int


def sample_of(sweeps: Sequence[Sweep], qubits: int, rng: np.random.Generator) -> Codes:
    """Draw Paulis that a network must pay for: the terms, and the changes from one to the next."""
    paulis = [pauli for sweep in sweeps for pauli in sweep]
    # Terms that share no qubit are reduced one by one, wherever they sit.
    paulis += [
        a ^ b
        for sweep in sweeps
        for a, b in itertools.pairwise(sweep)
        if 0 < weight(a ^ b) <= max(weight(a), weight(b))
    ]
    chosen = rng.permutation(len(paulis))[: max(_SAMPLE, 32 * qubits)]
    return codes_of([paulis[index] for index in chosen], qubits)


def seat_as_given(tree: Sequence[Edge], layout: Sequence[int], sample: Codes) -> Seating:
    """Put each qubit on its node of the layout."""
    qubit_at = {node: qubit for qubit, node in enumerate(layout)}
    wires = Tree([(qubit_at[a], qubit_at[b]) for a, b in tree])
    return Seating(wires, list(layout), int(wires.costs(sample[None]).sum()))


def seat(tree: Sequence[Edge], sample: Codes, rng: np.random.Generator) -> Seating:
    """Seat the qubits so that the sample is cheap."""
    nodes = [tree[0][0], *(child for _, child in tree)]
    wires = seat_as_given(tree, nodes, sample).wires
    used = (sample != 0).astype(float)
    pull = used / np.maximum(used.sum(axis=0), 1) @ used.T
    np.fill_diagonal(pull, 0)
    starts = [np.arange(len(nodes)), *(rng.permutation(len(nodes)) for _ in range(len(nodes) // 4))]
    orders = np.array([_draw_together(pull, wires.distances, start) for start in starts])
    order = _polish(orders[wires.costs(sample[orders]).sum(axis=1).argmin()], sample, wires, rng)
    return seat_as_given(tree, [nodes[place] for place in np.argsort(order)], sample)


def _draw_together(pull: Floats, distances: Floats, order: Ints) -> Ints:
    """Lower the sum of pull times distance, by swaps that are not undone at once (tabu search)."""
    size, order = len(order), order.copy()
    barred = np.where(np.triu(np.ones((size, size)), 1), 0, np.inf)
    best, least, total = order.copy(), 0.0, 0.0
    for step in range(min(size * size // 4, 8 * size)):
        seated = pull[order][:, order]
        moved = seated @ distances
        moved -= moved.diagonal()[:, None]
        changes = moved + moved.T + 2 * seated * distances
        allowed = (barred <= step) | (total + changes < least - 1e-9)
        a, b = divmod(int(np.where(allowed, changes, np.inf).argmin()), size)
        order[a], order[b] = order[b], order[a]
        barred[min(a, b), max(a, b)] = step + 2 * size
        total += changes[a, b]
        if total < least - 1e-9:
            best, least = order.copy(), total
    return best


def _polish(order: Ints, sample: Codes, wires: Tree, rng: np.random.Generator) -> Ints:
    """Swap qubits while that lowers the exact cost."""
    pairs = np.array(list(itertools.combinations(range(len(order)), 2)))
    for _ in order:
        swaps = rng.permutation(pairs)[: max(_ROUND // (sample.size + 1), 1)]
        orders, each = np.tile(order, (len(swaps) + 1, 1)), np.arange(len(swaps))[:, None] + 1
        orders[each, swaps] = order[swaps[:, ::-1]]
        if not (best := wires.costs(sample[orders]).sum(axis=1).argmin()):
            break
        order = orders[best]
    return order
