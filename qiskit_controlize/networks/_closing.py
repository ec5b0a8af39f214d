"""A short way back from the frame in which a network ends."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np

from ._steps import AXES, Move, Rows, Slot, Step, Turn, X, Z, backwards, price
from ._window import home_frame
from ._wires import Floats, Wires, apply_moves

_LEAST_GAIN = 1e-4
# How much more than other rows the two rows of the qubit that is being freed count.
_URGENCY = 4


def closing(steps: Sequence[Step], wires: Wires) -> list[Step]:
    """Return moves and turns after which the steps amount to the identity, up to phase."""
    made = [step for step in steps if not isinstance(step, Slot)]
    qubits = wires.qubits
    rows = Rows([axis << 2 * qubit for axis in (X, Z) for qubit in range(qubits)], qubits)
    for step in made:
        rows.apply(step)
    found: list[Step] = [*_Descent(rows, wires).run()]
    for move in found:
        rows.apply(move)
    for qubit in range(qubits):
        turns = _turns_home()[_images(rows, qubit, qubits)]
        found += [Turn(qubit, axis, quarters) for axis, quarters in turns]
    return min(backwards(made), found, key=lambda way: price(way, qubits))


def _images(rows: Rows, qubit: int, qubits: int) -> tuple[int, ...]:
    return tuple(rows.sign(row) * rows.code(row, qubit) for row in (qubit, qubits + qubit))


@cache
def _turns_home() -> dict[tuple[int, ...], list[tuple[int, int]]]:
    """Map each of the 24 frames of one qubit to the axes and quarters of turns that undo it."""
    table: dict[tuple[int, ...], list[tuple[int, int]]] = {}
    turns = list(itertools.product(AXES, (1, 2, 3)))
    for length in range(3):
        for word in itertools.product(turns, repeat=length):
            rows = Rows([X, Z], 1)
            for axis, quarters in word:
                rows.apply(Turn(0, axis, quarters))
            table.setdefault(_images(rows, 0, 1), [(axis, 4 - k) for axis, k in word[::-1]])
    return table


class _Descent:
    """Bring the images of each qubit's X and Z back to that qubit.

    Moves are taken while they lower the sum of the logarithms of the costs. Where none does, the
    cheapest qubit is freed by force.
    """

    def __init__(self, rows: Rows, wires: Wires) -> None:
        self.wires, qubits = wires, wires.qubits
        codes = [[rows.code(row, qubit) for row in range(2 * qubits)] for qubit in range(qubits)]
        self.codes, self.homes = np.array([codes], dtype=np.uint8), home_frame(qubits) != 0
        self.costs = wires.costs(self.codes, self.homes)[0]
        self.rise = np.diff(np.log(np.arange(2 * qubits + 2, dtype=np.float32) + 1))
        self.moves: list[Move] = []

    def run(self) -> list[Move]:
        """Return the moves."""
        qubits = self.wires.qubits
        left = set(range(qubits))
        while self.costs.any():
            while (scores := self._scores([])).max() > _LEAST_GAIN:
                self._make(int(scores.argmax()))
            both = self.costs[:qubits] + self.costs[qubits:]
            qubit = min(self.wires.removable(left), key=lambda q: both[q])
            left.remove(qubit)
            first, second = sorted((qubit, qubits + qubit), key=lambda row: self.costs[row])
            self._free([first, second], gain=[1, 0], loss=[0, 0])
            self._free([second, first], gain=[1, 0], loss=[0, 2])
        return self.moves

    def _free(self, rows: list[int], gain: list[int], loss: list[int]) -> None:
        """Bring the first row home, by moves that the gains and losses of both rows allow."""
        gains, losses = (np.array([each], dtype=np.float32) for each in (gain, loss))
        while self.costs[rows[0]]:
            helps = self.wires.scores(self.codes[:, :, rows], gains, losses, self.homes[:, rows])
            self._make(int(np.where(helps[0] > 0, self._scores(rows), -np.inf).argmax()))

    def _scores(self, urgent: list[int]) -> Floats:
        gain, loss = self.rise[self.costs - 1], self.rise[self.costs]
        gain[urgent] *= _URGENCY
        loss[urgent] *= _URGENCY
        return self.wires.scores(self.codes, gain[None], loss[None], self.homes)[0]

    def _make(self, move: int) -> None:
        apply_moves(self.codes, self.wires.moves[move][None])
        self.moves.append(Move(*self.wires.moves[move].tolist()))
        self.costs = self.wires.costs(self.codes, self.homes)[0]
