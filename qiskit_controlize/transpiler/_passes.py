"""The passes by which our pass manager carries pinned gates through Qiskit's stages."""

from __future__ import annotations

import itertools
from typing import Literal

from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import AnalysisPass, Layout, TransformationPass
from qiskit.transpiler.passes import ContractIdleWiresInControlFlow, SetLayout
from qiskit.transpiler.passes.utils import control_flow

from .._circuits import TEMPORARY, rewrite
from .._errors import ControlizeError
from .._qiskit import FINAL_LAYOUT, append_unchecked
from ..hardware import Router, narrowed, usable
from ..synthesis import COPIES_REGISTER, OPERAND_BITS
from ._outline import links_of
from ._pinned import build_pinned
from ._shelf import KEY, Shelf, Waiting, stages_were_changed


class SetPinnedLayout(AnalysisPass):
    """Set the layout that the planner chose."""

    def run(self, dag: DAGCircuit) -> None:
        """Write the layout into the property set."""
        setter = SetLayout(self.property_set[KEY].decision.layout)
        setter.property_set = self.property_set
        setter.run(dag)


class BuildBlocks(TransformationPass):
    """Route what lies between the pinned gates, and build each of them where it stands."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the routed circuit, with each placeholder as wide as its block."""
        waiting: Waiting = self.property_set[KEY]
        circuit, router = dag_to_circuit(dag, copy_operations=False), None
        if (device := waiting.decision.device) is not None:
            if circuit.num_qubits != device.size:
                raise stages_were_changed()
            # Qiskit's init stage may have borrowed an idle qubit that no live edge reaches.
            device = usable(device, device.size, links_of(circuit), range(device.size))
            router = Router(device, waiting.context.seed, 4 + 4 * (waiting.context.level or 0))
            circuit, places = router.route_around(circuit, lambda i: bool(waiting.gates.get(i)))
            self.property_set[FINAL_LAYOUT] = Layout(dict(zip(dag.qubits, places, strict=True)))
        built = circuit_to_dag(_with_blocks(circuit, waiting, router, {}), copy_operations=False)
        return ContractIdleWiresInControlFlow().run(built)


def _with_blocks(
    circuit: QuantumCircuit,
    waiting: Waiting,
    router: Router | None,
    built: dict[int, tuple[QuantumCircuit, list[int]]],
    nested: bool = False,
) -> QuantumCircuit:
    result = circuit.copy_empty_like()
    for item in circuit.data:
        if item.is_control_flow():
            bodies = [_with_blocks(b, waiting, router, built, True) for b in item.operation.blocks]
            item = item.replace(item.operation.replace_blocks(bodies))
            item = narrowed(item) if item.name == "box" else item
        elif (gate := waiting.gates.take(item)) is not None:
            fanout, at = gate.setting.fanout, [circuit.find_bit(q).index for q in item.qubits]
            if router is not None and at != list(gate.homes or (*fanout.controls, *fanout.system)):
                raise stages_were_changed()
            if id(gate) not in built:
                built[id(gate)] = build_pinned(gate, waiting, router)
            block, used = built[id(gate)]
            if block.num_clbits and nested:
                raise ControlizeError(
                    "fanout='dynamic' measures, which IBM devices do not allow inside control "
                    "flow. Use fanout='copies', or move the gate out of the block."
                )
            qubits = item.qubits if router is None else [circuit.qubits[k] for k in used]
            item = item.replace(waiting.blocks.put(block, len(qubits)), qubits)
        append_unchecked(result, item)
    return result


class PutBack(TransformationPass):
    """Put back the blocks, or the opaque slices in them."""

    def __init__(self, shelf: Literal["blocks", "opaque"]) -> None:
        super().__init__()
        self._shelf = shelf

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit without these placeholders."""
        shelf: Shelf[QuantumCircuit] = getattr(self.property_set[KEY], self._shelf)
        if not shelf.items:
            return dag
        circuit = dag_to_circuit(dag, copy_operations=False)
        before = circuit.num_clbits
        needed = max(block.num_clbits for block in shelf.items.values())
        taken = {register.name for register in circuit.cregs}
        names = (name for k in itertools.count() if (name := f"{COPIES_REGISTER}{k}") not in taken)
        for start in range(0, needed, OPERAND_BITS):
            circuit.add_register(ClassicalRegister(min(OPERAND_BITS, needed - start), next(names)))
        # One opaque slice stands in many places, and a block in one.
        fetch = shelf.take if self._shelf == "blocks" else shelf.get
        filled = rewrite(circuit, lambda op, _: fetch(op), scratch=circuit.clbits[before:])
        if filled is None:
            raise stages_were_changed()
        return circuit_to_dag(filled, copy_operations=False)


class CheckAllReturned(AnalysisPass):
    """Refuse to hand out a circuit from which a pinned gate is missing."""

    def run(self, dag: DAGCircuit) -> None:
        """Raise if one is."""
        if (waiting := self.property_set[KEY]) and (waiting.gates.items or waiting.blocks.items):
            raise stages_were_changed()


class RemoveShields(TransformationPass):
    """Remove the barriers that only kept rotations from being rounded."""

    @control_flow.trivial_recurse
    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit without them."""
        for node in dag.named_nodes("barrier"):
            if node.label == TEMPORARY:
                dag.remove_op_node(node)
        return dag
