"""Shorten a list of operations. Two commute if they have the same axis on each shared qubit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from ._network import Operation, axes_of
from ._steps import Move

_REACH = 32


def without_pairs(operations: Iterable[Operation], qubits: int) -> list[Operation]:
    """Drop equal moves that meet, as they do where a pass turns round or leaves slots empty."""
    kept: list[Operation | None] = []
    # On each qubit, the places of its operations in `kept`, and their axes.
    places: list[list[int]] = [[] for _ in range(qubits)]
    axes: list[list[int]] = [[] for _ in range(qubits)]

    def twin(move: Move, qubit: int, axis: int) -> int:
        """Count back on a qubit to an equal move that this one can reach, or return 0."""
        for back in range(1, min(len(places[qubit]), _REACH) + 1):
            if axes[qubit][-back] != axis:
                break
            if isinstance(other := kept[places[qubit][-back]], Move) and other == move:
                return back
        return 0

    for operation in operations:
        sites = axes_of(operation)
        if isinstance(operation, Move) and all(backs := [twin(operation, *s) for s in sites]):
            for (qubit, _), back in zip(sites, backs, strict=True):
                kept[places[qubit].pop(-back)] = None
                del axes[qubit][-back]
            continue
        for qubit, axis in sites:
            places[qubit].append(len(kept))
            axes[qubit].append(axis)
        kept.append(operation)
    return [operation for operation in kept if operation is not None]


def packed(operations: Sequence[Operation], qubits: int) -> list[Operation]:
    """Put each move in the first layer that has room for it, and that commuting lets it reach."""
    axes, starts, ends = [0] * qubits, [0] * qubits, [0] * qubits
    # A qubit's present run about one axis may use the layers after its start, but for those taken.
    taken: list[set[int]] = [set() for _ in range(qubits)]
    layers = []
    for operation in operations:
        for qubit, axis in axes_of(operation):
            if axes[qubit] != axis:
                axes[qubit], starts[qubit], taken[qubit] = axis, ends[qubit], set()
        if isinstance(operation, Move):
            a, b = operation.first, operation.second
            layer = max(starts[a], starts[b]) + 1
            while layer in taken[a] or layer in taken[b]:
                layer += 1
            for qubit in (a, b):
                taken[qubit].add(layer)
                ends[qubit] = max(ends[qubit], layer)
            layers.append(layer)
        else:
            layers.append(starts[operation.qubit])
    return [operations[index] for index in sorted(range(len(layers)), key=layers.__getitem__)]
