import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import BreakLoopOp, Parameter
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, QFTGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.preset_passmanagers.plugin import list_stage_plugins
from qiskit_aer import AerSimulator, primitives
from qiskit_ibm_runtime import EstimatorV2, SamplerV2

from qiskit_controlize import (
    BlackBoxEvolution,
    ControlizeGate,
    ControlizeWarning,
    Interactions,
    generate_controlize_pass_manager,
)
from tests.helpers import (
    WAYS,
    chain,
    circuit_of,
    compile_by,
    controlled,
    distance,
    evolution,
    fake,
    heisenberg,
    hidden_box,
    ising,
    random_terms,
    state_error,
)
from tests.strategies import EXAMPLES, problems

H = ising(3) + SparsePauliOp("III", 0.4)
GATE = ControlizeGate(BlackBoxEvolution(PauliEvolutionGate(H, 0.9)), steps=1)


def test_the_stage_is_an_entry_point():
    assert "controlize" in list_stage_plugins("init")


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("way", WAYS)
def test_every_way_gives_the_same_unitary(way, level):
    tolerance = 1e-4 if level >= 2 and way == "pass" else 1e-9
    assert distance(compile_by(way, circuit_of(GATE), level), GATE) < tolerance
    if way != "manager":
        compiled = compile_by(way, circuit_of(GATE), level, fake("Fez"))
        assert state_error(compiled, Operator(GATE).data) < tolerance


@settings(max_examples=EXAMPLES, derandomize=True, deadline=None, database=None)
@given(
    problems(most_sites=3),
    st.sampled_from(["visible", "matrix", "hidden", "known"]),
    st.sampled_from(["auto", "fixed", "shuffled", "nested"]),
    st.sampled_from([(1, 0), (1, 1), (2, 1)]),
    st.sampled_from(WAYS),
    st.integers(0, 3),
    st.sampled_from([None, CouplingMap.from_line(6), CouplingMap.from_grid(2, 4)]),
    st.permutations(range(5)),
)
@pytest.mark.filterwarnings("ignore::qiskit_controlize.ControlizeWarning")
def test_random_jobs_match_expm(problem, source, ordering, controls, way, level, coupling, order):
    hamiltonian, promise = problem
    options = {"num_ctrl_qubits": controls[0], "ctrl_state": controls[1]}
    if source == "known":
        formula = PauliEvolutionGate(hamiltonian, 0.2, synthesis=SuzukiTrotter(4))
        gate = ControlizeGate(formula, **options)
    else:
        box = {
            "visible": BlackBoxEvolution(
                PauliEvolutionGate(hamiltonian, 0.2), interactions=promise
            ),
            "matrix": BlackBoxEvolution(HamiltonianGate(hamiltonian, 0.2), interactions=promise),
            "hidden": hidden_box(hamiltonian, 0.2, promise),
        }[source]
        gate = ControlizeGate(box, steps=2, ordering=ordering, seed=1, **options)
    qubits = [qubit for qubit in order if qubit < gate.num_qubits]
    circuit = QuantumCircuit(gate.num_qubits).compose(gate, qubits)
    exact = Operator(np.eye(2**gate.num_qubits)).compose(
        controlled(evolution(hamiltonian, 0.2), *controls), qubits
    )
    compiled = compile_by(way, circuit, level, coupling_map=coupling)
    assert state_error(compiled, exact.data) < 5e-3
    if way in ("plain", "stage") or (way == "manager" and (coupling is None or source == "known")):
        assert state_error(compiled, Operator(circuit).data) < 1e-8


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("way", ["stage", "manager"])
def test_other_circuits_come_out_as_by_default(way, level):
    circuit = QuantumCircuit(5)
    circuit.append(QFTGate(4), [0, 2, 4, 1])
    circuit.append(PauliEvolutionGate(ising(3)), [3, 1, 0])
    circuit.append(circuit.to_gate(), circuit.qubits)
    circuit.measure_all()
    ours, default = (compile_by(w, circuit, level, fake("Fez")) for w in (way, "plain"))
    assert ours == default
    assert ours.layout.final_index_layout() == default.layout.final_index_layout()


@pytest.mark.parametrize("way", WAYS)
def test_gates_are_found_in_sub_circuits(way):
    inner = QuantumCircuit(4, global_phase=0.3)
    inner.h(1)
    inner.append(GATE, [1, 3, 0, 2])
    circuit = QuantumCircuit(5)
    circuit.append(circuit_of(inner.to_gate()).to_instruction(), [4, 0, 1, 2])
    before = circuit.copy()
    assert distance(compile_by(way, circuit, 1), circuit) < 1e-9
    assert circuit == before


@pytest.mark.parametrize("level", [0, 3])
@pytest.mark.parametrize("way", WAYS)
def test_gates_are_found_in_control_flow(way, level):
    flip = SparsePauliOp(["XX"], [np.pi / 2])
    box = BlackBoxEvolution(PauliEvolutionGate(flip, 0.5), steps=1)
    circuit = QuantumCircuit(5, 5)
    circuit.x([0, 4])
    circuit.measure(4, 4)
    with circuit.if_test((4, 1)) as otherwise:
        circuit.cx(0, 3)
        circuit.append(box.control(), [3, 1, 2])
    with otherwise:
        circuit.append(box.power(3).control(), [0, 1, 2])
    with circuit.for_loop(range(3)):
        circuit.append(ControlizeGate(PauliEvolutionGate(flip, 1 / 6)), [0, 2, 1])
        circuit.cx(0, 4)
    circuit.measure(range(5), range(5))
    compiled = compile_by(way, circuit, level, fake("Fez"))
    assert AerSimulator(method="matrix_product_state").run(
        compiled, shots=20
    ).result().get_counts() == {"01111": 20}


def test_a_loop_that_breaks_keeps_its_box_pinned():
    box = BlackBoxEvolution(PauliEvolutionGate(SparsePauliOp("XX"), np.pi / 2), steps=1)
    circuit = QuantumCircuit(4, 4)
    circuit.x(0)
    with circuit.for_loop(range(4)):
        circuit.append(box.control(), range(3))
        circuit.cx(2, 3)
        circuit.measure(3, 3)
        with circuit.if_test((3, 1)):
            circuit.break_loop()
    circuit.measure(range(4), range(4))
    backend = GenericBackendV2(5, coupling_map=CouplingMap.from_line(5), control_flow=True, seed=0)
    backend.target.add_instruction(BreakLoopOp, name="break_loop")
    compiled = compile_by("manager", circuit, 1, backend, initial_layout=[0, 1, 2, 4])
    assert AerSimulator().run(compiled, shots=5).result().get_counts() == {"1111": 5}


def thin_jobs():
    t, weak = Parameter("t"), 2e-3 * random_terms(chain(2), 2)
    rotations = QuantumCircuit(2)
    rotations.rzz(4e-3 * t, 0, 1)
    rotations.rxx(2e-3 * t, 0, 1)
    pairs, mixed = Interactions.local(2), heisenberg(2) + SparsePauliOp("ZX", 2e-4)
    three = 2e-3 * ising(3)
    return [
        (BlackBoxEvolution(PauliEvolutionGate(weak), steps=2).control(), weak),
        (BlackBoxEvolution(PauliEvolutionGate(mixed), steps=2).control(), None),
        (
            BlackBoxEvolution(HamiltonianGate(weak, 1.0), interactions=pairs, steps=2).control(),
            weak,
        ),
        (hidden_box(three, 1.0, Interactions.terms(three), steps=1).control(), three),
        (BlackBoxEvolution(rotations, 1.0, interactions=pairs, steps=2).control(), None),
        (ControlizeGate(PauliEvolutionGate(weak, synthesis=LieTrotter(reps=12))), None),
    ]


@pytest.mark.parametrize("level", [2, 3])
@pytest.mark.parametrize("way", ["stage", "pass", "manager"])
@pytest.mark.parametrize(("gate", "hamiltonian"), thin_jobs())
def test_thin_slices_survive(gate, hamiltonian, way, level):
    expected = Operator(gate).data if hamiltonian is None else controlled(evolution(hamiltonian, 1))
    assert distance(compile_by(way, circuit_of(gate), level), expected) < 1e-8
    if hamiltonian is not None:
        assert state_error(compile_by(way, circuit_of(gate), level, fake("Fez")), expected) < 1e-8


@pytest.mark.parametrize("way", ["stage", "manager"])
def test_slices_survive_approximation_by_the_targets_errors(way):
    gate = ControlizeGate(BlackBoxEvolution(PauliEvolutionGate(H, 0.9)), steps=3)
    compiled = compile_by(way, circuit_of(gate), 3, fake("Fez"), approximation_degree=None)
    assert state_error(compiled, controlled(evolution(H, 0.9))) < 5e-3


@pytest.mark.parametrize(("gate", "hamiltonian"), thin_jobs())
def test_plain_transpile_warns_of_thin_slices(gate, hamiltonian):
    with pytest.warns(ControlizeWarning, match="init_method='controlize'"):
        compiled = compile_by("plain", circuit_of(gate), 2)
    assert distance(compiled, gate) < 1e-8


@pytest.mark.filterwarnings("error::qiskit_controlize.ControlizeWarning")
def test_plain_transpile_is_quiet_where_nothing_is_lost():
    thin = thin_jobs()[0][0]
    assert distance(compile_by("plain", circuit_of(thin), 1), thin) < 1e-9
    assert distance(compile_by("plain", circuit_of(GATE), 3), GATE) < 1e-4


def test_qiskit_still_deletes_thin_rotations():
    circuit = QuantumCircuit(2)
    circuit.rzz(2e-5, 0, 1)
    assert (
        "cz"
        not in transpile(circuit, basis_gates=["cz", "rz", "sx"], optimization_level=3).count_ops()
    )


@pytest.mark.filterwarnings("ignore:Options")
def test_the_output_runs_on_every_primitive():
    t, backend = Parameter("t"), fake("ManilaV2")
    hamiltonian = SparsePauliOp(["ZZ", "IX"], [1, 0.5])
    box = BlackBoxEvolution(
        PauliEvolutionGate(hamiltonian, t), interactions=Interactions.terms(hamiltonian)
    )
    circuit = QuantumCircuit(3, 1)
    circuit.h(0)
    circuit.append(ControlizeGate(box, steps=2), range(3))
    circuit.h(0)
    exact = evolution(hamiltonian, 0.8)[0, 0].real
    manager = generate_controlize_pass_manager(2, backend, seed_transpiler=1)
    compiled = manager.run(circuit)
    observable = SparsePauliOp("IIZ").apply_layout(compiled.layout)
    noisy = {"simulator": {"seed_simulator": 1}}
    for estimator, tolerance in [
        (primitives.EstimatorV2(), 0.01),
        (EstimatorV2(backend, noisy), 0.3),
    ]:
        result = estimator.run([(compiled, observable, [0.8])]).result()
        assert result[0].data.evs == pytest.approx(exact, abs=tolerance)
    circuit.measure(0, 0)
    for sampler, tolerance in [
        (primitives.SamplerV2(seed=1), 0.05),
        (SamplerV2(backend, noisy), 0.3),
    ]:
        bits = sampler.run([(manager.run(circuit), [0.8])], shots=4000).result()[0].data.c
        assert 1 - 2 * bits.array.mean() == pytest.approx(exact, abs=tolerance)
    counts = (
        AerSimulator()
        .run(compile_by("plain", circuit.assign_parameters([0]), 1, AerSimulator()))
        .result()
        .get_counts()
    )
    assert counts.keys() == {"0"}
