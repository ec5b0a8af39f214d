"""Write out Suzuki's formulas, and recognize them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from ..pauli_bits import PauliBits

# A Pauli and c, for exp(-i·c·t·Pauli).
Rotation = tuple[PauliBits, float]

_ROUNDING = 1e-14


def joined(rotations: Iterable[Rotation]) -> tuple[Rotation, ...]:
    """Join neighbouring rotations about one Pauli, and drop those that are only a phase."""
    result: list[Rotation] = []
    for pauli, angle in rotations:
        if result and result[-1][0] == pauli:
            angle += result.pop()[1]
        if pauli and angle:
            result.append((pauli, float(angle)))
    return tuple(result)


def outer_stage(order: int) -> float:
    """Return the length of the four outer steps of Suzuki's recursion, of five that sum to 1."""
    return float(1 / (4 - 4 ** (1 / (order - 1))))


def stages(order: int) -> list[float]:
    """Return the lengths of the second-order steps that make up a formula of even order."""
    if order == 2:
        return [1.0]
    outer = outer_stage(order)
    return [a * b for a in (outer, outer, 1 - 4 * outer, outer, outer) for b in stages(order - 2)]


def suzuki(terms: Sequence[Rotation], order: int) -> tuple[Rotation, ...]:
    """Return one repetition of Qiskit's ``LieTrotter`` or ``SuzukiTrotter``, per unit of time."""
    terms = joined(terms)
    if order == 1:
        return terms
    there_and_back = [*terms, *terms[::-1]]
    return joined((p, c * length / 2) for length in stages(order) for p, c in there_and_back)


def recognized(rotations: tuple[Rotation, ...]) -> tuple[tuple[Rotation, ...], int]:
    """Return the terms and the highest order for which :func:`suzuki` gives these rotations."""
    found, order = (rotations, 1), 2
    while (len(rotations) - 1) % (2 * len(stages(order))) == 0 and len(rotations) > 1:
        lengths = stages(order)
        *halves, (last, whole) = rotations[: (len(rotations) - 1) // (2 * len(lengths)) + 1]
        terms = (*((p, 2 * c / lengths[0]) for p, c in halves), (last, whole / lengths[0]))
        rebuilt = suzuki(terms, order)
        if len(rebuilt) == len(rotations) and all(
            p == q and math.isclose(a, b, rel_tol=_ROUNDING)
            for (p, a), (q, b) in zip(rebuilt, rotations, strict=True)
        ):
            found = terms, order
        order += 2
    return found
