"""The expansion of a controlled evolution whose Hamiltonian is known."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
from qiskit.circuit import ParameterExpression, QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator
from qiskit.synthesis import MatrixExponential
from qiskit.transpiler import Target

from .. import pauli_bits
from .._circuits import alone, without_barriers
from .._errors import ControlizeError
from .._limits import check_limit
from ..formulas import (
    Evolution,
    Formula,
    Term,
    count_projectors,
    evolution_of,
    expand,
    to_rotations,
)
from ..hardware import Load
from ..recipes import Plan, Recipe, Setting, System
from ..schemes import Options, scaled_count
from ..synthesis import Program, Time
from ._constructions import controlled_formula, two_sided_formula
from ._pricing import price_of

# A term with k projectors is 2^k Pauli rotations, so past a few Qiskit's construction is cheaper.
_MOST_PROJECTORS = 4
_COMPARED_TERMS = 200
_COMPARED_ROUTED = 1000
_QISKIT = "Qiskit's own construction"


@dataclass(frozen=True)
class KnownRecipe(Recipe):
    """A product formula, run ``repeats`` times in all, and last term first if ``inverted``."""

    evolution: Evolution
    two_sided: bool = False
    repeats: int = 1
    inverted: bool = False
    _cache: dict[Any, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    @property
    def qubits(self) -> int:
        return self.evolution.qubits

    @property
    def names(self) -> tuple[str, str]:
        return "controlize", "exp(±iHt)" if self.two_sided else "ctrl exp(-iHt)"

    @property
    def multiples(self) -> tuple[int, int]:
        return -self.two_sided, 1

    @property
    def system(self) -> System:
        return System(self.evolution.hamiltonian, self.qubits)

    @property
    def random(self) -> bool:
        return self.evolution.random

    def with_steps(self, steps: int) -> NoReturn:
        raise ControlizeError("A known Hamiltonian has no steps to calibrate. Wrap it in a box.")

    def controlled(self, options: Options | None = None) -> KnownRecipe | None:
        return None if self.two_sided else self

    def inverse(self, time: Time) -> tuple[KnownRecipe, Time]:
        return replace(self, inverted=not self.inverted), -time

    def power(self, exponent: float) -> KnownRecipe:
        return replace(self, repeats=scaled_count(self.repeats, exponent))

    def structure(self, time: Time) -> Hashable:
        if (found := self._formula(time)) is None:
            return id(self), time
        rotations = found[0].rotations
        # Angles count only by their ratios, which decide whether the formula is a palindrome.
        ratios = tuple((pauli, round(angle / rotations[0][1], 9)) for pauli, angle in rotations)
        return self.qubits, self.two_sided, ratios

    def redrawn(self, seed: int) -> KnownRecipe:
        gate = self.evolution.at(1.0)
        gate.synthesis.rng = np.random.default_rng(seed)
        return replace(self, evolution=Evolution(gate))

    def _terms(self, time: Time) -> list[Term] | None:
        """List the terms per unit of time, or return None if the synthesis does not tell them."""
        evolution, unbound = self.evolution, isinstance(time, ParameterExpression)
        if unbound and (evolution.random or isinstance(evolution.synthesis, MatrixExponential)):
            raise ControlizeError(
                f"{type(evolution.synthesis).__name__} needs a number as the time, got {time}. "
                "Bind it before transpiling."
            )
        once = 1.0
        if not evolution.linear and not unbound:
            once = (-time if self.inverted else time) / self.repeats
        check_limit(
            "gates", evolution.gates(once) * self.repeats, "The product formula", "Use fewer reps"
        )
        if not evolution.readable or (unbound and not evolution.linear):
            return None
        terms = expand(evolution.at(once), once) if once else []
        scaled = [(letters, qubits, value / self.repeats) for letters, qubits, value in terms]
        return scaled[:: -1 if self.inverted else 1] * self.repeats

    def _formula(self, time: Time) -> tuple[Formula, float] | None:
        """Return the merged rotations and the identity's coefficient, if they can be listed."""
        key = None if self.evolution.linear else time
        if key not in self._cache:
            terms, found = self._terms(time), None
            if (
                terms is not None
                and max(map(count_projectors, terms), default=0) <= _MOST_PROJECTORS
            ):
                rotations = to_rotations(terms)
                identity = sum(angle for pauli, angle in rotations if not pauli)
                found = Formula(rotations, self.evolution.qubits).merged(), identity
            self._cache[key] = found
        return self._cache[key]

    def programs(self, time: Time, setting: Setting) -> list[Program]:
        controls = len(setting.fanout.controls)
        if _QISKIT in setting.constructions or (found := self._formula(time)) is None:
            return self._qiskit_way(time, controls)
        formula, identity = found
        if self.two_sided:
            programs = two_sided_formula(formula, time, setting)
        else:
            programs = [controlled_formula(formula, time, setting)]
        if identity:
            programs[0].global_phase = -identity * time
            programs[0].phase = (1 + self.two_sided) * identity * time
        projectors = any(map(count_projectors, self.evolution.terms))
        short = len(formula) <= (_COMPARED_ROUTED if setting.price else _COMPARED_TERMS)
        if (projectors or short) and not setting.constructions:
            probe = 0.37 if self.evolution.linear else time
            price = price_of(self._qiskit_way(probe, controls), setting)
            if price < sum(program.price for program in programs):
                programs = self._qiskit_way(time, controls)
                programs[0].price = price
        return programs

    def whole(self, time: float, multiple: float, target: Target | None) -> Program:
        return Program([self.power(multiple)._whole(time * multiple, 0)], "always")

    def _qiskit_way(self, time: Time, controls: int) -> list[Program]:
        forward = self._whole(time, controls)
        if not self.two_sided:
            return [Program([forward], "on", construction=_QISKIT)]
        return [
            Program([self._whole(time, 0).inverse(), forward, forward], "on", construction=_QISKIT)
        ]

    def _whole(self, time: Time, controls: int) -> QuantumCircuit:
        """Return the evolution under Qiskit's own control."""
        qubits = self.evolution.qubits
        if (terms := self._terms(time)) is not None:
            gate = evolution_of(terms or [("", [], 0.0)], qubits, time)
            return (gate.control(controls) if controls else gate).definition
        once = self.evolution.at((-time if self.inverted else time) / self.repeats).definition
        once = without_barriers(once)
        circuit = QuantumCircuit(qubits)
        for _ in range(self.repeats):
            circuit.compose(once.inverse() if self.inverted else once, inplace=True)
        if isinstance(self.evolution.synthesis, MatrixExponential):
            on = np.diag(np.arange(1 << controls) == (1 << controls) - 1)
            idle = np.kron(np.eye(1 << qubits), np.eye(len(on)) - on)
            return alone(UnitaryGate(np.kron(Operator(circuit).data, on) + idle))
        return alone(circuit.to_gate().control(controls, annotated=False)) if controls else circuit

    def load(self, time: Time) -> Load:
        if (found := self._formula(time)) is None:
            pairs = itertools.combinations(range(self.evolution.qubits), 2)
            return Load(Counter(pairs), 0)
        formula, system = found[0], pauli_bits.LinearSystem()
        edges: Counter[tuple[int, int]] = Counter()
        for term, count in Counter(formula.ids).items():
            ladder = itertools.pairwise(pauli_bits.support(formula.terms[term]))
            edges.update(dict.fromkeys(ladder, count))
        one_frame = all(system.add(pauli_bits.dual(term), 1) for term in formula.terms)
        return Load(edges, 2 if one_frame else 2 + max(formula.levels) // 2)

    def plan(self, time: Time, setting: Setting) -> Plan:
        programs = self.programs(time, setting) if time != 0 else []
        layers = [layer for program in programs for layer in program.layers]
        way = f"Pauli frames: {programs[0].construction}" if layers else _QISKIT
        return Plan(
            scheme=f"known product formula, controlled by {way}",
            layers=len(layers),
            controlled_paulis=sum(map(pauli_bits.weight, layers)),
            error_bound=0.0,
            exact=True,
            notes=("Exact means equal to the gate's product formula, with its Trotter error.",),
        )
