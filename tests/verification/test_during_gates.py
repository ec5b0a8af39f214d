"""The device's Hamiltonian acts while the gates run."""

import warnings
from functools import partial

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import InstructionProperties, Target
from scipy.linalg import expm

from qiskit_controlize import (
    BlackBoxEvolution,
    ControlizeError,
    ControlizeWarning,
    Interactions,
    generate_controlize_pass_manager,
)
from qiskit_controlize.algorithms import estimate_energy, hadamard_test
from qiskit_controlize.verification import fill_slices

H = SparsePauliOp(["ZZ", "XI", "IY"], [0.8, 0.5, -0.3])


def line(one=40e-9, two=100e-9, dt=1e-9):
    target, each = Target(num_qubits=3, dt=dt), [(0,), (1,), (2,)]
    for gate, seconds in [(XGate(), one), (SXGate(), one), (RZGate(Parameter("a")), 0)]:
        target.add_instruction(gate, dict.fromkeys(each, InstructionProperties(seconds)))
    pairs = [(0, 1), (1, 0), (1, 2), (2, 1)]
    target.add_instruction(CZGate(), dict.fromkeys(pairs, InstructionProperties(two)))
    target.add_instruction(Measure(), dict.fromkeys(each, InstructionProperties(1e-6)))
    target.add_instruction(Delay(Parameter("t")), dict.fromkeys(each))
    return target


def transpiled(circuit, target, **options):
    options = {"initial_layout": [0, 1, 2], **options}
    return generate_controlize_pass_manager(0, target=target, **options).run(circuit)


def around_a_wait(unit="us", duration=1):
    circuit = QuantumCircuit(3)
    circuit.x(1)
    circuit.cz(0, 1)
    circuit.append(BlackBoxEvolution.idle(2, duration, unit), [2, 1])
    circuit.sx(2)
    return circuit


@pytest.mark.parametrize("scheduling", [None, "alap"])
@pytest.mark.parametrize(("unit", "length"), [("us", 1), ("dt", 1000)])
def test_each_gate_acts_in_the_middle_of_its_time(unit, length, scheduling):
    isa = transpiled(around_a_wait(unit, length), line(), scheduling_method=scheduling)
    expected = QuantumCircuit(3)
    steps = [(0.02, XGate(), [1]), (0.07, CZGate(), [0, 1]), (1.07, SXGate(), [2]), (0.02, 0, 0)]
    for wait, gate, qubits in steps:
        expected.unitary(expm(-1j * wait * H.to_matrix()), [2, 1])
        if gate:
            expected.append(gate, qubits)
    before = isa.copy()
    assert Operator(fill_slices(isa, H / length, during_gates=line())) == Operator(expected)
    assert isa == before


def test_instant_gates_leave_the_slices_alone():
    target = line(0, 0)
    gate = BlackBoxEvolution.idle(2, 3.2, "us", steps=1).control()
    isa = transpiled(QuantumCircuit(3).compose(gate), target)
    assert Operator(fill_slices(isa, H, during_gates=target)) == Operator(fill_slices(isa, H))


def test_final_measurements_stay_final():
    circuit = around_a_wait()
    circuit.measure_all()
    filled = fill_slices(transpiled(circuit, line()), H, during_gates=line())
    assert [item.name for item in filled.data[-3:]] == ["measure"] * 3


@pytest.mark.parametrize("reference", [None, "00"])
def test_the_bias_of_a_hadamard_test_falls_with_the_layers_share(reference):
    def bias(duration):
        box = BlackBoxEvolution.idle(2, duration, "us", steps=1, interactions=Interactions.local(2))
        options = {"hamiltonian": SparsePauliOp(["ZZ", "IZ"], [1, 0.4]) / duration}
        options |= {"primitive": StatevectorEstimator(), "reference": reference, "seed": 1}
        ideal = hadamard_test(box, "01", [duration], **options)
        real = hadamard_test(box, "01", [duration], during_gates=line(), **options)
        return abs(real.values - ideal.values)[0]

    assert bias(64) > 1e-3
    assert bias(64) / bias(640) == pytest.approx(10, rel=0.1)


def test_an_energy_is_biased_too():
    box, hidden = BlackBoxEvolution.idle(2, 1, "us"), SparsePauliOp("ZZ", 0.5)
    options = {"energy_range": (-2, 2), "precision": 0.5, "hamiltonian": hidden, "seed": 1}
    options |= {"primitive": StatevectorEstimator(), "reference": "00", "reference_energy": 0.5}
    assert estimate_energy(box, "01", **options).energy == pytest.approx(-0.5)
    with pytest.warns(Warning, match="layers of this idle box"):
        biased = estimate_energy(box, "01", during_gates=line(two=400e-9), **options)
    assert 0.02 < abs(biased.energy + 0.5) < 0.5


def test_refusals():
    isa = transpiled(around_a_wait(), line())
    opaque = BlackBoxEvolution.opaque("sample", 2, 1.0, interactions=Interactions.local(2), steps=1)
    twice = around_a_wait()
    twice.append(BlackBoxEvolution.idle(2, 1, "us"), [0, 1])
    for circuit, options, message in [
        (isa, {"during_gates": True}, "must be a backend"),
        (isa, {"during_gates": line(dt=None)}, "with a clock"),
        (isa, {"during_gates": line(), "name": "sample"}, "is for idle boxes"),
        (around_a_wait(), {"during_gates": line()}, "be transpiled for that backend"),
        (transpiled(QuantumCircuit(3), line()), {"during_gates": line()}, "holds none"),
        (transpiled(twice, line()), {"during_gates": line()}, "share qubits"),
    ]:
        with pytest.raises(ControlizeError, match=message):
            fill_slices(circuit, H, **options)
    with pytest.raises(ControlizeError, match="needs such a box"):
        hadamard_test(opaque, "00", [1], hamiltonian=H, during_gates=line())


@pytest.mark.parametrize("scheduling", [None, "alap", "asap"])
@pytest.mark.parametrize("measured", [[1], [1, 2]])
def test_h_stops_at_the_final_measurements_whatever_waits_beside_them(measured, scheduling):
    circuit, times = QuantumCircuit(3, len(measured)), []
    circuit.append(BlackBoxEvolution.idle(2, 3, "us"), [1, 2])
    circuit.measure(measured, circuit.clbits)
    isa = transpiled(circuit, line(), scheduling_method=scheduling)
    fill_slices(isa, lambda time: times.append(time) or QuantumCircuit(2), during_gates=line())
    assert times == [pytest.approx(3)]


def test_controlled_preparations_that_outlast_the_box_are_warned_of():
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    options = {"hamiltonian": SparsePauliOp("ZZ", 0.1), "reference": "01", "during_gates": line()}
    test = partial(hadamard_test, BlackBoxEvolution.idle(2, 1, "us"), bell, shots=10, **options)
    with pytest.warns(ControlizeWarning, match="controlled preparations last"):
        assert test([1]).error_bounds is None
    with warnings.catch_warnings():
        warnings.simplefilter("error", ControlizeWarning)
        test([100])
