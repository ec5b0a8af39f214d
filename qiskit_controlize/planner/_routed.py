"""Choose the wiring of a gate that Qiskit will place and route."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.transpiler.passes import SabreLayout

from .. import pauli_bits
from .._errors import ControlizeError
from .._qiskit import append_unchecked
from ..hardware import Device, FanOut, coupling_of, place
from ..recipes import GateSpec, Search, Setting
from ..synthesis import two_qubit_cost
from ._decision import GateDecision
from ._job import PlanningOptions

# About what a controlled Pauli costs when a router walks the control to it.
_ROUTED_PAULI = 7
_SMALL_SYSTEM = 12
# Some swaps fuse with a neighbouring gate.
_SWAP = 2.5


def check_movable(spec: GateSpec, options: PlanningOptions) -> None:
    """Refuse to leave a box on particular qubits to passes that may move or reject its slices."""
    hidden, target = spec.recipe.hidden, options.target
    if hidden is None or options.pins:
        return
    native = set(target.operation_names) if target else set()
    if options.device is not None or (native and not hidden.idle and hidden.name not in native):
        raise ControlizeError(
            "An idle or opaque box acts on particular physical qubits, and this way of transpiling "
            "cannot keep its slices there. Use "
            "qiskit_controlize.generate_controlize_pass_manager(optimization_level, backend)."
        )


def unpriced(
    spec: GateSpec, options: PlanningOptions, placed: Sequence[int] | None
) -> GateDecision:
    """Wire a gate along a tree that fits the device if there is one, and else in its own graph."""
    device, fanout = options.device, spec.direct.fanout
    assert device is not None
    if spec.controls and spec.width <= len(device.region()):
        fanout = fitting_tree(spec, device, placed) or own_tree(spec)
    coupled = device.coupled(placed[spec.controls :]) if placed else None
    return GateDecision(spec, Setting(fanout, options.target, coupled, unplaced=not placed))


def priced_after_routing(
    spec: GateSpec, options: PlanningOptions, fanout: FanOut, search: Search | None = None
) -> GateDecision:
    """Judge the constructions for a wiring after a quick routing."""
    assert options.device is not None
    judge, method = partial(_routed_cost, options.device), search and options.method
    return GateDecision(spec, options.setting(fanout, price=judge, search=search, method=method))


def beats_routing(option: GateDecision) -> bool:
    """Tell whether a wiring on the device's edges is so cheap that routing need not be tried.

    It is not where layers are many and light, since each then pays for its whole path, or where the
    whole costs more than Qiskit's own construction does before routing: 4 gates a pair rotation.
    Nor is it for long terms, where a Pauli network may win.
    """
    fanout, programs = option.setting.fanout, option.programs
    layers = [layer for program in programs for layer in program.layers]
    gates, paulis = sum(map(fanout.cost, layers)), sum(map(pauli_bits.weight, layers))
    load = option.spec.request().load
    lean = option.price <= 4 * load.edges.total() and not load.long_terms
    return lean and len(fanout.system) >= _SMALL_SYSTEM and 0 < gates <= _ROUTED_PAULI * paulis


def own_tree(spec: GateSpec) -> FanOut:
    """Return a tree along the pairs on which the system's own gates act."""
    request = spec.request()
    graph = Device.uniform(spec.width, request.edges)
    return FanOut.tree(graph, request.controls, request.system, tries=4)


def fitting_tree(spec: GateSpec, device: Device, placed: Sequence[int] | None) -> FanOut | None:
    """Return a tree on the gate's own qubits that needs no routing where Qiskit can place it."""
    request, width = spec.request(), spec.width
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
            append_unchecked(bare, instruction)
    coupling = coupling_of(device, device.region())
    router = SabreLayout(coupling, seed=0, max_iterations=2, swap_trials=2, layout_trials=4)
    swaps = router.run(circuit_to_dag(bare)).count_ops().get("swap", 0)
    return two_qubit_cost(circuit) + _SWAP * (swaps - bare.count_ops().get("swap", 0))
