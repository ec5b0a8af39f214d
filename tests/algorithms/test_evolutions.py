import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp

from qiskit_controlize import ControlizeError, generate_controlize_pass_manager
from qiskit_controlize.algorithms import estimate_energy, hadamard_test
from tests.algorithms.models import STATE, exact

pytestmark = pytest.mark.filterwarnings("error::qiskit_controlize.ControlizeWarning")

QUICK = {
    "primitive": StatevectorEstimator(),
    "pass_manager": generate_controlize_pass_manager(0, basis_gates=["u", "cx"]),
}
HOPPING = SparsePauliOp(["XX", "YY", "IZ", "II"], [0.2, 0.2, 0.3, 0.1])
STEP = PauliEvolutionGate(HOPPING).definition
SWAPPED = STEP.copy()
SWAPPED.swap(0, 1)
MATRIX = HamiltonianGate(HOPPING.to_matrix(), 1.0)


@pytest.mark.parametrize("reference", [None, "00"])
@pytest.mark.parametrize(
    ("evolution", "unitary"),
    [
        (STEP, STEP),
        (STEP.to_gate(), STEP),
        (SWAPPED, SWAPPED),
        (MATRIX, MATRIX),
        (MATRIX.control(), MATRIX),
        (STEP.control(annotated=False), STEP),
        (STEP.to_gate().control(ctrl_state=0, annotated=True), STEP),
        (PauliEvolutionGate(HOPPING).control(), STEP),
        (PauliEvolutionGate(HOPPING).control(ctrl_state=0), STEP),
    ],
)
def test_known_evolutions_with_or_without_their_control(evolution, unitary, reference):
    signal = hadamard_test(evolution, STATE, [0, 1, 3], reference=reference, **QUICK)
    expected = [STATE.expectation_value(Operator(unitary).power(n)) for n in (0, 1, 3)]
    assert signal.values == pytest.approx(expected)


def test_a_projector_is_a_term_where_the_state_covers_its_qubit():
    operator = SparseObservable.from_list([("X1", 0.7)])
    signal = hadamard_test(PauliEvolutionGate(operator), STATE, [1.5], **QUICK)
    paulis = SparsePauliOp.from_sparse_observable(operator)
    assert signal.values == pytest.approx(exact([1.5], paulis))
    signal = hadamard_test(PauliEvolutionGate(operator), "+", [1.5], **QUICK)
    assert signal.values == pytest.approx([np.exp(-1.05j)])


@pytest.mark.parametrize("circuit", [STEP, SWAPPED], ids=["formula", "no formula"])
def test_the_energy_of_a_circuit_is_its_eigenphase(circuit):
    values, vectors = np.linalg.eig(Operator(circuit).data)
    for value, vector in zip(values, vectors.T, strict=True):
        result = estimate_energy(circuit, vector, precision=0.1, **QUICK)
        assert result.energy == pytest.approx(-np.angle(value))
        assert result.uncertainty <= 0.1


def test_a_wide_range_scales_a_formula_and_is_refused_for_any_other_circuit():
    spin = QuantumCircuit(1)
    spin.rz(10, 0)
    assert estimate_energy(spin, "0", precision=0.1, **QUICK).energy == pytest.approx(5)
    with pytest.raises(ControlizeError, match="would alias"):
        estimate_energy(SWAPPED, "00", energy_range=(-5, 5), precision=0.1, **QUICK)
