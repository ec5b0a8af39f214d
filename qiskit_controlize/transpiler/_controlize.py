"""The pass that expands our gates."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from functools import partial

from qiskit.circuit import Operation, QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import CouplingMap, Layout, Target, TransformationPass

from .._circuits import alone, rewrite
from .._errors import ControlizeError
from ..gates import RecipeGate
from ..planner import PlanningOptions, decide
from ..recognition import is_ours, may_gain
from ._context import Context
from ._findings import LOGGER, findings
from ._outline import outline_of
from ._shelf import KEY, Waiting
from ._unpinned import build_stored, build_unpinned


def expand_gates(circuit: QuantumCircuit, context: Context) -> tuple[QuantumCircuit, Waiting]:
    """Have the planner decide an exposed circuit. Build its unpinned gates, and shelve the rest."""
    decision = decide(outline_of(circuit, context.layout_of(circuit)), context.planning)
    waiting, gates = Waiting(context, decision), iter(decision.gates)
    built: dict[int, QuantumCircuit] = {}

    def carry_out(operation: Operation, qubits: Sequence[int]) -> QuantumCircuit | None:
        if not isinstance(operation, RecipeGate):
            return build_stored(operation, context) if is_ours(operation) else None
        if (gate := next(gates)).pinned:
            return alone(waiting.gates.put(gate, len(qubits)))
        if id(gate) not in built:
            built[id(gate)] = build_unpinned(gate, context)
        return built[id(gate)]

    expanded = rewrite(circuit, carry_out)
    return circuit if expanded is None else expanded, waiting


class ExpandGates(TransformationPass):
    """The first pass of every way in. ``context`` is called only if a circuit may need it."""

    def __init__(self, context: Callable[[], Context]) -> None:
        super().__init__()
        self._context = context

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit with its gates expanded."""
        logged = LOGGER.isEnabledFor(logging.INFO)
        if not (logged or may_gain(dag)):
            return dag
        context, circuit = self._context(), dag_to_circuit(dag, copy_operations=False)
        recognizer = context.recognizer()
        found = recognizer.run(circuit) if may_gain(dag) else None
        expanded, waiting = (None, None) if found is None else expand_gates(found, context)
        if logged:
            for finding in findings(
                recognizer,
                circuit if found is None else found,
                waiting.decision if waiting else None,
            ):
                LOGGER.info("%s", finding)
        if expanded is None:
            return dag
        if context.planning.pins:
            self.property_set[KEY] = waiting
        return circuit_to_dag(expanded, copy_operations=False)


class Controlize(ExpandGates):
    """Expand this package's gates, and rebuild evolutions under Qiskit's own ``control()``.

    Run it before layout and before any optimization. It looks inside sub-circuits and control
    flow, and leaves a circuit with nothing to expand as it is. Slices stay whole, except for those
    so thin that optimization levels 2 and 3 would delete them, which are lowered and shielded.

    Args:
        target: The device. With a coupling map, layers fan out along a tree and not from the
            control to every site.
        initial_layout: The layout that will be used, from which ``Interactions.device()`` is read.

    Example:
        >>> from qiskit.circuit.library import PauliEvolutionGate
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_controlize import BlackBoxEvolution
        >>> box = BlackBoxEvolution(PauliEvolutionGate(SparsePauliOp(["ZZ", "XI"])), steps=1)
        >>> circuit = QuantumCircuit(3).compose(box.control())
        >>> Controlize()(circuit).count_ops()["PauliEvolution"]
        31
    """

    def __init__(
        self,
        target: Target | CouplingMap | None = None,
        *,
        initial_layout: Layout | Sequence[int] | None = None,
    ) -> None:
        target = getattr(target, "target", target)
        if not isinstance(target, Target | CouplingMap | None):
            raise ControlizeError(f"target must be a Target or a CouplingMap, got {target!r}.")
        planning = (
            PlanningOptions(None, target)
            if isinstance(target, CouplingMap)
            else PlanningOptions(target)
        )
        super().__init__(partial(Context, planning, initial_layout))
