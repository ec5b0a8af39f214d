"""Pauli frames that reverse or cancel the rotations of a known product formula.

Each function returns program items whose layers multiply to the identity, up to phase.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cache

from qiskit.circuit import QuantumCircuit

from .. import pauli_bits
from ..formulas import Formula, Frontier, Rotation, rotation_circuit, value_of
from ..hardware import FanOut
from ..pauli_bits import PauliBits
from ..synthesis import Layer, Time, turn_to_z

Items = list[Layer | QuantumCircuit]

_LOOK_AHEAD = 24


def reverse_in_runs(formula: Formula, time: Time, fanout: FanOut, preferred: int = -1) -> Items:
    """Reverse every rotation, in runs as long as one frame can serve.

    ``preferred`` masks the sites on which the frame should change where it can.
    """
    next_run, frame = _run_finder(formula, fanout, preferred), 0
    items: Items = []
    while (found := next_run(frame, False)) is not None:
        change, run = found
        items += [Layer(change), rotation_circuit(run, formula.qubits, time)]
        frame ^= change
    return [*items, Layer(frame)]


def reverse_in_order(formula: Formula, time: Time) -> Items:
    """Reverse every rotation, changing the frame on one site at a time and reordering nothing."""
    duals = [pauli_bits.dual(pauli) for pauli, _ in formula.rotations]

    def reach(frame: PauliBits, start: int, limit: int) -> int:
        end = start
        while end < limit and (frame & duals[end]).bit_count() & 1:
            end += 1
        return end

    items: Items = []
    frame = start = 0
    last = [0]
    while start < len(duals):
        limit = min(start + _LOOK_AHEAD, len(duals))
        sites = pauli_bits.support(duals[start])
        sites = tuple(sorted(sites, key=lambda site: abs(site - last[0])))
        moves = (code << 2 * site for site in sites for code in (1, 2, 3))
        change = max(moves, key=lambda move: reach(frame ^ move, start, limit))
        frame ^= change
        end = reach(frame, start, len(duals))
        items += [
            Layer(change),
            rotation_circuit(formula.rotations[start:end], formula.qubits, time),
        ]
        start, last[0] = end, pauli_bits.support(change)[0]
    return [*items, Layer(frame)]


def cancel_in_runs(formula: Formula, time: Time, fanout: FanOut, preferred: int = -1) -> Items:
    """Cancel each run of commuting rotations, by a layer between its two halves."""
    next_run, frame = _run_finder(formula, fanout, preferred), 0
    items: Items = []
    while (found := next_run(0, True)) is not None:
        change, run = found
        halves = [(pauli, angle / 2) for pauli, angle in run]
        first, second = (rotation_circuit(h, formula.qubits, time) for h in (halves, halves[::-1]))
        items += [first, Layer(change), second]
        frame ^= change
    return [*items, Layer(frame)]


def cancel_each(formula: Formula, time: Time) -> Items:
    """Cancel each rotation by one controlled Pauli in the middle of its own CX ladder."""
    piece, frame = QuantumCircuit(formula.qubits), 0
    items: Items = [piece]
    for pauli, angle in Frontier(formula).take():
        sites = pauli_bits.support(pauli)[::-1]
        codes = {site: pauli_bits.code_at(pauli, site) for site in sites}
        ladder, root = list(itertools.pairwise(sites)), sites[-1]
        turn_to_z(piece, codes)
        for pair in ladder:
            piece.cx(*pair)
        # The root keeps its own basis around the layer, so the layer means the same outside the
        # ladder, which commutes with it.
        piece.rz(value_of(angle, time), root)
        turn_to_z(piece, {root: codes[root]}, undo=True)
        change = (2 if codes[root] == 1 else 1) << 2 * root
        piece = QuantumCircuit(formula.qubits)
        items += [Layer(change), piece]
        frame ^= change
        turn_to_z(piece, {root: codes[root]})
        piece.rz(value_of(angle, time), root)
        for pair in reversed(ladder):
            piece.cx(*pair)
        turn_to_z(piece, codes, undo=True)
    return [*items, Layer(frame)]


def _run_finder(
    formula: Formula, fanout: FanOut, preferred: int
) -> Callable[[int, bool], tuple[int, list[Rotation]] | None]:
    """Return a function that gives the next run, and the cheapest change of frame to reverse it."""
    frontier, cost = Frontier(formula), cache(fanout.cost)

    def next_run(frame: PauliBits, commuting: bool) -> tuple[int, list[Rotation]] | None:
        system = pauli_bits.LinearSystem()

        def admit(pauli: PauliBits) -> bool:
            row = pauli_bits.dual(pauli)
            value = 1 ^ (row & frame).bit_count() & 1
            return system.add(row, value, preferred if row & preferred else -1)

        if not (run := frontier.take(admit, commuting)):
            return None
        moves = system.null_space(2 * formula.qubits)
        return pauli_bits.cheapen(system.solution(), moves, cost), run

    return next_run
