"""The one routine that turns programs into a circuit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import MCPhaseGate

from .. import pauli_bits
from ..hardware import FanOut, Forest
from ..pauli_bits import PauliBits
from . import _dynamic
from ._layer import append_layer
from ._program import Acts, Layer, Program

# Gives the circuit that stands for a piece on the given qubits, and the qubits that it needs.
Prepare = Callable[[QuantumCircuit, Sequence[int]], tuple[QuantumCircuit, Sequence[int]]]

_CACHED_LAYERS = 4096


def assemble(
    programs: Sequence[Program],
    fanout: FanOut,
    ctrl_state: int,
    width: int | None = None,
    prepare: Prepare = lambda piece, qubits: (piece, qubits),
) -> QuantumCircuit:
    """Build the circuit of a gate, on the qubits that ``fanout`` names."""
    circuit = QuantumCircuit(width or len(fanout.controls) + len(fanout.system))
    zeros = [qubit for k, qubit in enumerate(fanout.controls) if not ctrl_state >> k & 1]
    for program in programs:
        writer = _Writer(circuit, fanout, program.acts, prepare)
        # A lone control is turned so that it reads 1 in the branch where the layers act.
        turned = bool(program.layers) and program.acts == "off" and len(fanout.controls) == 1
        flips = sorted(set(zeros) ^ set(fanout.controls if turned else ()))
        for qubit in flips:
            circuit.x(qubit)
        writer.write(program)
        writer.phase(program, on_ones=turned or program.acts == "on")
        for qubit in flips:
            circuit.x(qubit)
    return circuit


class _Writer:
    """Appends one program, and builds each distinct layer and piece once."""

    def __init__(
        self, circuit: QuantumCircuit, fanout: FanOut, acts: Acts, prepare: Prepare
    ) -> None:
        self._circuit, self._fanout, self._acts, self._prepare = circuit, fanout, acts, prepare
        self._pieces: dict[int, tuple[QuantumCircuit, Sequence[int]]] = {}
        self._layers: dict[int, QuantumCircuit] = {}
        self._taps: dict[int, tuple[QuantumCircuit, Sequence[int]]] = {}

    def write(self, program: Program) -> None:
        """Append the layers and pieces."""
        fanout = self._fanout
        places = [
            k for k, item in enumerate(program.items) if isinstance(item, Layer) and item.pauli
        ]
        copied = bool(fanout.copies) and self._acts != "always"
        for place, item in enumerate(program.items):
            if not isinstance(item, Layer):
                self._piece(item)
            elif not item.pauli:
                continue
            elif not copied or place not in (places[0], places[-1]):
                self._layer(item.pauli)
            elif not fanout.dynamic:
                self._controlled(self._circuit, fanout.spread, item.pauli, fanout.copies)
            elif place == places[0]:
                self._seed_copy()
                _dynamic.spread(self._circuit, fanout)
                self._layer(item.pauli)
            else:
                self._layer(item.pauli)
                _dynamic.gather(self._circuit, fanout)
                self._seed_copy()

    def phase(self, program: Program, on_ones: bool) -> None:
        """Append the phases, less the one that the product of the layers has brought."""
        phase = program.phase
        if layers := program.layers:
            sites = len(self._fanout.system)
            codes = {layer: pauli_bits.unpack(layer, sites) for layer in set(layers)}
            turns = pauli_bits.product_turns(np.array([codes[layer] for layer in layers]))
            phase = phase - turns * math.pi / 2
        self._circuit.global_phase += program.global_phase + (0 if on_ones else phase)
        if self._acts == "always" or phase == 0:
            return
        controls = self._fanout.controls
        if len(controls) == 1:
            self._circuit.p(phase if on_ones else -phase, controls[0])
            return
        piece = QuantumCircuit(len(controls))
        piece.append(MCPhaseGate(phase if on_ones else -phase, len(controls) - 1), piece.qubits)
        self._circuit.compose(*self._prepare(piece, controls), inplace=True)

    def _piece(self, piece: QuantumCircuit) -> None:
        if id(piece) not in self._pieces:
            qubits = (*self._fanout.controls, *self._fanout.system)[-piece.num_qubits :]
            self._pieces[id(piece)] = self._prepare(piece, qubits)
        ready, needed = self._pieces[id(piece)]
        self._circuit.compose(ready, needed, inplace=True, copy=bool(ready.num_parameters))

    def _layer(self, layer: PauliBits) -> None:
        built = self._layers.get(layer)
        if built is None:
            built = QuantumCircuit(self._circuit.num_qubits)
            self._controlled(built, self._fanout.forest, layer)
            if len(self._layers) < _CACHED_LAYERS:
                self._layers[layer] = built
        self._circuit.compose(built, inplace=True, copy=False)

    def _seed_copy(self) -> None:
        """Several controls write their verdict on one copy, from which the others are spread."""
        if len(self._fanout.controls) > 1:
            self._controlled(self._circuit, self._fanout.spread, 0, self._fanout.copies[:1])

    def _controlled(
        self,
        circuit: QuantumCircuit,
        forest: Forest | None,
        layer: PauliBits,
        flips: Sequence[int] = (),
    ) -> None:
        fanout = self._fanout
        codes = {fanout.system[s]: pauli_bits.code_at(layer, s) for s in pauli_bits.support(layer)}
        codes.update(dict.fromkeys(flips, 1))
        if self._acts == "always":
            for qubit, code in codes.items():
                getattr(circuit, pauli_bits.LETTERS[code].lower())(qubit)
            return
        control, single = fanout.controls[0], len(fanout.controls) == 1
        if forest is None:
            first = next(iter(codes))
            forest = Forest({q: control if single or q == first else first for q in codes})
        joint = {} if single else {control: self._joint_tap}
        append_layer(circuit, forest, codes, joint)

    def _joint_tap(self, circuit: QuantumCircuit, qubit: int) -> None:
        """Apply Z to a qubit in the branch where the layers act, under several controls."""
        controls = self._fanout.controls
        if qubit not in self._taps:
            piece = QuantumCircuit(len(controls) + 1)
            piece.h(-1)
            piece.mcx(piece.qubits[:-1], piece.qubits[-1])
            piece.h(-1)
            if self._acts == "off":
                piece.z(-1)
            self._taps[qubit] = self._prepare(piece, (*controls, qubit))
        circuit.compose(*self._taps[qubit], inplace=True)
