"""Beam search for the moves that bring each rotation of a sweep down to one qubit.

All candidates have made the same number of moves. A candidate is worth one for each rotation that
it has run, and less for each one in view: the less, the more it costs and the later it is due.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ._steps import Move, Rows, Step, Y
from ._window import Window, home_frame
from ._wires import Floats, Ints, Wires, apply_moves

# Values closer than this are taken for one state, reached by the same moves in another order.
_SAME = 1e-5
# Among equal moves those without Y come first, so that Z strings get a network of plain CX gates.
_Y_PENALTY = 3 * _SAME
_TARGETS = 4
_NO_MOVE = -1


@dataclass(frozen=True)
class Taste:
    """How a candidate is valued.

    A rotation of cost c that waits for p others and is the r-th in view is worth
    (worth - slope·knee·log(1 + c/knee)) / (1 + p/patience)^fading / (1 + r·focus).

    Attributes:
        bonus: Added to a move for each rotation that it lets run.
        depth: The price of a layer of moves.
        home: The price of each move between a qubit's own X or Z and what it has become.
        view: The number of rotations in view.
    """

    worth: float
    slope: float
    knee: float
    patience: float
    fading: float
    focus: float
    bonus: float
    depth: float = 0.1
    home: float = 0.0
    view: int = 64


def search_sweep(paulis: Sequence[int], wires: Wires, taste: Taste, width: int) -> list[Step]:
    """Return moves and a slot for each Pauli, keeping ``width`` candidates on the way."""
    beam = _Beam(paulis, wires, taste, width)
    while True:
        beam.look_ahead()
        beam.select()
        if beam.todo[0].any():
            beam.branch()
        elif len(beam.window.waiting):
            beam.parents, beam.last = np.zeros(1, dtype=int), np.full(1, _NO_MOVE)
        else:
            break
    rows = Rows(paulis, wires.qubits)
    steps: list[Step] = []
    for move, ran in beam.best_path():
        if move != _NO_MOVE:
            steps.append(Move(*wires.moves[move].tolist()))
            rows.apply(steps[-1])
        steps += map(rows.slot, ran.tolist())
    return steps


def _best_distinct(values: Floats, count: int) -> Ints:
    top = np.flatnonzero(values > -np.inf)
    top = top[np.argsort(-values[top], kind="stable")]
    ranked = values[top]
    return top[np.concatenate([[True], ranked[:-1] - ranked[1:] > _SAME])][:count]


class _Beam:
    """The candidates, along the first axis of each array.

    The first columns of ``codes`` are the frame, and the others are the rotations in view.
    """

    def __init__(self, paulis: Sequence[int], wires: Wires, taste: Taste, width: int) -> None:
        self.wires, self.taste, self.width = wires, taste, width
        self.window, self.start = Window(paulis, wires.qubits), 2 * wires.qubits
        self.codes = home_frame(wires.qubits)[None]
        self.homes = self.codes[0] != 0
        self.todo: NDArray[np.bool_] = np.zeros((1, 0), dtype=bool)
        self.clocks: Ints = np.zeros((1, wires.qubits), dtype=int)
        self.parents: Ints = np.zeros(1, dtype=int)
        self.last: Ints = np.full(1, _NO_MOVE)
        self.history: list[tuple[Ints, Ints, Ints, NDArray[np.bool_]]] = []
        counts = np.arange(max(len(paulis), self.start) + 2, dtype=np.float32)
        self.by_wait = (1 + counts / taste.patience) ** -taste.fading
        self.by_rank = 1 / (1 + counts * taste.focus)
        self.by_cost = taste.worth - taste.slope * taste.knee * np.log1p(counts / taste.knee)
        self.rise = -np.diff(self.by_cost)
        self.penalty = _Y_PENALTY * (wires.moves[:, 1::2] == Y).sum(axis=1)

    def look_ahead(self) -> None:
        """Drop the rotations that all have run, and fill the view."""
        if not len(self.window.waiting):
            return
        more = self.taste.view - int(self.todo.sum(axis=1).min())
        if 8 * more >= self.taste.view:
            keep, frames = np.flatnonzero(self.todo.any(axis=0)), self.codes[:, :, : self.start]
            new = self.window.advance(keep, more, frames)
            self.codes = np.concatenate([frames, self.codes[:, :, self.start + keep], new], axis=2)
            self.todo = np.hstack([self.todo[:, keep], np.ones_like(new[:, 0], dtype=bool)])

    def select(self) -> None:
        """Run the rotations that can run, and keep the best candidates."""
        costs = self.wires.costs(self.codes[:, :, self.start :])
        blocked = self.todo & (costs > 0)
        todo = blocked | (self.window.count_before(blocked) > 0)
        waits, left = self.window.count_before(todo), todo.sum(axis=1)
        weights = self.by_wait[waits] * self.by_rank[todo.cumsum(axis=1)] * todo
        values = (weights * self.by_cost[costs]).sum(axis=1, dtype=float) - left
        values -= self.taste.depth * self.clocks.max(axis=1)
        if self.taste.home:
            away = self.wires.costs(self.codes[:, :, : self.start], self.homes)
            values -= self.taste.home * away.sum(axis=1)
        if left.all():
            best = _best_distinct(values, self.width)
        else:
            best = _best_distinct(np.where(left, -np.inf, values), 1)
        ran = (self.todo ^ todo)[best]
        self.history.append((self.parents[best], self.last[best], self.window.rows, ran))
        self.codes, self.todo, self.clocks = self.codes[best], todo[best], self.clocks[best]
        self.costs, self.weights, self.values = costs[best], weights[best], values[best]
        self.ready = self.todo & (waits[best] == 0)

    def branch(self) -> None:
        """Replace the candidates by their most promising successors."""
        wires, taste, costs = self.wires, self.taste, self.costs
        view, each = self.codes[:, :, self.start :], np.arange(len(costs))[:, None]
        gain = self.weights * self.rise[costs - 1]
        gain[self.ready & (costs == 1)] += taste.bonus
        scores = wires.scores(view, gain, self.weights * self.rise[costs])
        if taste.home:
            flat = np.full((len(costs), self.start), taste.home, dtype=np.float32)
            scores += wires.scores(self.codes[:, :, : self.start], flat, flat, self.homes)
        # Each move must help one of the cheapest ready rotations, so the search cannot circle.
        due = np.where(self.ready, costs, 2 * self.start)
        targets = np.argsort(due, axis=1, kind="stable")[:, :_TARGETS]
        tied = (due[each, targets] == due[each, targets[:, :1]]).astype(np.float32)
        helps = wires.scores(view[each, :, targets].transpose(0, 2, 1), tied, 0 * tied)
        parents, moves = np.nonzero(helps > 0)
        late = self.clocks == self.clocks.max(axis=1, keepdims=True)
        deeper = late[parents, wires.moves[moves, 0]] | late[parents, wires.moves[moves, 2]]
        hopes = self.values[parents] + scores[parents, moves] - self.penalty[moves]
        best = _best_distinct(hopes - taste.depth * deeper, 2 * self.width)
        self.parents, self.last = parents[best], moves[best]
        self.codes, self.todo = self.codes[self.parents], self.todo[self.parents]
        self.clocks, made = self.clocks[self.parents], wires.moves[self.last]
        apply_moves(self.codes, made)
        touched = np.arange(len(made))[:, None], made[:, ::2]
        self.clocks[touched] = self.clocks[touched].max(axis=1, keepdims=True) + 1

    def best_path(self) -> list[tuple[int, Ints]]:
        """List the best candidate's moves, each with the rotations that run after it."""
        path, at = [], 0
        for parents, moves, rows, ran in reversed(self.history):
            path.append((int(moves[at]), rows[ran[at]]))
            at = parents[at]
        return path[::-1]
