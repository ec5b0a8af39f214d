"""Cover a list of rotations by forward and backward passes through one sweep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

# Passes may hold this many slots for each rotation before one long sweep is preferred.
_MOST_SLOTS = 3


class Pass(NamedTuple):
    """One run through a sweep. ``filled`` maps places in the sweep to places in the list."""

    forward: bool
    filled: dict[int, int]


def cover(paulis: Sequence[int]) -> tuple[list[int], list[Pass]]:
    """Return a sweep, and passes through it that meet the Paulis in their order.

    The sweep is the start of the list, up to where the last new term appears. Each pass takes the
    direction that gets further. A list that does not repeat in this way is one long sweep.
    """
    firsts = {pauli: index for index, pauli in reversed(list(enumerate(paulis)))}
    sweep = list(paulis[: max(firsts.values(), default=-1) + 1])
    passes: list[Pass] = []
    done = 0
    while done < len(paulis):
        turned = not passes or not passes[-1].forward
        tries = (_follow(paulis, done, sweep, forward) for forward in (turned, not turned))
        passes.append(max(tries, key=lambda run: len(run.filled)))
        done += len(passes[-1].filled)
        if len(passes) * len(sweep) > _MOST_SLOTS * len(paulis):
            return list(paulis), [Pass(True, {index: index for index in range(len(paulis))})]
    return sweep, passes


def _follow(paulis: Sequence[int], start: int, sweep: list[int], forward: bool) -> Pass:
    filled: dict[int, int] = {}
    for place in range(len(sweep))[:: 1 if forward else -1]:
        if (index := start + len(filled)) < len(paulis) and paulis[index] == sweep[place]:
            filled[place] = index
    return Pass(forward, filled)
