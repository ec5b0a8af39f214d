"""The passes that keep each system on its own physical qubits.

A pinned gate crosses Qiskit's stages as a labelled barrier. It is built on physical qubits once the
layout is known, and put in after optimization, so no router moves it and no pass rounds it.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

from qiskit.circuit import ClassicalRegister, Operation, QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import AnalysisPass, Layout, PassManagerConfig, TransformationPass
from qiskit.transpiler.passes import ContractIdleWiresInControlFlow

from .._errors import ControlizeError
from ..gates._base import RecipeGate
from ..gates._box_recipe import BoxRecipe
from ..synthesis._device import Device, edge
from ..synthesis._dynamic import OPERAND_BITS, REGISTER
from ..synthesis._lowering import alone
from ..synthesis._placement import Request, place, usable
from ._blocks import BlockBuilder, Shelf
from ._controlize import expand_all, layout_list
from ._expander import Expander
from ._find import exposed, may_hold_ours, our_gates, rewrite
from ._routing import Router
from ._shield import LABEL

KEY = "controlize"


@dataclass
class Job:
    """What the passes share about one circuit that holds our gates.

    Attributes:
        gates: The pinned gates. With none, the circuit takes Qiskit's layout and routing.
        blocks: The pinned gates, once built.
        opaque: The slices without a definition inside the blocks.
        device: The device with the edges that may be used.
        layout: The layout that was chosen for the pinned gates.
        avoid_dead: Whether Qiskit's layout and routing can do without the dead edges.
    """

    gates: Shelf = field(default_factory=lambda: Shelf("controlize.gate."))
    blocks: Shelf = field(default_factory=lambda: Shelf("controlize.block."))
    opaque: Shelf = field(default_factory=lambda: Shelf("controlize.slice."))
    device: Device | None = None
    layout: list[int] | None = None
    avoid_dead: bool = False


class _Step(TransformationPass):
    def __init__(self, config: PassManagerConfig, expander: Expander, fanout: str) -> None:
        super().__init__()
        self._config, self._expander, self._fanout = config, expander, fanout


class Pin(_Step):
    """Place the gates that are to be pinned and set them aside, and expand the others."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit with placeholders."""
        circuit = (
            exposed(dag_to_circuit(dag, copy_operations=False)) if may_hold_ours(dag) else None
        )
        if circuit is None:
            return dag
        job = self.property_set[KEY] = Job()
        given, device = layout_list(self._config.initial_layout, dag), self._expander.device
        gates = [(g, qubits) for g, qubits in our_gates(circuit) if isinstance(g, RecipeGate)]
        if device is not None and gates:
            job.avoid_dead = given is None and circuit.num_qubits <= len(device.region())
            if given is not None or self._config.layout_method in (None, "default"):
                self._place(job, circuit, gates, given)

        def set_aside(gate: Operation, qubits: Sequence[int]) -> QuantumCircuit | None:
            if not isinstance(gate, RecipeGate):
                return None
            if not self._must_pin(gate):
                if job.layout is None or job.device is None:
                    return None
                pairs = (
                    edge(job.layout[a], job.layout[b]) for a, b in _request(gate, qubits).edges
                )
                if not all(pair in job.device.costs for pair in pairs):
                    return None
            return alone(job.gates.put(alone(gate)))

        circuit = rewrite(circuit, set_aside) or circuit
        return circuit_to_dag(expand_all(circuit, self._expander, given), copy_operations=False)

    def _must_pin(self, gate: RecipeGate) -> bool:
        forced = self._fanout in ("copies", "dynamic")
        return forced or isinstance(gate._recipe, BoxRecipe)

    def _place(
        self,
        job: Job,
        circuit: QuantumCircuit,
        gates: Sequence[tuple[RecipeGate, tuple[int, ...]]],
        given: list[int] | None,
    ) -> None:
        assert self._expander.device is not None
        requests = [_request(gate, qubits) for gate, qubits in gates]
        needed = [r for r, (gate, _) in zip(requests, gates, strict=True) if self._must_pin(gate)]
        if not needed and given is None and not job.avoid_dead:
            return
        job.device, job.layout = usable(self._expander.device, circuit.num_qubits, given), given
        if given is not None:
            return
        others = {
            edge(*(circuit.find_bit(qubit).index for qubit in pair))
            for item in circuit.data
            if not item.is_directive()
            for pair in itertools.pairwise(item.qubits)
        }
        copies = self._fanout != "tree" and self._config.qubits_initially_zero
        arguments = job.device, circuit.num_qubits
        if len(needed) < len(requests):
            job.layout = place(*arguments, requests, others, copies=copies, must_fit=True)
        if job.layout is None and needed:
            job.layout = place(*arguments, needed, others, copies=copies)


def _request(gate: RecipeGate, qubits: Sequence[int]) -> Request:
    controls = gate._controls
    return Request(tuple(qubits[:controls]), tuple(qubits[controls:]), gate._recipe.load(gate.time))


class SetPinnedLayout(AnalysisPass):
    """Set the layout that was chosen for the pinned gates."""

    def run(self, dag: DAGCircuit) -> None:
        """Write the layout into the property set."""
        layout = Layout(dict(zip(dag.qubits, self.property_set[KEY].layout, strict=True)))
        for register in dag.qregs.values():
            layout.add_register(register)
        self.property_set["layout"] = layout


class BuildBlocks(_Step):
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
            device = job.device or usable(device, inputs, occupied)
            if config.qubits_initially_zero:
                spare = set(range(device.size)) - set(occupied)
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
                bodies = [self._build(body, builder, True) for body in item.operation.blocks]
                item = item.replace(item.operation.replace_blocks(bodies))
            elif (held := job.gates.get(item)) is not None:
                qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
                block, used = builder.build(held.data[0].operation, qubits)
                if block.num_clbits and nested:
                    raise ControlizeError(
                        "fanout='dynamic' measures, which IBM devices do not allow inside control "
                        "flow. Use fanout='copies', or move the gate out of the block."
                    )
                item = item.replace(job.blocks.put(block), [circuit.qubits[k] for k in used])
            result._append(item)
        return result


class PutBack(TransformationPass):
    """Put back what waits on a shelf of the job, and remove the barriers that were only shields."""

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
            if operation.name == "barrier" and operation.label == LABEL:
                return QuantumCircuit(len(qubits))
            return shelf.get(operation)

        filled = rewrite(circuit, content, scratch=circuit.clbits[before:])
        shelf.items.clear()
        return dag if filled is None else circuit_to_dag(filled, copy_operations=False)
