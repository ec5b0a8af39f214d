"""Judge a candidate program by the circuit that it gives."""

from __future__ import annotations

from dataclasses import replace

from ..recipes import Setting
from ..synthesis import Lowering, Program, assemble, fuse, two_qubit_cost

_SHARED_SWAPS = 3


def price_of(programs: list[Program], setting: Setting) -> float:
    """Build programs, and judge the circuit."""
    fanout, lower = setting.fanout, Lowering()
    width = fanout.device.size if fanout.device else None
    state = (1 << len(fanout.controls)) - 1
    wiring = replace(fanout, dynamic=False)
    circuit, _ = fuse(lower(assemble(programs, wiring, state, width)))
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
