import pickle
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    InverseModifier,
    Parameter,
    PowerModifier,
)
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp
from qiskit.synthesis import LieTrotter, QDrift, SuzukiTrotter
from scipy.linalg import expm

from qiskit_controlize import ControlizeError, ControlizeGate, ControlizeWarning
from qiskit_controlize.known import FormulaRecipe
from qiskit_controlize.transpiler import explain
from tests.helpers import (
    BASIS,
    WAYS,
    circuit_of,
    compile_by,
    controlled,
    distance,
    evolution,
    ising,
    two_qubit_gates,
)

H = SparsePauliOp(["ZZ", "XI", "II", "IY", "YX", "IZ"], [0.8, 0.5, 1.5, -0.3, 0.2, 0.4])
PROJECTORS = SparseObservable.from_list([("1+", 0.7), ("Xr", -0.4), ("0Z", 0.5), ("ZX", 0.3)])
OPERATORS = {
    "paulis": (H, H),
    "list": ([H[:2], H[2:]], H),
    "projectors": (PROJECTORS, SparsePauliOp.from_sparse_observable(PROJECTORS)),
}


def error_of(gate, expected):
    return np.linalg.norm(Operator(gate).data - expected, 2)


@pytest.mark.parametrize("error", [0.3, 1e-2, 1e-5])
@pytest.mark.parametrize("kind", OPERATORS)
def test_the_gate_is_within_its_error_of_the_true_evolution(kind, error):
    operator, hamiltonian = OPERATORS[kind]
    gate = ControlizeGate(PauliEvolutionGate(operator, 0.9), error=error)
    measured = error_of(gate, controlled(evolution(hamiltonian, 0.9)))
    assert error / 100 < measured <= gate.plan().error_bound + 1e-12 <= error


@pytest.mark.parametrize("exponent", [6, 0.3, -2])
def test_a_power_keeps_the_error(exponent):
    gate = ControlizeGate(PauliEvolutionGate(H, 0.5), error=1e-3).power(exponent)
    assert error_of(gate, controlled(evolution(H, 0.5 * exponent))) <= 1e-3


@pytest.mark.parametrize(("time", "error"), [(0.05, 0.01), (1.0, 0.01)])
def test_the_inverse_undoes_the_gate_exactly(time, error):
    gate = ControlizeGate(PauliEvolutionGate(H, time), error=error)
    assert error_of(gate.inverse(), Operator(gate).data.conj().T) < 1e-12


def test_two_sides_and_several_controls():
    forward = evolution(H, 0.7)
    gate = ControlizeGate(
        PauliEvolutionGate(H, 0.7), error=1e-3, two_sided=True, num_ctrl_qubits=2, ctrl_state=1
    )
    assert error_of(gate, controlled(forward, 2, 1, forward.conj().T)) <= 1e-3
    twice = ControlizeGate(ControlizeGate(PauliEvolutionGate(H, 0.7)), error=1e-3)
    assert error_of(pickle.loads(pickle.dumps(twice)), controlled(forward, 2)) <= 1e-3


@pytest.mark.parametrize("way", WAYS)
def test_a_time_may_be_bound_later_but_before_transpiling(way):
    circuit = circuit_of(ControlizeGate(PauliEvolutionGate(H, Parameter("t")), error=1e-3))
    compiled = compile_by(way, circuit.assign_parameters([2.0]), 1, basis_gates=BASIS)
    assert distance(Operator.from_circuit(compiled).data, controlled(evolution(H, 2.0))) <= 1e-3
    with pytest.raises(ControlizeError, match="Bind it before transpiling"):
        compile_by(way, circuit, 1, basis_gates=BASIS)


def test_commuting_terms_are_exact_at_any_time():
    commuting = PauliEvolutionGate(SparsePauliOp(["XX", "YY"]), Parameter("t"))
    for gate in (ControlizeGate(commuting), ControlizeGate(commuting, error=1e-9)):
        plan = gate.plan()
        assert (plan.exact, plan.error_bound, plan.repetitions) == (True, 0, 1)


def test_an_error_replaces_qdrift():
    gate = ControlizeGate(PauliEvolutionGate(H, 1.0, synthesis=QDrift(seed=1)), error=1e-3)
    assert error_of(gate, controlled(evolution(H, 1.0))) <= 1e-3


def test_matrices_and_circuits_meet_any_error():
    circuit = QuantumCircuit(2)
    circuit.rzz(0.4, 0, 1)
    circuit.rx(0.3, 0)
    for given in (circuit, HamiltonianGate(H.to_matrix(), 0.4)):
        gate = ControlizeGate(given, error=1e-9)
        assert gate.plan().exact
        assert error_of(gate, controlled(Operator(given).data)) < 1e-9


@pytest.mark.parametrize("error", [0.1, 1e-4])
def test_no_other_order_is_much_cheaper(error):
    def cost(gate):
        return two_qubit_gates(compile_by("manager", circuit_of(gate), 1, basis_gates=BASIS))

    hamiltonian = ising(3)
    chosen = cost(ControlizeGate(PauliEvolutionGate(hamiltonian), error=error))
    for order in (2, 4):
        for reps in range(1, 200):
            rival = PauliEvolutionGate(hamiltonian, synthesis=SuzukiTrotter(order, reps))
            step = PauliEvolutionGate(hamiltonian, 1 / reps, synthesis=SuzukiTrotter(order))
            built = np.linalg.matrix_power(Operator(step.definition).data, reps)
            if np.linalg.norm(built - evolution(hamiltonian, 1.0), 2) <= error:
                break
        assert chosen <= 1.15 * cost(ControlizeGate(rival))


@pytest.mark.parametrize("synthesis", [LieTrotter(reps=3), SuzukiTrotter(2), QDrift(20, seed=1)])
@pytest.mark.parametrize("kind", ["paulis", "list"])
@pytest.mark.parametrize("exponent", [1, -2.5])
def test_the_plan_bounds_any_formula(kind, synthesis, exponent):
    operator, hamiltonian = OPERATORS[kind]
    if isinstance(synthesis, QDrift):
        operator = hamiltonian
    gate = ControlizeGate(PauliEvolutionGate(operator, 0.3, synthesis=synthesis)).power(exponent)
    plan = gate.plan()
    measured = error_of(gate, controlled(evolution(hamiltonian, 0.3 * exponent)))
    assert measured <= plan.error_bound < 4 * measured
    assert (plan.exact, plan.exact_control) == (False, True)
    assert "0, exact" not in repr(plan)


def test_first_order_errors_of_two_groups_do_not_add_up():
    hamiltonian, time, reps = ising(9), 10.0, 1000
    step = Operator(PauliEvolutionGate(hamiltonian, time / reps).definition).data
    exact = expm(-1j * time * hamiltonian.to_matrix())
    measured = np.linalg.norm(np.linalg.matrix_power(step, reps) - exact, 2)
    gate = ControlizeGate(PauliEvolutionGate(hamiltonian, time, synthesis=LieTrotter(reps=reps)))
    assert measured <= gate.plan().error_bound < 3 * measured


def test_explaining_asks_for_no_bound(monkeypatch):
    monkeypatch.setattr(FormulaRecipe, "formula_error", lambda *_, **__: pytest.fail("asked"))
    assert explain(circuit_of(ControlizeGate(PauliEvolutionGate(H))))[0].rebuilt


def test_too_many_projectors_are_refused_unless_they_commute():
    wide = SparseObservable.from_list([("1" * 30, 1.0), ("I" * 29 + "X", 1.0)])
    with pytest.raises(ControlizeError, match="projectors would make too many"):
        ControlizeGate(PauliEvolutionGate(wide), error=0.1)
    assert ControlizeGate(PauliEvolutionGate(wide[0].to_observable()), error=0.1).num_qubits == 31


@pytest.mark.parametrize(
    "wrap",
    [
        circuit_of,
        lambda gate: circuit_of(gate).to_gate(),
        lambda gate: ControlizeGate(circuit_of(gate)).inverse(),
        lambda gate: AnnotatedOperation(gate, InverseModifier()),
        lambda gate: AnnotatedOperation(gate, [PowerModifier(3), ControlModifier(1)]),
        lambda gate: circuit_of(gate).to_gate().control(annotated=True),
    ],
)
def test_a_formula_that_error_cannot_reach_gives_a_warning(wrap):
    with pytest.warns(ControlizeWarning, match="does not cover the product formula"):
        ControlizeGate(wrap(PauliEvolutionGate(H, 1.0)), error=1e-2)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ControlizeWarning)
        ControlizeGate(wrap(PauliEvolutionGate(SparsePauliOp(["ZZ", "XX"]), 0.4)), error=1e-2)
