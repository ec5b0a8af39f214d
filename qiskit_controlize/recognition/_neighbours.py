"""Gather the gates under one set of controls that are neighbours in a circuit."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

from ..formulas import angle_of
from ..reading import (
    Controlled,
    Controls,
    Step,
    Turn,
    inverse_of,
    quarter_turns,
    standard_steps,
    standard_under,
)
from ._brackets import cancelling_groups, is_clifford, may_cancel
from ._items import Item
from ._wrappers import ROTATIONS

_SEEDS = ROTATIONS | {"cp", "cu1"}
# How far to look past the last controlled gate, in gates and in gates a qubit.
_LOOK_AHEAD, _LOOK_AHEAD_PER_QUBIT = 200, 8


@dataclass(frozen=True)
class Run:
    """Neighbours, and what stands around them in the part of the circuit that they span.

    Attributes:
        span: The part of the list that ``before``, ``members`` and ``after`` replace.
        controlled: The members, less ``leftover`` and ``phase``.
        leftover: Uncontrolled members that do not cancel. They come after the controlled part.
        phase: The global phase that the other uncontrolled members leave.
    """

    span: slice
    members: list[Item]
    controlled: Controlled
    before: Sequence[Item] = ()
    after: Sequence[Item] = ()
    leftover: Sequence[Item] = ()
    phase: float = 0.0

    @property
    def is_worth_pricing(self) -> bool:
        """Whether it is more than one rotation on each qubit, as in a QFT, which cannot gain."""
        if not all(item.is_basic for item in self.members):
            return True
        targets = [
            q for item in self.members for q in item.qubits if q not in self.controlled.controls
        ]
        return len(set(targets)) < len(targets)

    @property
    def shape(self) -> Hashable | None:
        """What a run of standard gates shares with all that cost as much, or None for any other."""
        if not all(item.standard for item in self.members):
            return None
        places = {qubit: place for place, qubit in enumerate(self.controlled.controls)}
        return tuple(
            (
                item.name,
                *(places.setdefault(qubit, len(places)) for qubit in item.qubits),
                *(quarter_turns(angle_of(value)) for value in item.instruction.params),
            )
            for item in self.members
        )


def seed_controls(item: Item) -> Controls | None:
    """Return the controls of a gate that can start a run."""
    if item.tried:
        return None
    if item.controlled is not None:
        return item.controlled.controls
    return {item.qubits[0]: 1} if item.standard and item.name in _SEEDS else None


def run_from(items: Sequence[Item], start: int, controls: Controls, width: int) -> Run | None:
    """Return the longest run that holds the item at ``start``, unless that is one standard gate."""
    reach, seed = _LOOK_AHEAD + _LOOK_AHEAD_PER_QUBIT * width, items[start]
    while True:
        under: dict[Item, list[Step]] = {}
        later, early, late, end = _look_ahead(items, start, controls, reach, under)
        if len(under) < 2:
            return (
                Run(slice(start, start + 1), [seed], seed.controlled) if seed.controlled else None
            )
        span = slice(max(start - reach, 0), end)
        gathered = _look_back([*items[span.start : start], *early], controls, under) + later
        loose, phase = _loose(gathered, under)
        _, rest = _free_end(gathered, loose)
        trailing, rest = _free_end(rest[::-1], loose)
        members, leftover = rest[::-1], [item for item in rest[::-1] if item in loose]
        # Pulled through an entangling gate, the terms would grow. So the run must end there.
        walls = [item for item in leftover if item.qubits[1:] or not is_clifford(item)]
        if not walls:
            break
        for item in walls:
            item.wall = True
    steps = [step for item in members for step in (under[item] if item in under else _steps(item))]
    steps += inverse_of([step for item in leftover for step in _steps(item)])
    sure = all(item.controlled and item.controlled.sure for item in members)
    inside, late = set(members), late | set(trailing)
    others = [item for item in items[span] if item not in inside]
    return Run(
        span,
        members,
        Controlled(controls, [*steps, Turn(0, phase)], sure=sure),
        [item for item in others if item not in late],
        [item for item in others if item in late],
        leftover,
        phase,
    )


def _steps(item: Item) -> list[Step]:
    return standard_steps(item.name, item.instruction.params, item.qubits)


def _joins(item: Item, controls: Controls, under: dict[Item, list[Step]]) -> bool:
    """Tell whether an item can be a member. If it is a controlled one, enter it in ``under``."""
    if item.wall:
        return False
    if controls.keys().isdisjoint(item.qubits):
        return may_cancel(item)
    steps = standard_under(item.instruction, item.qubits, controls) if item.standard else None
    if item.controlled is not None and item.controlled.controls == controls:
        steps = item.controlled.steps if item.controlled.is_plain else None
    if steps is not None:
        under[item] = steps
    return steps is not None


def _look_ahead(
    items: Sequence[Item], start: int, controls: Controls, reach: int, under: dict[Item, list[Step]]
) -> tuple[list[Item], list[Item], set[Item], int]:
    """Sort what follows into members, what may go before them and what must go after.

    Also return the position past the last member.
    """
    members: list[Item] = []
    early: list[tuple[int, Item]] = []
    late: set[Item] = set()
    reached, closed = set(controls), set[int]()
    last = end = start
    for index in range(start, len(items)):
        item = items[index]
        if index > last + reach or (len(under) < 2 and not closed.isdisjoint(controls)):
            break
        # Whatever may touch classical data stays behind, and so keeps its order.
        free = closed.isdisjoint(item.qubits) and item.is_gate
        if free and reached.isdisjoint(item.qubits):
            early.append((index, item))
        elif free and _joins(item, controls, under):
            members.append(item)
            reached.update(item.qubits)
            last, end = index if item in under else last, index + 1
        else:
            late.add(item)
            closed.update(item.qubits)
    return members, [item for index, item in early if index < end], late, end


def _look_back(
    items: Sequence[Item], controls: Controls, under: dict[Item, list[Step]]
) -> list[Item]:
    """Return the members among the gates that come before the first rotation."""
    members, closed = [], set[int]()
    for item in reversed(items):
        if closed.isdisjoint(item.qubits) and item.standard and _joins(item, controls, under):
            members.append(item)
        else:
            closed.update(item.qubits)
    return members[::-1]


def _loose(items: Sequence[Item], under: Collection[Item]) -> tuple[set[Item], float]:
    """Return the uncontrolled gates that the run does not cancel, and the phase of those it does.

    Brackets around the whole run are left out of it: they may prepare a state and undo it.
    """
    loose = {item for item in items if item not in under}
    outside = {*_free_end(items, loose)[0], *_free_end(items[::-1], loose)[0]}
    phase = 0.0
    for group, turn in cancelling_groups([item for item in items if item in loose]):
        if not outside.issuperset(group):
            loose.difference_update(group)
            phase += turn
    return loose, math.remainder(phase, 2 * math.pi)


def _free_end(items: Sequence[Item], loose: Collection[Item]) -> tuple[list[Item], list[Item]]:
    """Split off the loose gates that nothing else precedes."""
    free, rest, held = [], [], set[int]()
    for item in items:
        if item in loose and held.isdisjoint(item.qubits):
            free.append(item)
        else:
            rest.append(item)
            held.update(item.qubits)
    return free, rest
