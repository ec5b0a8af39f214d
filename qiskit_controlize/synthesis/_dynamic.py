"""Spread and gather copies of the control by measurement and feed-forward.

The circuits keep to IBM's limits: only ``if``, never nested, no measurement inside, and at most
32 bits in a register or a condition.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce

import rustworkx as rx
from qiskit.circuit import ClassicalRegister, Clbit, QuantumCircuit
from qiskit.circuit.classical import expr

from ..hardware import Device, Edge, FanOut, Forest
from ._layer import append_layer

COPIES_REGISTER = "control_copies"
OPERAND_BITS = 32
_NEAR = 8


def spread(circuit: QuantumCircuit, fanout: FanOut) -> None:
    """Copy the control onto qubits that start in |0⟩.

    Half of the copies start in |+⟩. Each of the others measures the parity between one of those
    and an earlier one, which tells whether to flip it, and is then filled by a nearby CX.
    """
    assert fanout.device is not None
    distances = fanout.device.distances
    root, *left = _holders(fanout)
    bits = _bits(circuit, left)
    chains: dict[int, list[Clbit]] = {root: []}
    checks, fills = [], []
    while left:
        _, meter, head = min((distances[m][h], m, h) for m in left for h in chains)
        left.remove(meter)
        fresh = min(left, key=distances[meter].__getitem__, default=None)
        if fresh is None or distances[meter][fresh] > _NEAR:
            fills.append((head, meter))
            continue
        left.remove(fresh)
        chains[fresh] = [*chains[head], bits[meter]]
        circuit.h(fresh)
        checks += [(head, meter), (fresh, meter)]
        fills.append((fresh, meter))
    _remote_cx(circuit, fanout.device, checks)
    meters = [meter for _, meter in checks[::2]]
    for meter in meters:
        circuit.measure(meter, bits[meter])
    for qubit, chain in [*chains.items(), *((meter, [bits[meter]]) for meter in meters)]:
        _if_odd(circuit, chain, circuit.x, qubit)
    _remote_cx(circuit, fanout.device, fills)


def gather(circuit: QuantumCircuit, fanout: FanOut) -> None:
    """Measure the copies in the X basis, mend the control's sign, and leave them in |0⟩."""
    root, *copies = _holders(fanout)
    bits = _bits(circuit, copies)
    for copy in copies:
        circuit.h(copy)
        circuit.measure(copy, bits[copy])
    for copy in copies:
        _if_odd(circuit, [bits[copy]], circuit.x, copy)
    _if_odd(circuit, list(bits.values()), circuit.z, root)


def _holders(fanout: FanOut) -> tuple[int, ...]:
    return fanout.controls + fanout.copies if len(fanout.controls) == 1 else fanout.copies


def _bits(circuit: QuantumCircuit, qubits: Sequence[int]) -> dict[int, Clbit]:
    while (missing := len(qubits) - circuit.num_clbits) > 0:
        name = f"{COPIES_REGISTER}{len(circuit.cregs)}"
        circuit.add_register(ClassicalRegister(min(missing, OPERAND_BITS), name))
    return dict(zip(qubits, circuit.clbits, strict=False))


def _if_odd(
    circuit: QuantumCircuit, bits: Sequence[Clbit], gate: Callable[[int], object], qubit: int
) -> None:
    for start in range(0, len(bits), OPERAND_BITS):
        chunk = bits[start : start + OPERAND_BITS]
        with circuit.if_test(reduce(expr.bit_xor, chunk) if chunk[1:] else (chunk[0], 1)):
            gate(qubit)


def _remote_cx(circuit: QuantumCircuit, device: Device, pairs: Sequence[Edge]) -> None:
    """Apply commuting CX gates along shortest paths, in rounds of paths that do not meet."""
    paths = [
        list(rx.dijkstra_shortest_paths(device.graph, a, b, lambda cost: cost + device.typical)[b])
        for a, b in pairs
    ]
    meeting: rx.PyGraph = rx.PyGraph()
    meeting.add_nodes_from(paths)
    meeting.add_edges_from_no_data(
        [(i, j) for i, path in enumerate(paths) for j in range(i) if set(path) & set(paths[j])]
    )
    rounds = rx.graph_greedy_color(meeting)
    for index in sorted(range(len(paths)), key=rounds.__getitem__):
        path = paths[index]
        append_layer(circuit, Forest(dict(zip(path[1:], path, strict=False))), {path[-1]: 1})
