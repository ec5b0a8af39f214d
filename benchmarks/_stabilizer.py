"""Run a scheduled circuit that is all but Clifford, with a backend's error rates as Pauli noise."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from functools import cache

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.quantum_info import Operator, pauli_basis
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import PauliError

_ROUNDING = 1e-4
_PAULIS = {width: pauli_basis(width) for width in (1, 2)}


def mean_sign(circuit: QuantumCircuit, target: Target, shots: int, noisy: bool = True) -> float:
    """Return the mean of (-1)^outcome, for a circuit of CZ gates that measures one qubit.

    A gate depolarizes at its error rate. A delay damps X and Y by T2, and Z by T1.
    """
    qubits = sorted(
        {
            circuit.find_bit(qubit).index
            for item in circuit.data
            if item.name not in ("delay", "barrier")
            for qubit in item.qubits
        }
    )
    writer, readout = _Writer(target, qubits, noisy), 0.0
    for item in circuit.data:
        at = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        if item.name == "delay":
            writer.wait(at[0], item.operation.duration * target.dt)
        elif item.name == "measure":
            writer.measure(at[0])
            readout = noisy * target["measure"][at].error
        elif item.name != "barrier":
            writer.gate(item.name, item.matrix, at)
    simulator = AerSimulator(method="stabilizer", seed_simulator=1)
    zeros = simulator.run(writer.circuit, shots=shots).result().get_counts().get("0", 0)
    return (2 * zeros / shots - 1) * (1 - 2 * readout)


class _Writer:
    """Writes each CZ after one Pauli channel, and after one Clifford gate on each of its qubits."""

    def __init__(self, target: Target, qubits: list[int], noisy: bool) -> None:
        self.circuit, self._target, self._noisy = QuantumCircuit(len(qubits), 1), target, noisy
        self._index = {qubit: position for position, qubit in enumerate(qubits)}
        self._runs: dict[int, NDArray[np.complex128]] = {}
        # What is left of X and Y, and of Z. A qubit that nothing has acted on is not listed.
        self._left: dict[int, NDArray[np.float64]] = defaultdict(lambda: np.ones(2))

    def wait(self, qubit: int, seconds: float) -> None:
        if qubit in self._left:
            figures = self._target.qubit_properties[qubit]
            times = np.array([min(figures.t2, 2 * figures.t1), figures.t1])
            self._left[qubit] *= np.exp(-seconds / times)

    def gate(self, name: str, matrix: NDArray[np.complex128], at: tuple[int, ...]) -> None:
        error = self._target[name][at].error
        if len(at) == 1:
            self._runs[at[0]] = matrix @ self._runs.get(at[0], np.eye(2))
            self._left[at[0]] *= max(1 - 2 * error, 0)
            return
        assert name == "cz"
        # Depolarizing commutes with the gate, so it joins the noise that comes before.
        self._noise(at, max(1 - 4 / 3 * error, 0))
        self.circuit.cz(*map(self._flush, at))

    def measure(self, qubit: int) -> None:
        self._noise((qubit,), 1)
        self.circuit.measure(self._flush(qubit), 0)

    def _noise(self, qubits: tuple[int, ...], kept: float) -> None:
        left = tuple(tuple(self._left[qubit].tolist()) for qubit in qubits)
        self._left.update({qubit: np.ones(2) for qubit in qubits})
        if self._noisy:
            self.circuit.append(_channel(left, kept), [self._index[q] for q in qubits], copy=False)

    def _flush(self, qubit: int) -> int:
        position = self._index[qubit]
        if qubit in self._runs:
            words, matrices = _cliffords()
            overlaps = np.abs(matrices.conj() @ self._runs.pop(qubit).ravel()) / 2
            if overlaps.max() < 1 - _ROUNDING:
                raise ValueError(f"The gates on qubit {qubit} are not near a Clifford gate.")
            for name in words[overlaps.argmax()]:
                getattr(self.circuit, name)(position)
        return position


@cache
def _cliffords() -> tuple[list[tuple[str, ...]], NDArray[np.complex128]]:
    """List the 24 one-qubit Clifford gates, each as a shortest word and as a flat matrix."""
    words: list[tuple[str, ...]] = []
    matrices: list[NDArray[np.complex128]] = []
    letters = ("h", "s", "sdg", "sx", "sxdg", "x", "y", "z")
    for word in (w for length in range(3) for w in itertools.product(letters, repeat=length)):
        circuit = QuantumCircuit(1)
        for name in word:
            getattr(circuit, name)(0)
        matrix = Operator(circuit).data.ravel()
        if not any(math.isclose(abs(np.vdot(other, matrix)), 2) for other in matrices):
            words.append(word)
            matrices.append(matrix)
    assert len(words) == 24
    return words, np.array(matrices)


@cache
def _channel(left: tuple[tuple[float, float], ...], kept: float) -> Instruction:
    """Damp each qubit as ``left`` says, and then depolarize all, so that ``kept`` remains."""
    chances = np.ones(1)
    for transverse, longitudinal in left:
        flip, phase = (1 - longitudinal) / 4, max((1 + longitudinal - 2 * transverse) / 4, 0)
        chances = np.kron([1 - 2 * flip - phase, flip, flip, phase], chances)
    chances = kept * chances + (1 - kept) / len(chances)
    return PauliError(_PAULIS[len(left)], chances).to_instruction()
