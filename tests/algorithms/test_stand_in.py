"""The Hamiltonian that a simulator puts in a box is held against what the box says."""

import numpy as np
import pytest
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from qiskit_controlize import BlackBoxEvolution, ControlizeWarning, Interactions
from qiskit_controlize.algorithms import hadamard_test
from tests.algorithms.models import PAIR, STATE, H, exact, opaque

pytestmark = pytest.mark.filterwarnings("error::qiskit_controlize.ControlizeWarning")

FORMS = {
    "paulis": H,
    "paulis with rounding": H + 1e-17j * SparsePauliOp("XX"),
    "observable": SparseObservable(H),
    "matrix": H.to_matrix(),
    "formula": PauliEvolutionGate(H),
    "gate": HamiltonianGate(H.to_matrix(), 7.0),
}
UNTRUE = {
    "Raise norm=1.0": {"interactions": PAIR, "norm": 1.0},
    "Raise term_norm=0.7 to 0.8": {"interactions": PAIR, "term_norm": 0.7},
    "breaks the promise": {"interactions": Interactions.terms(["ZZ", "XI"]), "norm": 2},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("fault", UNTRUE)
def test_a_broken_promise_or_norm_gives_a_warning_and_no_bound(form, fault):
    box = BlackBoxEvolution.opaque("sample", 2, 1.0, steps=1, **UNTRUE[fault])
    with pytest.warns(ControlizeWarning, match=fault):
        signal = hadamard_test(box, STATE, [0.5], hamiltonian=FORMS[form], shots=10)
    assert signal.error_bounds is None


@pytest.mark.parametrize("form", ["paulis", "gate"])
def test_true_norms_and_an_identity_term_raise_no_alarm(form):
    energies = np.linalg.eigvalsh(H.to_matrix())
    box = opaque(steps=2, norm=abs(energies).max(), term_norm=0.8)
    given = H + 9 * SparsePauliOp("II") if form == "paulis" else FORMS[form]
    signal = hadamard_test(box, STATE, [1], hamiltonian=given, seed=1, shots=20_000)
    assert abs(signal.values[0] - exact([1])[0]) < signal.error_bounds[0] + 0.04 < 0.1


def test_a_wide_operator_is_checked_by_its_terms():
    box = BlackBoxEvolution.opaque("sample", 9, 1.0, interactions=Interactions.local(1), steps=1)
    wide = SparsePauliOp.from_sparse_list([("ZZ", [0, 8], 1.0)], 9)
    with pytest.warns(ControlizeWarning, match="breaks the promise"):
        hadamard_test(box, "0" * 9, [0.1], hamiltonian=wide, shots=10)
    signal = hadamard_test(box, "0" * 8 + "1", [0.1], hamiltonian=wide, reference="0" * 9, seed=1)
    assert signal.values[0] == pytest.approx(np.exp(0.2j), abs=0.1)


def test_a_qutrit_takes_a_matrix_of_its_own_size():
    promise = Interactions.local(1, dimension=3)
    box = BlackBoxEvolution.opaque("sample", 2, 1.0, interactions=promise, steps=1)
    levels = np.diag([1.0, -0.3, -0.7])
    signal = hadamard_test(box, "10", [1], hamiltonian=levels, seed=1, shots=20_000)
    assert signal.values[0] == pytest.approx(np.exp(0.7j), abs=0.03)
