"""Whatever Qiskit transpiles, we transpile too: to the same unitary, and to the target's gates."""

import pytest
from qiskit import generate_preset_pass_manager
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap

from qiskit_controlize import generate_controlize_pass_manager
from tests.drawing import VALUES, Draw
from tests.helpers import state_error
from tests.strategies import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore")

# Directed edges with no basis gates, and an hls_config that turns the default methods off.
ONCE_FAILED = (39, 142, 214, 257)


def job(seed):
    draw = Draw(seed)
    circuit = draw.circuit()
    return circuit, draw.options(circuit)


def bound(circuit):
    return circuit.assign_parameters(VALUES, strict=False)


def off_target(circuit, options):
    """List the instructions that the target does not run."""
    target = options["backend"].target if "backend" in options else options.get("target")
    edges, basis = options.get("coupling_map"), options.get("basis_gates")
    edges = edges and {frozenset(pair) for pair in CouplingMap(list(edges))}
    for item in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        if item.name == "barrier":
            continue
        if target is not None:
            runs = target.instruction_supported(item.name, qubits)
        else:
            coupled = not edges or len(qubits) < 2 or frozenset(qubits) in edges
            runs = coupled and (not basis or item.name in basis)
        if not runs:
            yield item.name, qubits


def accepted_by_qiskit(first_seed):
    """Return the first job from this seed on that Qiskit runs, with its output and its unitary."""
    for seed in range(first_seed, first_seed + 100):
        try:
            circuit, options = job(seed)
            theirs = generate_preset_pass_manager(**options).run(circuit)
            exact = generate_preset_pass_manager(
                0, basis_gates=["u", "cx"], hls_config=options.get("hls_config")
            )
            unitary = Operator(bound(exact.run(job(seed)[0]))).data
            return seed, theirs, unitary, state_error(bound(theirs), unitary)
        except KeyboardInterrupt:
            raise
        except BaseException:  # Qiskit's Rust core panics on some valid circuits
            continue
    raise AssertionError("Qiskit accepted none of 100 jobs")


@pytest.mark.parametrize("case", sorted({*range(2 * EXAMPLES), *ONCE_FAILED}))
def test_random_jobs_come_out_as_from_qiskit(case):
    seed, theirs, unitary, their_error = accepted_by_qiskit(100 * case)
    for way in ("manager", "stage"):
        circuit, options = job(seed)
        if way == "manager":
            ours = generate_controlize_pass_manager(**options).run(circuit)
        else:
            ours = generate_preset_pass_manager(init_method="controlize", **options).run(circuit)
        assert set(theirs.parameters) <= set(ours.parameters)
        assert list(off_target(theirs, options)) or not list(off_target(ours, options))
        if options.get("approximation_degree", 1) == 1:
            # What is left to Qiskit is rounded by it.
            rounds = options["optimization_level"] > 1 or "translation_method" in options
            assert state_error(bound(ours), unitary) < (2e-4 if rounds else 1e-7) + 2 * their_error
