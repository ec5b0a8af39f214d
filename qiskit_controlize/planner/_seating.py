"""Seat the gates that were built as Pauli networks, and weigh what pinning costs the rest."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import rustworkx as rx

from ..hardware import Device, FanOut, Load, Request, edge, embed, place, usable
from ._decision import Decision, GateDecision
from ._job import Outline, PlanningOptions, Use

# The share of its price that pinning saves a gate: much with a network or copies, and else little.
_SAVED_BY_SEATS, _SAVED_BY_TREE = 0.5, 0.1
_SWAP = 3


def with_networks_pinned(
    outline: Outline, options: PlanningOptions, gates: list[GateDecision]
) -> Decision | None:
    """Lay the circuit out for its largest network. Return None if it has none, or that fails."""
    if options.device is None or (outline.layout is None and options.lay_out is not None):
        return None
    shaped = [(use, gate) for use, gate in zip(outline.uses, gates, strict=True) if gate.shape]
    if not shaped or (outline.layout is None and outline.width > len(options.device.region())):
        return None
    device = usable(options.device, outline.width, outline.links, outline.layout)
    main, largest = max(shaped, key=lambda pair: pair[1].price)
    shape = Counter(edge(*pair) for pair in largest.shape or ())
    request = Request((), main.qubits, Load(shape, 0))
    layout = outline.layout or place(
        device, outline.width, [request], outline.links, fanout="tree", must_fit=True
    )
    if layout is None:
        return None

    def pinned(use: Use, gate: GateDecision) -> GateDecision:
        if not gate.shape:
            return gate
        homes = tuple(layout[qubit] for qubit in use.qubits)
        # A network under another control, as in phase estimation, takes the seats of the largest.
        for seats in (connected_seats(device, homes), tuple(layout[q] for q in main.qubits)):
            if len(seats) == len(homes) and all(
                edge(seats[a], seats[b]) in device.costs for a, b in gate.shape
            ):
                break
        else:
            near = embed(
                device, sorted(edge(*pair) for pair in gate.shape), device.region(homes[0]), homes
            )
            if near is None:
                return gate
            seats = tuple(near[qubit] for qubit in range(len(homes)))
        count = gate.spec.controls
        setting = replace(gate.settled, fanout=FanOut(seats[:count], seats[count:], device=device))
        return GateDecision(gate.spec, setting, True, gate.price, None if seats == homes else homes)

    return Decision(list(map(pinned, outline.uses, gates)), device, layout)


def connected_seats(device: Device, homes: Sequence[int]) -> tuple[int, ...]:
    """Keep the largest connected piece of some qubits, and move each other one to its side."""
    among = device.graph.subgraph(list(homes))
    pieces = ({among[node] for node in piece} for piece in rx.connected_components(among))
    taken = max(sorted(pieces, key=min), key=len)
    seats = {home: home for home in taken}
    for home in sorted(set(homes) - taken):
        free = [spot for spot in device.neighbours(taken) if spot not in taken]
        if not free or device.distances[home][free[0]] >= device.size:
            return tuple(homes)
        seats[home] = min(sorted(free), key=device.distances[home].__getitem__)
        taken = taken | {seats[home]}
    return tuple(seats[home] for home in homes)


def burdens_the_rest(decision: Decision, outline: Outline) -> bool:
    """Tell whether the swaps around the pinned gates cost more than pinning them saves."""
    device, layout = decision.device, decision.layout
    assert device is not None
    assert layout is not None
    swaps = 0.0
    if outline.layout is None:  # Qiskit would have laid the circuit out for its other gates too
        for (a, b), count in outline.rest.items():
            swaps += count * min(device.distances[layout[a]][layout[b]] - 1, 2)
    for gate in decision.gates:
        seats = (*gate.setting.fanout.controls, *gate.setting.fanout.system)
        swaps += 2 * sum(
            device.distances[a][b] for a, b in zip(gate.homes or (), seats, strict=False)
        )
    saved = (
        gate.price
        * (_SAVED_BY_SEATS if gate.shape or gate.setting.fanout.copies else _SAVED_BY_TREE)
        for gate in decision.gates
        if gate.pinned
    )
    return swaps > 0 and _SWAP * swaps > sum(saved)
