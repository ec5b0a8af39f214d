"""Pin the gates that were built as Pauli networks, on qubits that have their shape."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from ..hardware import FanOut, Load, Request, edge, embed, place, usable
from ._decision import Decision, GateDecision
from ._job import Outline, PlanningOptions, Use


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
        for seats in (homes, tuple(layout[qubit] for qubit in main.qubits)):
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
