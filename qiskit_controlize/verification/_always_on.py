"""Let a device's Hamiltonian act for the whole of a circuit, while the gates run too."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

from qiskit.circuit import Barrier, CircuitInstruction, QuantumCircuit, Qubit
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import Target, TranspilerError
from qiskit.transpiler.passes import ALAPScheduleAnalysis

from .._errors import ControlizeError
from .._qiskit import append_unchecked
from ..recipes import IDLE_LABEL

# The middle and the end of an instruction's time, in ticks of the device's clock, and itself.
_Event = tuple[float, float, CircuitInstruction]
_Box = tuple[Qubit, ...]


def timed_target(device: Any) -> Target:
    """Return the target of a device that has a clock, or refuse it."""
    target = getattr(device, "target", device)
    if not isinstance(target, Target) or not target.dt:
        raise ControlizeError(
            "during_gates must be a backend or a Target with a clock dt and gate durations, got "
            f"{device!r:.80}. Pass the backend that the circuit is transpiled for."
        )
    return target


def fill_throughout(
    circuit: QuantumCircuit, content: Callable[[float, int], QuantumCircuit], target: Target
) -> QuantumCircuit:
    """Put an evolution on an idle box's qubits into every stretch between two of their gates.

    ``content`` gives that evolution for a time in the box's unit, and a width.
    """
    events = _events(circuit, target)
    rates = _units_per_tick(circuit)
    end = _last_tick(events)
    reached = dict.fromkeys(rates, 0.0)
    box_of = {qubit: box for box in rates for qubit in box}
    result = circuit.copy_empty_like()

    def advance(box: _Box, tick: float) -> None:
        if (ticks := min(tick, end) - reached[box]) > 0:
            result.compose(content(ticks * rates[box], len(box)), box, inplace=True)
            reached[box] += ticks

    for tick, _, item in events:
        if item.name not in ("barrier", "delay"):
            touched = [box_of[qubit] for qubit in item.qubits if qubit in box_of]
            for box in rates if tick > end else touched:
                advance(box, tick)
        elif _opens_slice(item):
            item = item.replace(Barrier(len(item.qubits)))
        append_unchecked(result, item)
    for box in rates:
        advance(box, end)
    return result


def _events(circuit: QuantumCircuit, target: Target) -> list[_Event]:
    """List the instructions by the middle of their time, each as late as it can be."""
    if circuit.has_control_flow_op():
        raise ControlizeError(
            "during_gates needs a circuit of fixed timing, and this one has control flow. "
            "Use fanout='tree' or 'copies'."
        )
    dag, durations = circuit_to_dag(circuit, copy_operations=False), target.durations()
    scheduler, events = ALAPScheduleAnalysis(target=target), []
    scheduler.property_set["time_unit"] = "dt"
    try:
        lengths = {
            node: durations.get(node.op, [dag.find_bit(qubit).index for qubit in node.qargs])
            for node in dag.topological_op_nodes()
        }
        scheduler.run(dag)
    except TranspilerError as error:
        raise ControlizeError(
            f"during_gates cannot time this circuit: {error.message} It must hold idle boxes and "
            "no opaque ones, and be transpiled for that backend."
        ) from None
    for node, length in lengths.items():
        start = scheduler.property_set["node_start_time"][node]
        item = CircuitInstruction(node.op, node.qargs, node.cargs)
        events.append((start + length / 2, start + length, item))
    # The sort is stable, so gates that take no time keep their order.
    return sorted(events, key=lambda event: event[0])


def _last_tick(events: list[_Event]) -> float:
    """Return when H stops: as the final measurements begin, whatever runs beside them."""
    finals: dict[Qubit, float] = {}
    in_slice: set[Qubit] = set()
    last_slice = 0.0
    for middle, stop, item in events:
        if item.name == "barrier":
            in_slice = (in_slice.union if _opens_slice(item) else in_slice.difference)(item.qubits)
        elif item.name == "measure":
            finals[item.qubits[0]] = 2 * middle - stop
        elif item.name != "delay":
            finals = {qubit: start for qubit, start in finals.items() if qubit not in item.qubits}
        elif item.qubits[0] in in_slice:
            last_slice = max(last_slice, stop)
    return max(last_slice, *(finals.values() or (stop for _, stop, _ in events)))


def _opens_slice(item: CircuitInstruction) -> bool:
    return item.name == "barrier" and (item.label or "").startswith(IDLE_LABEL)


def _units_per_tick(circuit: QuantumCircuit) -> dict[_Box, float]:
    """Find the qubits of each idle box, and read its unit of time from one of its slices."""
    rates: dict[_Box, float] = {}
    opened: dict[Qubit, tuple[_Box, float]] = {}
    for item in circuit.data:
        if _opens_slice(item):
            opened[item.qubits[0]] = item.qubits, float(item.label.removeprefix(IDLE_LABEL))
        elif item.name == "delay" and item.qubits[0] in opened:
            box, time = opened.pop(item.qubits[0])
            if time and item.operation.unit == "dt":
                rates.setdefault(box, time / item.params[0])
    if not rates:
        raise ControlizeError(
            "during_gates needs an idle box whose delays are on the device's clock, and the "
            "circuit holds none. Transpile one with generate_controlize_pass_manager."
        )
    if any(set(first) & set(second) for first, second in itertools.combinations(rates, 2)):
        raise ControlizeError(
            "Two idle boxes share qubits but do not have the same ones in the same order, so no "
            "one Hamiltonian acts on them throughout. Leave during_gates out."
        )
    return rates
