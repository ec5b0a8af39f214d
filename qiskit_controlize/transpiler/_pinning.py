"""Decide which gates stay on their own physical qubits, and where.

A pinned gate crosses Qiskit's stages as a labelled barrier. It is built on physical qubits once the
layout is known, and put in after optimization, so no router moves it and no pass rounds it.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from qiskit.circuit import Operation, QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import AnalysisPass, Layout

from ..gates._base import RecipeGate
from ..gates._box_recipe import BoxRecipe
from ..synthesis._device import Edge, edge
from ..synthesis._lowering import alone
from ..synthesis._placement import place, usable
from ..synthesis._wiring import Wired, wire
from ._controlize import expand_all, layout_list
from ._find import exposed_dag, our_gates, rewrite
from ._job import KEY, Job, Step
from ._unpinned import beats_routing, price, routed


class Pin(Step):
    """Place the gates that are to be pinned and set them aside, and expand the others."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit with placeholders."""
        circuit = exposed_dag(dag, self._expander.preferences)
        if circuit is None:
            return dag
        job = self.property_set[KEY] = Job(links=_links(circuit))
        given, device = layout_list(self._config.initial_layout, dag), self._expander.device
        gates = our_gates(circuit)
        if device is not None and gates:
            job.avoid_dead = given is None and circuit.num_qubits <= len(device.region())
            if given is not None or self._config.layout_method in (None, "default"):
                self._place(job, circuit, gates, given)

        def set_aside(gate: Operation, qubits: Sequence[int]) -> QuantumCircuit | None:
            if not isinstance(gate, RecipeGate):
                return None
            wired = None if self._must_pin(gate) else self._better_pinned(job, gate, qubits)
            if wired is None and not self._must_pin(gate):
                return None
            placeholder = job.gates.put(alone(gate))
            job.wired[placeholder.label] = wired
            return alone(placeholder)

        circuit = rewrite(circuit, set_aside) or circuit
        return circuit_to_dag(expand_all(circuit, self._expander, given), copy_operations=False)

    def _must_pin(self, gate: RecipeGate) -> bool:
        forced = self._fanout in ("copies", "dynamic")
        return forced or isinstance(gate._recipe, BoxRecipe)

    def _better_pinned(self, job: Job, gate: RecipeGate, qubits: Sequence[int]) -> Wired | None:
        """Return the wiring of a known Hamiltonian, if it fits and routing is no better."""
        if job.layout is None or job.device is None:
            return None
        layout, device = job.layout, job.device
        pairs = (edge(layout[a], layout[b]) for a, b in gate._request(qubits).edges)
        if not all(pair in device.costs for pair in pairs):
            return None
        spare = set(range(device.size)) - set(layout) if self._config.qubits_initially_zero else ()
        placed = tuple(layout[qubit] for qubit in qubits)
        wires = placed[: gate._controls], placed[gate._controls :]
        target = self._expander.target
        setting, programs = wire(
            gate._recipe, gate.time, device, target, wires, spare, self._fanout
        )
        option = setting.fanout, programs
        if not any(program.layers for program in programs):
            return None  # Qiskit's own construction won, and that is made for a free router.
        if beats_routing(gate, option) or price(option) <= price(routed(gate, device)):
            return setting, programs
        return None

    def _place(
        self,
        job: Job,
        circuit: QuantumCircuit,
        gates: Sequence[tuple[RecipeGate, tuple[int, ...]]],
        given: list[int] | None,
    ) -> None:
        assert self._expander.device is not None
        requests = [gate._request(qubits) for gate, qubits in gates]
        needed = [r for r, (gate, _) in zip(requests, gates, strict=True) if self._must_pin(gate)]
        if not needed and given is None and not job.avoid_dead:
            return
        job.device = usable(self._expander.device, circuit.num_qubits, job.links, given)
        job.layout = given
        if given is not None:
            return
        arguments = job.device, circuit.num_qubits
        fanout = self._fanout if self._config.qubits_initially_zero else "tree"
        if len(needed) < len(requests):
            job.layout = place(*arguments, requests, job.links, fanout=fanout, must_fit=True)
        if job.layout is None and needed:
            job.layout = place(*arguments, needed, job.links, fanout=fanout)


def _links(circuit: QuantumCircuit) -> set[Edge]:
    """Return pairs that keep the qubits of each operation connected."""
    return {
        edge(*(circuit.find_bit(qubit).index for qubit in pair))
        for item in circuit.data
        if not item.is_directive()
        for pair in itertools.pairwise(item.qubits)
    }


class SetPinnedLayout(AnalysisPass):
    """Set the layout that was chosen for the pinned gates."""

    def run(self, dag: DAGCircuit) -> None:
        """Write the layout into the property set."""
        layout = Layout(dict(zip(dag.qubits, self.property_set[KEY].layout, strict=True)))
        for register in dag.qregs.values():
            layout.add_register(register)
        self.property_set["layout"] = layout
