import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import (
    IGate,
    PauliEvolutionGate,
    SdgGate,
    SGate,
    ZGate,
    phase_estimation,
)
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

from qiskit_controlize import (
    BlackBoxEvolution,
    ControlizeError,
    ControlizeGate,
    ControlizeWarning,
    DecoupleGate,
    Interactions,
    TimeReversalGate,
    generate_controlize_pass_manager,
)
from qiskit_controlize.verification import fill_slices
from tests.helpers import (
    BASIS,
    assert_runs_on,
    chain,
    circuit_of,
    compile_by,
    complete,
    controlled,
    evolution,
    fake,
    heisenberg,
    hidden_box,
    ising,
    random_terms,
    state_error,
    synthesized,
    two_qubit_depth,
    two_qubit_gates,
)

BACKENDS = ["Fez", "Torino", "Sherbrooke", "Nighthawk"]
H = random_terms(chain(4), 4)
QUARTER_TURNS = [IGate(), SGate(), ZGate(), SdgGate()]


def opaque(n, time=0.2, edges=None, **options):
    promise = Interactions.graph(edges or chain(n))
    return BlackBoxEvolution.opaque("sample", n, time, interactions=promise, **options)


def slices(circuit, name="sample"):
    return [
        (tuple(circuit.find_bit(q).index for q in item.qubits), item.params[0])
        for item in circuit.data
        if item.name == name
    ]


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("name", BACKENDS)
def test_small_boxes_are_right_on_every_backend(name, level):
    backend, circuit = fake(name), circuit_of(opaque(4, steps=2).control())
    compiled = compile_by("manager", circuit, level, backend, fanout=["tree", "copies"][level % 2])
    assert_runs_on(compiled, backend, extra=["sample"])
    home = tuple(compiled.layout.initial_index_layout(True)[1:])
    assert {qubits for qubits, _ in slices(compiled)} == {home}
    assert sum(time for _, time in slices(compiled)) == pytest.approx(0.2)
    assert state_error(fill_slices(compiled, H), controlled(evolution(H, 0.2))) < 1e-3


@pytest.mark.parametrize(("name", "level"), [*zip(BACKENDS, range(4), strict=True)])
@pytest.mark.parametrize("fanout", ["tree", "copies", "dynamic"])
def test_forty_sites_by_stabilizer_simulation(name, level, fanout):
    """Each slice is a Clifford gate, and the whole time of 16 slices gives a known Pauli."""
    n, backend = 40, fake(name)
    bonds = [("XX", edge, np.pi / 4) for edge in chain(n)]
    hamiltonian = SparsePauliOp.from_sparse_list([*bonds, ("X", [7], np.pi / 4)], n)
    circuit = QuantumCircuit(n + 1)
    circuit.h(0)
    circuit.append(ControlizeGate(opaque(n, 16.0), steps=1, order=1), circuit.qubits)
    known = PauliEvolutionGate(hamiltonian, 2.0, synthesis=SuzukiTrotter(2))
    # The box gives 1, and the known gate (-i)^40 X_0 X_7 X_39. Qiskit's own synthesis at levels 2
    # and 3 need not keep gates Clifford, so only pinned gates go through it.
    expected = []
    if level < 2 or fanout != "tree":
        circuit.append(ControlizeGate(known), circuit.qubits)
        expected = [1, 8, 40]
    circuit.h([0, *expected])
    circuit.measure_all()
    compiled = compile_by("manager", circuit, level, backend, fanout=fanout)
    assert_runs_on(compiled, backend, extra=["sample"])
    filled = compiled.copy_empty_like()
    for item in compiled.data:
        slice_ = PauliEvolutionGate(hamiltonian, item.params[0]) if item.name == "sample" else None
        filled.append(slice_ or item.operation, item.qubits, item.clbits)
    clifford = transpile(
        filled, basis_gates=[*BASIS, "cx", "h", "ecr", "if_else"], optimization_level=0
    )
    for index, item in enumerate(clifford.data):
        if item.name == "rz":
            quarters = item.params[0] / (np.pi / 2)
            assert quarters == pytest.approx(round(quarters), abs=1e-9)
            clifford.data[index] = item.replace(QUARTER_TURNS[round(quarters) % 4])
    counts = AerSimulator(method="stabilizer").run(clifford, shots=16).result().get_counts()
    for key in counts:
        ones = [qubit for qubit, bit in enumerate(key.split()[-1][::-1]) if bit == "1"]
        assert set(ones) <= {0, *expected}
        assert len(ones) % 2 == 0


@pytest.mark.parametrize("controls", [1, 2])
def test_dynamic_copies_keep_to_the_limits_and_end_clean(controls):
    backend, n = fake("Fez"), 7
    hamiltonian = heisenberg(n)
    source = PauliEvolutionGate(hamiltonian, 0.5, synthesis=SuzukiTrotter(2))
    circuit = QuantumCircuit(n + controls)
    circuit.h(range(controls))
    circuit.ry(1.0, range(controls, n + controls, 2))
    undo = circuit.inverse()
    gate = ControlizeGate(source, num_ctrl_qubits=controls, ctrl_state=0)
    circuit.append(gate, circuit.qubits)
    compiled = compile_by("manager", circuit, 2, backend, fanout="dynamic")
    conditions = [item.operation for item in compiled.data if item.is_control_flow()]
    assert {op.name for op in conditions} == {"if_else"}
    assert all(
        op.blocks[0].count_ops().keys() <= {"x", "rz"} and op.num_clbits <= 32 for op in conditions
    )
    layout = compiled.layout.final_index_layout()
    compiled.compose(
        transpile(gate.inverse().definition.compose(undo), basis_gates=["u", "cx"]),
        layout,
        inplace=True,
    )
    compiled.measure_active()
    counts = AerSimulator().run(compiled, shots=30, seed_simulator=1).result().get_counts()
    assert {bit for key in counts for bit in key.split()[0]} == {"0"}


@pytest.mark.parametrize("fanout", ["tree", "copies"])
@pytest.mark.parametrize("layout", [[45, 0, 1, 2, 3], [4, 1, 2, 6, 7], [3, 2, 4, 16, 5]])
def test_a_given_layout_is_honoured_even_in_pieces_or_far_from_the_control(layout, fanout):
    circuit = circuit_of(opaque(4, steps=1).control())
    compiled = compile_by("manager", circuit, 3, fake("Fez"), initial_layout=layout, fanout=fanout)
    assert compiled.layout.final_index_layout() == layout
    assert {qubits for qubits, _ in slices(compiled)} == {tuple(layout[1:])}
    assert state_error(fill_slices(compiled, H), controlled(evolution(H, 0.2))) < 3e-3


@pytest.mark.parametrize("level", [0, 2])
def test_several_gates_inside_a_larger_circuit(level):
    hamiltonian, box = random_terms(chain(3), 3), opaque(3, 0.1, steps=2)
    circuit, exact = QuantumCircuit(6), QuantumCircuit(6)
    forward = evolution(hamiltonian, 0.1)
    for gate, matrix, qubits in [
        (box.control(), controlled(forward), [0, 1, 3, 5]),
        (box.control(2, ctrl_state=1), controlled(forward, 2, 1), [4, 2, 1, 3, 5]),
        (box, forward, [1, 3, 5]),
        (DecoupleGate(box), np.eye(8), [1, 3, 5]),
    ]:
        for c in (circuit, exact):
            c.swap(1, 4)
            c.ccx(0, 5, 2)
        circuit.append(gate, qubits)
        exact.unitary(matrix, qubits)
    for c in (circuit, exact):
        c.mcx([0, 2, 4], 3)
    compiled = compile_by("manager", circuit, level, fake("Fez"), fanout="tree")
    home = compiled.layout.initial_index_layout(True)
    assert {qubits for qubits, _ in slices(compiled)} == {(home[1], home[3], home[5])}
    assert state_error(fill_slices(compiled, hamiltonian), Operator(exact).data) < 1e-3


def test_slices_that_do_not_fit_are_routed_and_brought_home():
    hamiltonian = random_terms(complete(4), 4)
    gate = BlackBoxEvolution(PauliEvolutionGate(hamiltonian, 0.1), steps=1).control()
    compiled = compile_by("manager", circuit_of(gate), 2, fake("Torino"), fanout="tree")
    assert_runs_on(compiled, fake("Torino"))
    assert state_error(compiled, controlled(evolution(hamiltonian, 0.1))) < 2e-3


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("name", BACKENDS)
def test_known_hamiltonians_are_exact_on_every_backend(name, level):
    hamiltonian = [heisenberg(5), ising(5), random_terms(complete(4), 4), heisenberg(4)][level]
    source = PauliEvolutionGate(hamiltonian, 0.7, synthesis=SuzukiTrotter(2 - level % 2, reps=2))
    compiled = compile_by("manager", circuit_of(source.control()), level, fake(name))
    assert_runs_on(compiled, fake(name))
    assert state_error(compiled, controlled(synthesized(source))) < 1e-9


@pytest.mark.parametrize(
    ("fanout", "gates", "depth"), [("tree", 2600, 1550), ("copies", 1600, 600), ("auto", 1600, 600)]
)
def test_the_cost_of_a_forty_site_box(fanout, gates, depth):
    gate = BlackBoxEvolution(PauliEvolutionGate(ising(40)), steps=1).control()
    compiled = compile_by("manager", circuit_of(gate), 3, fake("Fez"), fanout=fanout)
    assert two_qubit_gates(compiled) - 31 * 78 <= gates
    assert two_qubit_depth(compiled) <= depth


def test_one_layer_crosses_the_whole_chip_in_depth_35():
    coupling = fake("Fez").coupling_map
    centre = int(coupling.distance_matrix.max(axis=1).argmin())
    fields = SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(155)], 155)
    box = BlackBoxEvolution.opaque("sample", 155, 1.0, interactions=Interactions.terms(fields))
    layout = [centre, *(q for q in range(156) if q != centre)]
    circuit = circuit_of(ControlizeGate(box, steps=1, order=1))
    compiled = compile_by("manager", circuit, 1, coupling_map=coupling, initial_layout=layout)
    assert two_qubit_depth(compiled) <= 2 * 35


def test_the_device_promise_is_colored_where_the_box_sits():
    backend, layout = fake("Fez"), [16, 3, 0, 5, 2, 4, 1]
    hamiltonian = random_terms([(0, 3), (0, 4), (2, 4), (1, 5), (3, 5)], 6)
    gate = hidden_box(hamiltonian, 0.05, Interactions.device(), steps=1).control()
    assert (gate.plan().rows, gate.plan(backend, initial_layout=layout).rows) == (32, 16)
    gate = BlackBoxEvolution(
        PauliEvolutionGate(hamiltonian, 0.1), interactions=Interactions.device(), steps=1
    ).control()
    for way in ("stage", "manager"):
        for given in (layout, None):
            compiled = compile_by(way, circuit_of(gate), 1, backend, initial_layout=given)
            assert state_error(compiled, controlled(evolution(hamiltonian, 0.1))) < 2e-3
        with pytest.raises(ControlizeError, match="breaks the promise"):
            compile_by(way, circuit_of(gate), 1, backend, initial_layout=range(7))


@pytest.mark.parametrize(
    ("duration", "unit", "asked"), [(50_000, "dt", 50_000), (10, "us", 45_000)]
)
@pytest.mark.parametrize("scheduling", [None, "alap"])
def test_idle_slices_are_aligned_and_simultaneous(duration, unit, asked, scheduling):
    backend, layout = fake("Sherbrooke"), [0, 1, 2, 3]
    gate = BlackBoxEvolution.idle(3, duration, unit, steps=3).control()
    compiled = compile_by(
        "manager", circuit_of(gate), 2, backend, initial_layout=layout, scheduling_method=scheduling
    )
    lengths, wires = (
        [],
        {q: [i for i in compiled.data if compiled.qubits[q] in i.qubits] for q in layout[1:]},
    )
    for wire in wires.values():
        starts = [k for k, item in enumerate(wire) if (item.label or "").startswith("idle")]
        assert all([wire[k + 1].name, wire[k + 2].name] == ["delay", "barrier"] for k in starts)
        assert all(len(wire[k].qubits) == 3 for k in starts)
        lengths.append([wire[k + 1].params[0] for k in starts])
    assert lengths[0] == lengths[1] == lengths[2]
    assert len(lengths[0]) == 93
    assert not any(length % 16 for length in lengths[0])
    plan = gate.plan(backend, initial_layout=layout)
    assert plan.total_time * asked / duration == pytest.approx(sum(lengths[0]))
    assert plan.total_time == pytest.approx(duration, rel=0.02)
    assert plan.layer_time_ratio > 1


def test_aer_plays_an_idle_device():
    hamiltonian = 1e-4 * ising(3)
    box = BlackBoxEvolution.idle(3, 6400, steps=4)
    options = {"initial_layout": [0, 1, 2, 3]}
    compiled = compile_by("manager", circuit_of(box.control()), 3, fake("Fez"), **options)
    assert (
        state_error(fill_slices(compiled, hamiltonian), controlled(evolution(hamiltonian, 6400)))
        < 1e-3
    )
    compiled = compile_by(
        "manager",
        circuit_of(TimeReversalGate(box, steps=100)),
        3,
        fake("Fez"),
        initial_layout=[1, 2, 3],
    )
    assert state_error(fill_slices(compiled, hamiltonian), evolution(hamiltonian, -6400)) < 5e-3


@pytest.mark.parametrize("level", [0, 3])
@pytest.mark.parametrize("way", ["plain", "stage", "pass"])
@pytest.mark.parametrize("n", [1, 3])
def test_routes_that_cannot_pin_refuse(way, n, level):
    for box in (BlackBoxEvolution.idle(n, 3200, steps=1), opaque(n, steps=1)):
        with pytest.raises(ControlizeError, match="generate_controlize_pass_manager"):
            compile_by(way, circuit_of(box.control()), level, fake("Fez"))


def test_dead_edges_are_a_last_resort_and_are_announced():
    circuit = circuit_of(opaque(2, steps=1).control())
    with pytest.warns(ControlizeWarning, match="dead edge"):
        compiled = compile_by("manager", circuit, 1, fake("Fez"), initial_layout=[31, 32, 33])
    assert {qubits for qubits, _ in slices(compiled)} == {(32, 33)}


def test_copies_need_a_spare_qubit_that_is_known_to_be_clean():
    circuit = circuit_of(opaque(3, steps=1).control())
    for options in (
        {"coupling_map": CouplingMap.from_line(4)},
        {"backend": fake("Fez"), "qubits_initially_zero": False},
    ):
        with pytest.raises(ControlizeError, match="spare qubit"):
            compile_by("manager", circuit, 1, fanout="copies", **options)


def test_the_pass_manager_takes_qiskits_arguments():
    backend, circuit = fake("Fez"), phase_estimation(2, opaque(2, steps=1))
    for manager in (
        generate_controlize_pass_manager(backend),
        generate_controlize_pass_manager(None, None, backend.target),
        generate_controlize_pass_manager(
            1, backend, layout_method="trivial", init_method="controlize"
        ),
        generate_controlize_pass_manager(3, backend, layout_method="sabre", routing_method="sabre"),
        generate_controlize_pass_manager(2, AerSimulator()),
        generate_controlize_pass_manager(),
    ):
        assert sum(time for _, time in slices(manager.run(circuit))) == pytest.approx(0.6)
