"""Find which uncontrolled gates between controlled ones undo each other, like brackets."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..reading import STANDARD_GATES, quarter_turns
from ._items import Item

_SELF_INVERSE = ("cx", "cy", "cz", "swap", "ecr")
_CLIFFORDS = frozenset([*_SELF_INVERSE, "id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg"])
_TURNS = frozenset(["rx", "ry", "rz", "p", "r", "u", "u1", "u2", "u3"])
_SEARCHED = 64


def is_clifford(item: Item) -> bool:
    """Tell whether a gate is one of the usual changes of basis, or part of a ladder."""
    if item.name in _TURNS and item.standard and not item.instruction.is_parameterized():
        return all(quarter_turns(angle / 2) is not None for angle in item.instruction.params)
    return item.standard and item.name in _CLIFFORDS


def may_cancel(item: Item) -> bool:
    """Tell whether a gate could be a bracket. Qiskit's own controlled H holds T gates."""
    return is_clifford(item) or (item.standard and item.name in ("t", "tdg"))


def cancelling_groups(items: Sequence[Item]) -> Iterator[tuple[list[Item], float]]:
    """Yield groups of gates that come to a phase once earlier groups are gone, with that phase."""
    stacks: dict[int, list[Item]] = defaultdict(list)
    for item in items:
        if item.qubits[1:]:
            found, turn = _partner(item, stacks), 0.0
        else:
            found, turn = _one_qubit_run(item, stacks[item.qubits[0]])
        for qubit in item.qubits:
            stacks[qubit].append(item)
            for member in found:
                stack = stacks[qubit]
                del stack[next(k for k in range(len(stack) - 1, -1, -1) if stack[k] is member)]
        if found:
            yield found, turn


def _one_qubit_run(item: Item, stack: list[Item]) -> tuple[list[Item], float]:
    """Return the shortest run of gates up to this one whose product is a phase, and that phase."""
    product: NDArray[np.complex128] = np.eye(2, dtype=complex)
    run: list[Item] = []
    for member in itertools.chain([item], itertools.islice(reversed(stack), _SEARCHED)):
        if member.qubits[1:]:
            break
        product, run = product @ _matrix(member.name, *member.instruction.params), [*run, member]
        if abs(product[0, 1]) + abs(product[0, 0] - product[1, 1]) < 1e-12:
            return run, float(np.angle(product[0, 0]))
    return [], 0.0


@lru_cache(maxsize=256)
def _matrix(name: str, *angles: float) -> NDArray[np.complex128]:
    return STANDARD_GATES[name].base_class(*angles).to_matrix()


def _partner(item: Item, stacks: Mapping[int, list[Item]]) -> list[Item]:
    """Return a two-qubit gate with its twin, if only gates that commute with it lie between."""

    def twin(place: int) -> Item | None:
        qubit = item.qubits[place]
        for other in itertools.islice(reversed(stacks[qubit]), _SEARCHED):
            if other.name != item.name:
                return None
            if other.qubits == item.qubits or (
                item.name in ("cz", "swap") and set(other.qubits) == set(item.qubits)
            ):
                return other
            if item.name != "cz" and (item.name != "cx" or other.qubits[place] != qubit):
                return None
        return None

    found = twin(0)
    return [item, found] if found is not None and found is twin(1) else []
