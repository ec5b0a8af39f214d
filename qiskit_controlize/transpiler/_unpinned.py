"""Choose the wiring of a gate that Qiskit will place and route."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.transpiler.passes import SabreLayout

from ..gates._base import RecipeGate
from ..schemes import _paulis
from ..synthesis._device import Device
from ..synthesis._embedding import coupling_of
from ..synthesis._fanout import FanOut
from ..synthesis._fusing import two_qubit_cost
from ..synthesis._placement import place
from ..synthesis._program import Program, Setting

Option = tuple[FanOut, list[Program]]

# About what a controlled Pauli costs when a router walks the control to it.
_ROUTED_PAULI = 7
_SMALL_SYSTEM = 12
# Some swaps fuse with a neighbouring gate.
_SWAP = 2.5


def tree_for(gate: RecipeGate, device: Device | None, placed: Sequence[int] | None) -> FanOut:
    """Return a tree that fits the device if there is one, and else a tree in the gate's graph."""
    if device is None or not gate._controls or gate.num_qubits > len(device.region()):
        return gate._setting().fanout
    return _fitting_tree(gate, device, placed) or _own_tree(gate)


def cheapest(gate: RecipeGate, device: Device | None, placed: Sequence[int] | None) -> Option:
    """Return the cheapest wiring of a known Hamiltonian, and its programs."""
    if device is None or gate.num_qubits > len(device.region()):
        return gate._setting().fanout, gate._recipe.programs(gate.time, gate._setting())
    if (tree := _fitting_tree(gate, device, placed)) is None:
        return routed(gate, device, [_own_tree(gate)])
    fitting = tree, gate._recipe.programs(gate.time, Setting(tree))
    return (
        fitting if beats_routing(gate, fitting) else min(fitting, routed(gate, device), key=price)
    )


def routed(gate: RecipeGate, device: Device, others: Sequence[FanOut] = ()) -> Option:
    """Return the best of the direct wiring and some others, judged after a quick routing."""
    judge = partial(_routed_cost, device)
    wirings = [*others, gate._setting().fanout]
    options = ((w, gate._recipe.programs(gate.time, Setting(w, price=judge))) for w in wirings)
    return min(options, key=price)


def price(option: Option) -> float:
    """Return the estimated two-qubit gates."""
    return sum(program.price for program in option[1])


def beats_routing(gate: RecipeGate, option: Option) -> bool:
    """Tell whether a wiring on the device's edges is so cheap that routing need not be tried.

    It is not where layers are many and light, since each then pays for its whole path, or where the
    whole costs more than Qiskit's own construction does before routing: 4 gates a pair rotation.
    """
    fanout, programs = option
    layers = [layer for program in programs for layer in program.layers]
    gates, paulis = sum(map(fanout.cost, layers)), sum(map(_paulis.weight, layers))
    lean = price(option) <= 4 * gate._request().load.edges.total()
    return lean and len(fanout.system) >= _SMALL_SYSTEM and 0 < gates <= _ROUTED_PAULI * paulis


def _own_tree(gate: RecipeGate) -> FanOut:
    request = gate._request()
    graph = Device.uniform(gate.num_qubits, request.edges)
    return FanOut.tree(graph, request.controls, request.system, tries=4)


def _fitting_tree(gate: RecipeGate, device: Device, placed: Sequence[int] | None) -> FanOut | None:
    request, width = gate._request(), gate.num_qubits
    placed = placed or place(device, width, [request], request.links, fanout="tree", must_fit=True)
    if not placed:
        return None
    position = {qubit: index for index, qubit in enumerate(placed)}
    pairs = [(position[a], position[b]) for a, b in device.costs if {a, b} <= position.keys()]
    around = Device.uniform(width, pairs)
    fits = request.edges.keys() <= around.costs.keys()
    return FanOut.tree(around, request.controls, request.system) if fits else None


def _routed_cost(device: Device, circuit: QuantumCircuit) -> float:
    bare = circuit.copy_empty_like()
    for instruction in circuit.data:
        if len(instruction.qubits) == 2:
            bare._append(instruction)
    coupling = coupling_of(device, device.region())
    router = SabreLayout(coupling, seed=0, max_iterations=2, swap_trials=2, layout_trials=4)
    swaps = router.run(circuit_to_dag(bare)).count_ops().get("swap", 0)
    return two_qubit_cost(circuit) + _SWAP * (swaps - bare.count_ops().get("swap", 0))
