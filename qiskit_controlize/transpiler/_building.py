"""The passes that build pinned gates where they stand, and put them into the circuit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from qiskit.circuit import ClassicalRegister, Operation, QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Layout, TransformationPass
from qiskit.transpiler.passes import ContractIdleWiresInControlFlow
from qiskit.transpiler.passes.utils import control_flow

from .._errors import ControlizeError
from ..synthesis._dynamic import OPERAND_BITS, REGISTER
from ..synthesis._placement import usable
from ._blocks import BlockBuilder, Shelf
from ._find import rewrite
from ._job import KEY, Step
from ._routing import Router, narrowed
from ._shield import LABEL


class BuildBlocks(Step):
    """Route what lies between the pinned gates, and build each of them where it stands."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the routed circuit, with each placeholder as wide as its block."""
        job, config = self.property_set[KEY], self._config
        circuit, device = dag_to_circuit(dag, copy_operations=False), self._expander.device
        router, spare = None, set()
        if device is not None:
            layout, indices = (
                self.property_set["layout"],
                self.property_set["original_qubit_indices"],
            )
            inputs = self.property_set["num_input_qubits"]
            occupied = [layout[qubit] for qubit, index in indices.items() if index < inputs]
            device = job.device or usable(device, inputs, job.links, occupied)
            if config.qubits_initially_zero:
                spare = set(range(device.size)) - set(occupied)
                if self._fanout != "auto":
                    spare |= {dag.find_bit(q).index for q in dag.idle_wires() if q in dag.qubits}
            router = Router(device, config.seed_transpiler, 4 + 4 * (self._expander.level or 0))
            circuit, places = router.route_around(circuit, lambda i: job.gates.get(i) is not None)
            self.property_set["final_layout"] = Layout(dict(zip(dag.qubits, places, strict=True)))
        builder = BlockBuilder(self._expander, device, router, spare, self._fanout, job.opaque)
        built = circuit_to_dag(self._build(circuit, builder), copy_operations=False)
        return ContractIdleWiresInControlFlow().run(built)

    def _build(
        self, circuit: QuantumCircuit, builder: BlockBuilder, nested: bool = False
    ) -> QuantumCircuit:
        job, result = self.property_set[KEY], circuit.copy_empty_like()
        for item in circuit.data:
            if item.is_control_flow():
                # Copies of the control would widen a box, and come under its annotations.
                boxed = item.name == "box" and builder.fanout == "auto"
                inner = replace(builder, spare=()) if boxed else builder
                bodies = [self._build(body, inner, True) for body in item.operation.blocks]
                item = item.replace(item.operation.replace_blocks(bodies))
                item = narrowed(item) if item.name == "box" else item
            elif (held := job.gates.get(item)) is not None:
                qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
                block, used = builder.build(held.data[0].operation, qubits, job.wired[item.label])
                if block.num_clbits and nested:
                    raise ControlizeError(
                        "fanout='dynamic' measures, which IBM devices do not allow inside control "
                        "flow. Use fanout='copies', or move the gate out of the block."
                    )
                item = item.replace(job.blocks.put(block), [circuit.qubits[k] for k in used])
            result._append(item)
        return result


class PutBack(TransformationPass):
    """Put back what waits on a shelf of the job."""

    def __init__(self, shelf: str) -> None:
        super().__init__()
        self._shelf = shelf

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit without these placeholders."""
        shelf: Shelf = getattr(self.property_set[KEY], self._shelf)
        if self._shelf == "opaque" and not shelf.items:
            return dag
        circuit = dag_to_circuit(dag, copy_operations=False)
        before = circuit.num_clbits
        needed = max((block.num_clbits for block in shelf.items.values()), default=0)
        for index, start in enumerate(range(0, needed, OPERAND_BITS)):
            size = min(OPERAND_BITS, needed - start)
            circuit.add_register(ClassicalRegister(size, f"{REGISTER}{index}"))

        def content(operation: Operation, qubits: Sequence[int]) -> QuantumCircuit | None:
            return shelf.get(operation)

        filled = rewrite(circuit, content, scratch=circuit.clbits[before:])
        shelf.items.clear()
        return dag if filled is None else circuit_to_dag(filled, copy_operations=False)


class RemoveShields(TransformationPass):
    """Remove the barriers that only kept rotations from being rounded."""

    @control_flow.trivial_recurse
    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit without them."""
        for node in dag.named_nodes("barrier"):
            if node.label == LABEL:
                dag.remove_op_node(node)
        return dag
