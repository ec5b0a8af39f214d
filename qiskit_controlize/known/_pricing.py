"""Judge a candidate program by the circuit that it gives."""

from __future__ import annotations

from dataclasses import replace

from qiskit.circuit import ParameterExpression, QuantumCircuit

from ..recipes import Setting
from ..synthesis import EXACT, Lowering, Program, assemble, fuse, off_clifford, two_qubit_cost

# A stand-in for the time lets blocks fuse while they are judged, and keeps the choice the same
# whether the true time is bound before or after.
PROBE_TIME = 0.37

_SHARED_SWAPS = 3
# On a Clifford+T target a T gate costs about ten CX gates, and a rotation takes about 100 T gates.
_T_GATE, _ROTATION = 10, 1000


def price_of(programs: list[Program], setting: Setting) -> float:
    """Build programs, and judge the circuit."""
    fanout, lower = setting.fanout, Lowering()
    width = fanout.device.size if fanout.device else None
    state = (1 << len(fanout.controls)) - 1
    wiring = replace(fanout, dynamic=False)
    circuit = lower(assemble(programs, wiring, state, width))
    if not setting.counts_t:
        return _two_qubit_price(fuse(circuit)[0], setting)
    angles = (angle for item in circuit.data for angle in item.params)
    rotations = sum(
        isinstance(a, ParameterExpression) or off_clifford(2 * a) > EXACT for a in angles
    )
    counts = circuit.count_ops()
    t_gates = counts.get("t", 0) + counts.get("tdg", 0)
    # A controlled rotation is two.
    rotations += sum(counts.get(name, 0) for name in ("crx", "cry", "crz", "cp"))
    return _two_qubit_price(circuit, setting) + _T_GATE * t_gates + _ROTATION * rotations


def _two_qubit_price(circuit: QuantumCircuit, setting: Setting) -> float:
    fanout = setting.fanout
    if setting.price is not None:
        return setting.price(circuit)
    cost = float(two_qubit_cost(circuit))
    if fanout.device is not None:
        # A gate off the device's edges takes swaps, which the next gates partly share.
        for instruction in circuit.data:
            if len(instruction.qubits) == 2:
                a, b = (circuit.find_bit(qubit).index for qubit in instruction.qubits)
                cost += 3 * min(fanout.device.distances[a][b] - 1, _SHARED_SWAPS)
    return cost
