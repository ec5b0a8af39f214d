"""Say how each controlled operation of a circuit will be built."""

from __future__ import annotations

from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from .._errors import ControlizeError
from ..planner import decide
from ..recognition import may_gain
from ._findings import Explanation, findings
from ._outline import outline_of
from ._pipelines import Pipelines


def explain(
    circuit: QuantumCircuit, backend: BackendV2 | Target | None = None, **options: Any
) -> Explanation:
    """List each controlled operation, with how it will be built or why it is left to Qiskit.

    The passes log the same lines at level INFO, to the logger ``qiskit_controlize.transpiler``.

    Args:
        circuit: The circuit, before transpiling. It is not changed.
        backend: The device, which can change the choice of construction.
        **options: Keyword arguments of ``generate_controlize_pass_manager``.

    Example:
        >>> step = QuantumCircuit(2, name="step")
        >>> _ = step.rzz(0.2, 0, 1), step.rx(0.1, [0, 1])
        >>> [finding.rebuilt for finding in explain(step.repeat(5).control(annotated=False))]
        [True]
    """
    if not isinstance(circuit, QuantumCircuit):
        raise ControlizeError(
            f"circuit must be a QuantumCircuit, got {type(circuit).__name__}. Append a gate to one."
        )
    fanout = options.pop("fanout", "auto")
    where = {"target" if isinstance(backend, Target) else "backend": backend}
    context = Pipelines(where | options, fanout).context()
    recognizer = context.recognizer(draws=False)
    ordered = dag_to_circuit(circuit_to_dag(circuit))  # as the passes will meet it
    found = recognizer.run(ordered) if may_gain(circuit) else None
    if found is None:
        return findings(recognizer, ordered, None)
    return findings(
        recognizer, found, decide(outline_of(found, context.layout_of(found)), context.planning)
    )
