"""Build a gate on its own qubits, to be placed, routed and optimized by Qiskit."""

from __future__ import annotations

from functools import partial

from qiskit.circuit import Gate, QuantumCircuit

from .._errors import ControlizeError
from ..planner import GateDecision
from ..synthesis import Lowering, assemble, fuse, shield, thinnest
from ._context import Context

# Commutators of rotations below this angle are small enough for levels 2 and 3 to round.
_MARGIN = 0.05
_THIN = 5e-4


def build_unpinned(gate: GateDecision, context: Context) -> QuantumCircuit:
    """Return a gate's circuit, protected from the passes that follow."""
    lower, spec = context.lowering(), gate.spec
    build = partial(assemble, gate.programs, gate.setting.fanout, spec.ctrl_state)
    if spec.recipe.stays_in_place:
        return build(prepare=lambda piece, qubits: (_protect(piece, lower, context), qubits))
    return _protect(build(), lower, context, fused=True)


def build_stored(gate: Gate, context: Context) -> QuantumCircuit:
    """Return the circuit of what QPY has left of one of our gates."""
    if context.planning.device is not None and "delay" in gate.definition.count_ops():
        raise ControlizeError(
            "This gate was stored as its expansion, which does not keep an idle box on its "
            "qubits. Store the output of generate_controlize_pass_manager, or build the gate anew."
        )
    return _protect(gate.definition, context.lowering(), context)


def _protect(
    circuit: QuantumCircuit, lower: Lowering, context: Context, fused: bool = False
) -> QuantumCircuit:
    """Lower a circuit, and shield it where the passes that follow could round it."""
    level = context.level
    # Qiskit has no synthesis for a HamiltonianGate with an unbound time.
    unbound = circuit.num_parameters and "hamiltonian" in circuit.count_ops()
    whole = level is None and not fused and not unbound
    if whole and thinnest(Lowering(unitaries=True)(circuit)) >= _THIN:
        return circuit
    lowered = lower(circuit)
    if context.planning.counts_t:
        return shield(lowered, counts_t=True)
    short, near_special = fuse(lowered)
    if level is None:
        # Fusing thin rotations leaves thinner ones, of the size of their commutators.
        thin = min(thinnest(lowered), thinnest(short)) < _THIN
        return shield(short) if thin or not fused else short
    if context.translation == "synthesis" or context.only_flips:
        fragile = True
    elif level > 1:
        fragile = near_special or context.approximate or thinnest(lowered) < _MARGIN
    else:
        fragile = context.translation is None and (near_special or thinnest(lowered) < _THIN)
    result = short if level >= (1 if fused else 2) else lowered
    return shield(result) if fragile else result
