"""Controlled matrices that follow each other and commute share one change of basis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qiskit.circuit import Gate

from ..known import branch_phases, in_eigenbasis, shared_eigenbasis
from ..reading import Controlled, Matrix, as_matrix
from ._items import Item


class Link(NamedTuple):
    """A controlled matrix, and its place in the list of items."""

    place: int
    controlled: Controlled
    matrix: Matrix


def chains_in(items: Sequence[Item]) -> list[list[Link]]:
    """Group the controlled matrices that commute, with nothing between them on the system."""
    chains: list[list[Link]] = []
    last: dict[int, list[Link] | None] = {}
    for place, item in enumerate(items):
        matrix = None if item.controlled is None else as_matrix(item.controlled.steps)
        chain = last.get(matrix.qubits[0]) if matrix else None
        if matrix and not (chain and _continues(chain, matrix, last)):
            chains.append(chain := [])
        last.update(dict.fromkeys(item.qubits))
        if item.controlled and matrix and chain is not None:
            chain.append(Link(place, item.controlled, matrix))
            last.update(dict.fromkeys(matrix.qubits, chain))
    return chains


def _continues(chain: list[Link], matrix: Matrix, last: Mapping[int, list[Link] | None]) -> bool:
    if matrix.qubits != chain[0].matrix.qubits or any(last[q] is not chain for q in matrix.qubits):
        return False
    return shared_eigenbasis([*(link.matrix.unitary for link in chain), matrix.unitary]) is not None


def chain_items(chain: Sequence[Link]) -> list[Item]:
    """Return an item for each link. Together, and only together, they equal the chain."""
    found = shared_eigenbasis([link.matrix.unitary for link in chain])
    assert found is not None
    vectors, spectra = found
    diagonals = []
    for link, phases in zip(chain, spectra, strict=True):
        count = len(link.controlled.controls)
        diagonals.append((branch_phases(phases, count, link.controlled.state), count))
    items = []
    for link, circuit in zip(chain, in_eigenbasis(vectors, diagonals), strict=True):
        # Under our name, its circuit is built exactly and shielded, like that of a stored gate.
        gate = Gate("controlize", circuit.num_qubits, [])
        gate.definition = circuit
        items.append(Item.of(gate, [*link.controlled.controls, *link.matrix.qubits]))
    return items
