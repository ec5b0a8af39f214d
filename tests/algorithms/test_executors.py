import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from qiskit.circuit.library import HamiltonianGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap

from qiskit_controlize import ControlizeError, ControlizeGate, generate_controlize_pass_manager
from qiskit_controlize.algorithms import estimate_energy, hadamard_test
from qiskit_controlize.verification import instances, trace_distance
from tests.algorithms.models import STATE, H, exact, opaque, scores

GATE = ControlizeGate(opaque(), steps=1, ordering="shuffled", seed=1)


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield pool
    elif request.param == "processes":
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
        with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
            yield client.get_executor()


def test_a_sweep_gives_what_it_gives_here(executor):
    backend = GenericBackendV2(4, coupling_map=CouplingMap.from_line(4), seed=1)
    matrix, times = H.to_matrix(), [0.5, 0, 1]
    options = {
        "pass_manager": generate_controlize_pass_manager(1, backend, seed_transpiler=1),
        "hamiltonian": lambda time: HamiltonianGate(matrix, time),
        "instances": 2,
        "seed": 4,
    }
    spread = hadamard_test(GATE, STATE, times, executor=executor, **options)
    here = hadamard_test(GATE, STATE, times, **options)
    np.testing.assert_array_equal(spread.values, here.values)
    assert abs(scores(spread, exact(times))).max() < 4


def test_a_workers_error_arrives_as_ours(executor):
    manager = generate_controlize_pass_manager(0, basis_gates=["u", "cx"])
    with pytest.raises(ControlizeError, match="acts on 1 qubits"):
        hadamard_test(
            GATE, STATE, [1], hamiltonian=np.eye(2), pass_manager=manager, executor=executor
        )


def test_trace_distance(executor):
    ensemble, state = instances(GATE, 60, seed=1), np.kron(STATE.data, [0.6, 0.8])
    here = trace_distance(ensemble, H, states=state)
    assert 0 < here[0] < 0.01
    np.testing.assert_allclose(trace_distance(ensemble, H, states=state, executor=executor), here)


def test_an_energy_with_the_default_pass_manager():
    energies, vectors = np.linalg.eigh(H.to_matrix())
    options = {"energy_range": (-2, 2), "precision": 0.5, "hamiltonian": H, "seed": 1}
    with ThreadPoolExecutor(2) as pool:
        result = estimate_energy(GATE, vectors[:, 1], executor=pool, **options)
    assert result.energy == pytest.approx(energies[1], abs=0.06)
