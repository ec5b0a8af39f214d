"""Route stretches of a circuit so that every qubit ends where it began."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import rustworkx as rx
from qiskit.circuit import (
    Barrier,
    BreakLoopOp,
    CircuitInstruction,
    ContinueLoopOp,
    ControlFlowOp,
    QuantumCircuit,
    Qubit,
)
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import BarrierBeforeFinalMeasurements, SabreSwap

from .._circuits import TEMPORARY
from .._qiskit import append_unchecked
from ._device import Device, Edge, edge

# The label of a barrier that marks the own qubits of a box while it is widened.
EXTENT = "controlize.extent"


class Router:
    """Routes circuits on all physical qubits of a device, over its live edges."""

    def __init__(self, device: Device, seed: int | None, trials: int) -> None:
        self._device, self._seed, self._trials = device, seed or 0, trials
        self._coupling = CouplingMap()
        for qubit in range(device.size):
            self._coupling.add_physical_qubit(qubit)
        for a, b in device.costs:
            self._coupling.add_edge(a, b)
            self._coupling.add_edge(b, a)

    def fits(self, circuit: QuantumCircuit, places: Sequence[int] | None = None) -> bool:
        """Tell whether a circuit on these physical qubits needs no routing."""
        where = dict(zip(circuit.qubits, places or range(circuit.num_qubits), strict=True))
        live = self._device.costs
        for instruction in circuit.data:
            at = [where[qubit] for qubit in instruction.qubits]
            if instruction.is_control_flow():
                if not all(self.fits(body, at) for body in instruction.operation.blocks):
                    return False
            elif len(at) == 2 and instruction.name != "barrier" and edge(*at) not in live:
                return False
        return True

    def route(self, circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[int]]:
        """Return the routed circuit, and where each qubit ends."""
        if self.fits(circuit):
            return circuit, list(range(circuit.num_qubits))
        sabre = SabreSwap(self._coupling, "decay", seed=self._seed, trials=self._trials)
        dag = BarrierBeforeFinalMeasurements(TEMPORARY).run(circuit_to_dag(circuit))
        routed = dag_to_circuit(sabre.run(dag), copy_operations=False)
        final = sabre.property_set["final_layout"]
        return routed, [final[qubit] for qubit in circuit.qubits]

    def route_home(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return the routed circuit, followed by the swaps that bring every qubit back."""
        routed, places = self.route(circuit)
        for pair in self.swaps(dict(zip(places, range(len(places)), strict=True))):
            routed.swap(*pair)
        return routed

    def swaps(self, moves: Mapping[int, int]) -> list[Edge]:
        """List swaps that take the qubit at each key to its value. Others may end anywhere."""
        swaps: list[Edge] = []
        moving = {start for start, end in moves.items() if start != end}
        while moving:
            region = self._device.region(min(moving))
            moving -= set(region)
            graph = self._device.graph.subgraph(region)
            node = {qubit: index for index, qubit in enumerate(graph.nodes())}
            tokens = {node[start]: node[end] for start, end in moves.items() if start in node}
            swaps += (
                (graph[a], graph[b])
                for a, b in rx.graph_token_swapper(graph, tokens, seed=self._seed)
            )
        return swaps

    def route_around(
        self,
        circuit: QuantumCircuit,
        is_anchor: Callable[[CircuitInstruction], bool],
        outermost: bool = True,
    ) -> tuple[QuantumCircuit, list[int]]:
        """Route a circuit with every qubit at home at each anchor. Return where they end.

        Control flow that holds an anchor is widened to all qubits.
        """

        def holds(instruction: CircuitInstruction) -> bool:
            if not instruction.is_control_flow():
                return is_anchor(instruction) or (not outermost and instruction.name in _JUMPS)
            return any(holds(inner) for body in instruction.operation.blocks for inner in body.data)

        result = circuit.copy_empty_like()
        stretch = circuit.copy_empty_like(vars_mode="captures")
        for instruction in circuit.data:
            if instruction.is_standard_gate() or not holds(instruction):
                append_unchecked(stretch, instruction)
                continue
            _extend(result, self.route_home(stretch))
            stretch.clear()
            operation = instruction.operation
            if isinstance(operation, ControlFlowOp):
                bodies = (_widened(body, instruction, circuit) for body in operation.blocks)
                routed = [self.route_around(body, is_anchor, False)[0] for body in bodies]
                if operation.name == "box":
                    extent = Barrier(operation.num_qubits, EXTENT)
                    routed[0].data.insert(0, CircuitInstruction(extent, instruction.qubits))
                instruction = instruction.replace(operation.replace_blocks(routed), circuit.qubits)
            elif operation.name in _JUMPS:
                jump = _JUMPS[operation.name](circuit.num_qubits, operation.num_clbits)
                instruction = instruction.replace(jump, circuit.qubits)
            append_unchecked(result, instruction)
        last, places = self.route(stretch) if outermost else (self.route_home(stretch), [])
        _extend(result, last)
        return result, places


_JUMPS = {"break_loop": BreakLoopOp, "continue_loop": ContinueLoopOp}


def _extend(circuit: QuantumCircuit, more: QuantumCircuit) -> None:
    for instruction in more.data:
        append_unchecked(circuit, instruction)


def _empty_like(body: QuantumCircuit, qubits: Sequence[Qubit]) -> QuantumCircuit:
    """Return an empty control-flow body on other qubits, with the same phase and classical data."""
    empty = QuantumCircuit(list(qubits), body.clbits, *body.cregs, global_phase=body.global_phase)
    for variable in body.iter_captures():
        empty.add_capture(variable)
    for variable in body.iter_input_vars():
        empty.add_input(variable)
    for variable in body.iter_declared_vars():
        empty.add_uninitialized_var(variable)
    for stretch in body.iter_declared_stretches():
        empty.add_stretch(stretch)
    return empty


def _widened(
    body: QuantumCircuit, holder: CircuitInstruction, outer: QuantumCircuit
) -> QuantumCircuit:
    """Return a control-flow body on all qubits of the circuit around it."""
    wide = _empty_like(body, outer.qubits)
    wide.add_register(*outer.qregs)
    where = dict(zip(body.qubits, holder.qubits, strict=True))
    for instruction in body.data:
        append_unchecked(
            wide, instruction.replace(qubits=[where[qubit] for qubit in instruction.qubits])
        )
    return wide


def narrowed(box: CircuitInstruction) -> CircuitInstruction:
    """Return a widened box on its own qubits and those that routing has used.

    Qiskit contracts other control flow but never a box, whose idle qubits are part of its meaning.
    """
    (body,) = box.operation.blocks
    if not body.data or body.data[0].label != EXTENT:
        return box
    own = body.data[0].qubits
    used = {qubit for item in body.data if item.label != TEMPORARY for qubit in item.qubits}
    qubits = [*own, *(qubit for qubit in body.qubits if qubit in used and qubit not in own)]
    narrow = _empty_like(body, qubits)
    for item in body.data[1:]:
        if item.label != TEMPORARY:
            append_unchecked(narrow, item)
    return box.replace(box.operation.replace_blocks([narrow]), qubits)
