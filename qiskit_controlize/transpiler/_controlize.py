"""The pass that expands our gates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qiskit.circuit import Operation, QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import CouplingMap, Layout, Target, TransformationPass

from .._errors import ControlizeError
from ._expander import Expander
from ._find import exposed_dag, rewrite


def layout_list(layout: Layout | Sequence[int] | None, dag: Any) -> list[int] | None:
    """Return the physical qubit of each of a circuit's qubits, if a layout is given."""
    if layout is None:
        return None
    if isinstance(layout, Layout):
        layout = [layout[qubit] for qubit in dag.qubits if qubit in layout.get_virtual_bits()]
    if len(layout) != len(dag.qubits):
        raise ControlizeError(
            f"initial_layout places {len(layout)} qubits, and the circuit has {len(dag.qubits)}. "
            "Give one physical qubit for each."
        )
    return [int(qubit) for qubit in layout]


def expand_all(
    circuit: QuantumCircuit, expander: Expander, layout: Sequence[int] | None
) -> QuantumCircuit:
    """Expand the gates of an exposed circuit."""

    def expand(operation: Operation, qubits: Sequence[int]) -> QuantumCircuit | None:
        return expander.expand(operation, layout and [layout[qubit] for qubit in qubits])

    expanded = rewrite(circuit, expand)
    return circuit if expanded is None else expanded


class Controlize(TransformationPass):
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
        super().__init__()
        target = getattr(target, "target", target)
        if not isinstance(target, Target | CouplingMap | None):
            raise ControlizeError(f"target must be a Target or a CouplingMap, got {target!r}.")
        coupling = isinstance(target, CouplingMap)
        self._expander = Expander(None, target) if coupling else Expander(target)
        self._layout = initial_layout

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit with its gates expanded."""
        found = exposed_dag(dag, self._expander.preferences)
        if found is None:
            return dag
        expanded = expand_all(found, self._expander, layout_list(self._layout, dag))
        return circuit_to_dag(expanded, copy_operations=False)
