"""Read from a transpiled test what its idle box will really do."""

from __future__ import annotations

import math
import warnings

from qiskit.circuit import QuantumCircuit, Qubit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

from .._errors import ControlizeError, ControlizeWarning
from ..recipes import IDLE_LABEL, SLOW_LAYERS

# Labels the barrier between the preparation, which may hold idle boxes too, and the test.
START = "hadamard test"
# Names the parameter that stands for an idle box's time until that has been rounded.
ELAPSED = "elapsed"


def holds_idle(circuit: QuantumCircuit) -> bool:
    """Tell whether a transpiled circuit holds a slice of any idle box."""
    return any(
        (item.label or "").startswith(IDLE_LABEL)
        if item.name == "barrier"
        else item.is_control_flow() and any(map(holds_idle, item.operation.blocks))
        for item in circuit.data
    )


def idle_time(circuit: QuantumCircuit, tick: float | None) -> float:
    """Return how long the idle box lasts, and refuse a circuit whose slices were changed.

    ``tick`` is the ``dt`` of the device that will run the delays, in the box's unit, if known.
    """
    times: list[float] = []
    waited: dict[Qubit, float] = {}  # the ticks so far on each qubit that is inside a slice
    started = False
    for item in circuit.data:
        inside = [qubit for qubit in item.qubits if qubit in waited]
        if item.name == "barrier":
            for qubit in inside:
                _check_length(waited.pop(qubit), tick, times[-1])
            label = item.label or ""
            started = started or label == START
            if started and label.startswith(IDLE_LABEL):
                times.append(float(label.removeprefix(IDLE_LABEL)))
                waited |= dict.fromkeys(item.qubits, 0.0)
        elif inside and item.name == "delay":
            waited[inside[0]] += item.params[0] if item.operation.unit == "dt" else math.nan
        elif inside:
            raise ControlizeError(
                f"pass_manager puts {item.name!r} gates inside the idle box's delays, which "
                "changes the evolution. Take dynamical decoupling out of it, or leave it out."
            )
    if not started:
        raise ControlizeError(
            "pass_manager removes the barriers that make an idle box's delays start together. "
            "Use generate_controlize_pass_manager with no pass that removes barriers."
        )
    return math.fsum(times)


def warn_if_gates_last(circuit: QuantumCircuit, time: float, target: Target, tick: float) -> None:
    """Warn where the gates around a whole idle box last about as long as it does."""
    try:
        gates = circuit.remove_final_measurements(inplace=False)
        ratio = gates.estimate_duration(target, "dt") * tick / time - 1
    except QiskitError:  # the circuit is for another device, or has no fixed timing
        return
    if ratio >= SLOW_LAYERS:
        warnings.warn(
            f"The controlled preparations last {ratio:.2g} times as long as this idle box. The "
            "device's Hamiltonian acts during them too, so the result will be far from the "
            "evolution asked for. Use product states as state and reference. Longer times make an "
            "energy more accurate, but not a signal.",
            ControlizeWarning,
            stacklevel=2,
        )


def _check_length(ticks: float, tick: float | None, time: float) -> None:
    if tick is not None and not math.isnan(ticks) and not math.isclose(ticks * tick, time):
        raise ControlizeError(
            f"A slice of {time:.6g} would last {ticks * tick:.6g} on the backend in use. Make "
            "pass_manager for that backend, or leave it out."
        )
