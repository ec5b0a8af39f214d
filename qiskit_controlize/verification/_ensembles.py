"""Independent instances of a randomized gate, and the error of their average."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Gate, Operation, QuantumCircuit

from .._batches import run_all
from .._circuits import alone, rewrite
from .._errors import ControlizeError, whole_number
from ..gates import PlannedGate, gate_of, spec_of
from ..recognition import Recognizer
from ..synthesis import Preferences
from ._drives import Drives
from ._model import Model, checked, propagator_for
from ._propagation import States

_Template = TypeVar("_Template", Gate, QuantumCircuit)

_CHUNK = 25


def instances(
    template: _Template, count: int, *, seed: int | np.random.Generator | None = None
) -> list[_Template]:
    """Return independent draws of a random gate, or of a circuit that holds some.

    Transpile the circuits as a list and give them to one Sampler or Estimator job. The mean of
    their results is that of the averaged channel.

    Example:
        >>> from qiskit_controlize import BlackBoxEvolution, Interactions
        >>> promise = Interactions.arbitrary()
        >>> box = BlackBoxEvolution.opaque("sample", 2, 1.0, interactions=promise, steps=50)
        >>> first, second = instances(box.control(), 2, seed=7)
        >>> first == second
        False
    """
    count, rng = whole_number("count", count), np.random.default_rng(seed)

    def redraw(gate: Operation, qubits: Sequence[int]) -> QuantumCircuit | None:
        if not isinstance(gate, PlannedGate) or not (spec := spec_of(gate)).recipe.random:
            return None
        recipe = spec.recipe.redrawn(int(rng.integers(2**63)))
        return alone(gate_of(replace(spec, recipe=recipe), gate.label))

    is_circuit = isinstance(template, QuantumCircuit)
    recognizer = Recognizer(Preferences(), draws=False, boxes_only=True)
    circuit = recognizer.run(template if is_circuit else alone(template)) or QuantumCircuit()
    drawn = [draw for _ in range(count) if (draw := rewrite(circuit, redraw)) is not None]
    if not drawn:
        raise ControlizeError(
            "All instances would be alike, since no gate here is random. Give it "
            "ordering='shuffled' or 'sampled', or a QDrift formula, and draw before transpiling."
        )
    return drawn if is_circuit else [draw.data[0].operation for draw in drawn]


def trace_distance(
    gates: Gate | Sequence[Gate],
    hamiltonian: Any = None,
    *,
    states: Any,
    pulse_share: float = 0.0,
    drive: str = "layer",
    executor: Executor | None = None,
    progress: bool = True,
) -> NDArray[np.float64]:
    """Measure the trace distance between an ensemble's mean output and the ideal one.

    Args:
        gates: Instances of one gate, or a single gate.
        hamiltonian: As for :func:`spectral_error`.
        states: An input state vector, or a list of them, on the controls and the system. Sites
            have their true ``d`` levels, and the first control is the least significant digit.
        pulse_share: The share of the time that the layers take, as for :func:`spectral_error`.
        drive: What drives them, as for :func:`spectral_error`.
        executor: Spreads the instances over threads, processes or a Dask cluster.
        progress: Whether to show a bar on long work.

    Returns:
        The distance for each state.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp, Statevector
        >>> from qiskit_controlize import BlackBoxEvolution, DecoupleGate, Interactions
        >>> box = BlackBoxEvolution.opaque("sample", 2, 1.0, interactions=Interactions.local(2))
        >>> ensemble = instances(DecoupleGate(box, steps=4, ordering="shuffled"), 20, seed=1)
        >>> start = Statevector.from_label("+0")
        >>> trace_distance(ensemble, SparsePauliOp(["ZZ", "XI"]), states=start) < 1e-3
        array([ True])
    """
    ensemble = [checked(gate) for gate in ([gates] if isinstance(gates, Gate) else gates)]
    if (
        len(
            {(gate.name, gate.num_qubits, gate.time, spec_of(gate).ctrl_state) for gate in ensemble}
        )
        != 1
    ):
        raise ControlizeError("gates must hold one or more instances of one gate: see instances().")
    first, drives = ensemble[0], Drives(pulse_share, drive)
    propagator = propagator_for(first, hamiltonian)
    model = partial(Model, propagator=propagator, stand_in=hamiltonian is not None, drives=drives)
    inputs = np.atleast_2d(np.array(states, dtype=np.complex128)).T
    size = propagator.size << spec_of(first).controls
    if inputs.shape[0] != size or not np.allclose(np.linalg.norm(inputs, axis=0), 1):
        raise ControlizeError(
            f"states must be normalized vectors of length {size}, got length {inputs.shape[0]}."
        )
    chunks = [ensemble[start : start + _CHUNK] for start in range(0, len(ensemble), _CHUNK)]
    work = partial(_outputs, model, inputs)
    outputs = np.concatenate(run_all(work, chunks, "instances", executor, progress))
    ideal = _by_branch(first, model(first).ideal, inputs)
    weights = np.array([-1, *[1 / len(ensemble)] * len(ensemble)])
    distances = []
    for column in range(inputs.shape[1]):
        # The difference of the two density matrices lives in the span of these few vectors.
        spanned = np.linalg.qr(np.vstack([ideal[:, column], outputs[:, :, column]]).T).R
        distances.append(np.abs(np.linalg.eigvalsh(spanned * weights @ spanned.conj().T)).sum() / 2)
    return np.array(distances)


def _outputs(
    model: Callable[[PlannedGate], Model], inputs: States, gates: Sequence[PlannedGate]
) -> States:
    return np.array([_by_branch(g, model(g).actual, inputs) for g in gates])


def _by_branch(gate: PlannedGate, apply: Any, inputs: States) -> States:
    spec = spec_of(gate)
    result, stride = np.empty_like(inputs), 1 << spec.controls
    for state in range(stride):
        result[state::stride] = apply(
            stride > 1 and state == spec.ctrl_state, inputs[state::stride]
        )
    return result
