"""Choose the physical qubits of a circuit whose gates may be pinned."""

from __future__ import annotations

from qiskit.circuit import QuantumCircuit

from ..hardware import Device, place, usable
from ._job import Outline, PlanningOptions


def choose_layout(
    outline: Outline, options: PlanningOptions
) -> tuple[Device | None, list[int] | None]:
    """Return the device with the edges that may be used, and the layout, or None to pin nothing."""
    device, width, layout = options.device, outline.width, outline.layout
    if device is None or not options.pins or not outline.uses:
        return None, None
    requests = [use.request for use in outline.uses]
    needed = [use.request for use in outline.uses if options.must_pin(use.spec)]
    if layout is None and not needed and (options.lay_out or width > len(device.region())):
        return None, None
    if layout is None and options.lay_out is not None:
        layout = options.lay_out(_skeleton(outline))
    device = usable(device, width, outline.links, layout)
    fanout = options.fanout if options.clean else "tree"
    if layout is None and len(needed) < len(requests):
        layout = place(device, width, requests, outline.links, fanout=fanout, must_fit=True)
    if layout is None and needed:
        layout = place(device, width, needed, outline.links, fanout=fanout)
    return device, layout


def _skeleton(outline: Outline) -> QuantumCircuit:
    """Return a circuit with a gate on each pair that interacts, for a layout method to go by."""
    circuit = QuantumCircuit(outline.width)
    for pair in sorted({*outline.links, *(e for use in outline.uses for e in use.request.edges)}):
        circuit.cz(*pair)
    return circuit
