from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeFez
from scipy.linalg import expm

from qiskit_controlize import BlackBoxEvolution, ControlizeGate, generate_controlize_pass_manager

terms = [("ZZ", [i, i + 1], 1.0) for i in range(3)] + [("X", [i], 0.7) for i in range(4)]
hamiltonian = SparsePauliOp.from_sparse_list(terms, 4)
evolution = PauliEvolutionGate(hamiltonian, time=1.0)
gate = ControlizeGate(BlackBoxEvolution(evolution), steps=4)  # more steps, less error
print(gate.plan())

circuit = QuantumCircuit(5, 1)  # a Hadamard test: the control is qubit 0
circuit.h(0)
circuit.append(gate, range(5))
circuit.h(0)
circuit.measure(0, 0)
isa = generate_controlize_pass_manager(2, FakeFez(), seed_transpiler=1).run(circuit)

counts = AerSimulator().run(isa, shots=100_000, seed_simulator=1).result().get_counts()
measured, exact = 2 * counts["0"] / 100_000 - 1, expm(-1j * hamiltonian.to_matrix())[0, 0].real
print(f"Re <0|exp(-iHt)|0>: measured {measured:.3f}, exact {exact:.3f}")
