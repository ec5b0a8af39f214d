"""Join the passes through searched sweeps into one network."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from ._closing import closing
from ._network import Loop, Operation, Rotation
from ._request import Leg, Sweep
from ._steps import Slot, Step, backwards
from ._tidying import packed, without_pairs
from ._wires import Wires

# The frame at the end of a sweep's network is named by that sweep. The empty one names the start.
Gap = tuple[Sweep, Sweep]


def gaps_of(legs: Sequence[Leg]) -> list[Gap]:
    """Pair the frames on both sides of each joint: before each pass, and after the last."""
    ends = [(), *(leg.sweep if leg.forward else () for leg in legs)]
    starts = [*(() if leg.forward else leg.sweep for leg in legs), ()]
    return list(zip(ends, starts, strict=True))


def join(
    legs: Sequence[Leg], found: Mapping[Sweep, Sequence[Step]], wires: Wires
) -> tuple[list[Operation], list[Loop]]:
    """Return the operations of all passes, with a bridge wherever two frames differ."""
    gaps = gaps_of(legs)
    bridges: dict[Gap, list[Step]] = {}
    loops: list[Loop] = []
    crossings = Counter(gap for gap in gaps if gap[0] != gap[1])
    for (end, start), count in crossings.items():
        if (end, start) not in bridges:
            detour = [*backwards(found.get(start, ())), *found.get(end, ())]
            bridge = closing(detour, wires)
            bridges[end, start], bridges[start, end] = bridge, backwards(bridge)
            loops.append((detour + bridge, count - crossings[start, end]))

    def operations() -> Iterator[Operation]:
        for gap, leg in zip(gaps, [*legs, None], strict=True):
            yield from (step for step in bridges.get(gap, ()) if not isinstance(step, Slot))
            if leg is not None:
                yield from _filled(leg, found[leg.sweep])

    return packed(without_pairs(operations(), wires.qubits), wires.qubits), loops


def _filled(leg: Leg, steps: Sequence[Step]) -> Iterator[Operation]:
    for step in steps if leg.forward else backwards(steps):
        if not isinstance(step, Slot):
            yield step
        elif step.row in leg.filled:
            angle, factor = leg.filled[step.row]
            yield Rotation(angle, step.sign * factor, step.qubit, step.axis)
