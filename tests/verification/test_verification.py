from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, RZZGate
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp, random_statevector
from qiskit.synthesis import QDrift
from qiskit_aer import AerSimulator

from qiskit_controlize import (
    BlackBoxEvolution,
    ControlizeError,
    ControlizeGate,
    DecoupleGate,
    Interactions,
    TimeReversalGate,
)
from qiskit_controlize.verification import (
    calibrate,
    fill_slices,
    instances,
    spectral_error,
    trace_distance,
)
from tests.helpers import (
    chain,
    circuit_of,
    compile_by,
    controlled,
    distance,
    evolution,
    fake,
    hidden_box,
    ising,
    random_terms,
    synthesized,
)

H = random_terms(chain(3), 3)
BOX = hidden_box(H, 0.4)
FORWARD = evolution(H, 0.4)


@pytest.mark.parametrize(
    ("gate", "ideal"),
    [
        (ControlizeGate(BOX, steps=5), controlled(FORWARD)),
        (
            ControlizeGate(BOX, steps=2, ordering="sampled", seed=1, ctrl_state=0),
            controlled(FORWARD, 1, 0),
        ),
        (ControlizeGate(BOX, steps=1).inverse(), controlled(FORWARD.conj().T)),
        (DecoupleGate(BOX, steps=2, order=1), np.eye(8)),
        (TimeReversalGate(BOX, steps=9), FORWARD.conj().T),
    ],
)
def test_the_spectral_error_is_that_of_the_circuit(gate, ideal):
    assert spectral_error(gate, H) == pytest.approx(distance(gate, ideal), rel=1e-7)


def test_without_a_stand_in_the_trotter_error_shows():
    hamiltonian = H + SparsePauliOp("III")
    source = PauliEvolutionGate(hamiltonian, 0.4)
    for gate in (ControlizeGate(source), BlackBoxEvolution(source, steps=1).control()):
        expected = distance(synthesized(gate), controlled(evolution(hamiltonian, 0.4)))
        assert spectral_error(gate) == pytest.approx(expected)


@pytest.mark.parametrize("n", [9, 11])
def test_large_systems_agree_with_their_small_part(n):
    small, large = (
        BlackBoxEvolution.opaque("sample", k, 0.4, interactions=Interactions.graph(chain(3)))
        for k in (3, n)
    )
    padded = SparsePauliOp("I" * (n - 3)).tensor(H)
    expected = spectral_error(ControlizeGate(small, steps=1), H)
    assert spectral_error(ControlizeGate(large, steps=1), padded) == pytest.approx(
        expected, rel=0.03
    )


def test_a_large_circuit_runs_on_state_vectors():
    small, large = (
        PauliEvolutionGate(SparsePauliOp("I" * k).tensor(ising(3)), 0.4) for k in (1, 6)
    )
    assert spectral_error(ControlizeGate(large)) == pytest.approx(
        spectral_error(ControlizeGate(small)), rel=0.03
    )


def test_the_trace_distance_is_that_of_the_density_matrices():
    ensemble = instances(ControlizeGate(BOX, steps=1, ordering="sampled"), 30, seed=0)
    state = random_statevector(16, seed=2)
    mean = sum(DensityMatrix(state.evolve(Operator(gate))).data for gate in ensemble) / 30
    expected = (
        np.abs(
            np.linalg.eigvalsh(mean - DensityMatrix(state.evolve(controlled(FORWARD))).data)
        ).sum()
        / 2
    )
    with ThreadPoolExecutor(2) as executor:
        assert trace_distance(
            ensemble, H, states=[state, state], executor=executor
        ) == pytest.approx([expected] * 2)


def test_the_whole_pauli_group_serves_any_hamiltonian():
    hamiltonian = SparsePauliOp(["XYZ", "ZZZ", "IXI"], [0.5, 0.3, 0.2])
    box, state = (
        hidden_box(hamiltonian, 1.0, Interactions.arbitrary()),
        random_statevector(16, seed=0),
    )
    coarse, fine = (
        trace_distance(
            instances(ControlizeGate(box, steps=steps), 300, seed=1), hamiltonian, states=state
        )[0]
        for steps in (4, 64)
    )
    assert fine < coarse / 5


def test_instances_of_a_circuit_are_independent_and_repeatable():
    gate = ControlizeGate(BOX, steps=1, ordering="shuffled", seed=0)
    circuit = circuit_of(circuit_of(gate).to_gate()).compose(gate)
    drawn = instances(circuit, 2, seed=5)
    assert drawn == instances(circuit, 2, seed=5)
    assert len({item.operation.schedule().frames.tobytes() for c in drawn for item in c.data}) == 4
    with pytest.raises(ControlizeError, match="shuffled"):
        instances(ControlizeGate(BOX, steps=1), 2)


def test_a_known_qdrift_formula_has_instances_too():
    gate = ControlizeGate(PauliEvolutionGate(ising(2), 0.5, synthesis=QDrift(reps=4, seed=0)))
    ensemble, state = instances(gate, 40, seed=1), random_statevector(8, seed=0)
    assert trace_distance(ensemble, states=state) < trace_distance(gate, states=state) / 2


def test_a_filled_formula_runs_on_the_simulator_of_a_device():
    box = BlackBoxEvolution.opaque("sample", 2, np.pi / 2, interactions=Interactions.local(2))
    circuit = circuit_of(box)
    circuit.measure_all()
    filled = fill_slices(
        compile_by("manager", circuit, 1, fake("ManilaV2")), PauliEvolutionGate(SparsePauliOp("XX"))
    )
    simulator = AerSimulator.from_backend(fake("ManilaV2"))
    assert simulator.run(filled, seed_simulator=0).result().get_counts().most_frequent() == "11"


def test_calibration_finds_the_fewest_steps():
    estimate = calibrate(ControlizeGate(BOX, steps=1, ordering="fixed"), H, error=1e-4)
    errors = [
        distance(ControlizeGate(BOX, steps=steps, ordering="fixed"), controlled(FORWARD))
        for steps in (estimate.steps - 1, estimate.steps)
    ]
    assert errors[0] > 1e-4 >= errors[1] == pytest.approx(estimate.error)
    assert str(estimate).startswith("estimate")
    with pytest.raises(ControlizeError, match="max_steps=2"):
        calibrate(BOX, H, error=1e-9, max_steps=2)


def test_slices_are_filled_by_name_from_any_kind_of_hamiltonian():
    promise, coupling = Interactions.local(2), SparsePauliOp("ZZ", 0.5)
    first, second = (BlackBoxEvolution.opaque(name, 2, 0.7, interactions=promise) for name in "ab")
    circuit = QuantumCircuit(3).compose(ControlizeGate(first, steps=1)).compose(second, [1, 2])
    expected = controlled(evolution(coupling, 1.4), off=evolution(coupling, 0.7))
    for hidden in (coupling, coupling.to_matrix(), PauliEvolutionGate(coupling), RZZGate):
        filled = fill_slices(fill_slices(circuit, hidden, name="a"), coupling)
        assert distance(filled, expected) < 1e-12
    for attempt, message in [
        (lambda: fill_slices(circuit, coupling), "choose one with name"),
        (lambda: fill_slices(circuit, H, name="a"), "3 qubits"),
        (lambda: fill_slices(circuit, coupling, name="c"), "no slices named"),
        (lambda: spectral_error(ControlizeGate(first, steps=1)), "Pass it, or a stand-in"),
        (lambda: spectral_error(ControlizeGate(first, steps=1), H), "shape"),
        (
            lambda: trace_distance(ControlizeGate(first, steps=1), coupling, states=[1, 0]),
            "length 8",
        ),
    ]:
        with pytest.raises(ControlizeError, match=message):
            attempt()
