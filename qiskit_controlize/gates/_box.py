"""The black box."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
from qiskit.circuit import Gate, Instruction, QuantumCircuit
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate
from qiskit.quantum_info import SparseObservable
from qiskit.quantum_info.operators.base_operator import BaseOperator

from .._errors import ControlizeError, whole_number
from ..schemes import Interactions
from ..schemes._options import Options
from ._base import RecipeGate, control_state, finite_exponent
from ._box_recipe import BoxRecipe
from ._box_spec import BoxSpec
from ._controlize import AS_EVOLUTION, CONTROLLED, ControlizeGate
from ._planned import scheme_recipe
from ._sources import CallableSource, CircuitSource, IdleSource, OpaqueSource, Source
from ._visible import MatrixSource, PauliSource


class UncontrolledGate(RecipeGate):
    """A gate that runs a box with no control."""

    _recipe: BoxRecipe

    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: int | str | None = None,
        annotated: bool | None = None,
    ) -> Gate:
        """Return a ``ControlizeGate``, which never puts a control on the box itself."""
        if num_ctrl_qubits == 0:
            return self.copy()
        kind = self._recipe.kind
        recipe = scheme_recipe(self._recipe, CONTROLLED.get(kind, kind))
        controls = control_state(num_ctrl_qubits, ctrl_state)
        return ControlizeGate._of(recipe, self.time, *controls, label)

    def power(self, exponent: float, annotated: bool = False) -> Gate:
        """Return the gate for ``exponent`` times the time, with steps added in proportion."""
        if (exponent := finite_exponent(exponent)) < 0:
            return self.inverse().power(-exponent)
        recipe = replace(self._recipe, options=self._recipe.options.powered(exponent))
        return self._of(recipe, self.time * exponent)


class BlackBoxEvolution(UncontrolledGate):
    """exp(-iHt) that may only be run whole, uncontrolled and forward in time.

    Args:
        source: A ``PauliEvolutionGate`` or ``HamiltonianGate``, a circuit whose one parameter is
            the time, or a function from a time to an instruction. Bounds take a circuit or a
            function to be exact.
        time: The time t. By default that of a source gate.
        interactions: The promise about H. A ``PauliEvolutionGate`` needs none: the qubits that its
            terms touch make the graph.
        norm: A bound on ‖H‖, for ``error``. A source gate needs none.
        term_norm: A bound on the coefficient of each promised Pauli term, for ``error``. On a
            large sparse graph it gives far fewer steps than ``norm``.
        steps: The default steps of the gates made from this box.
        error: Their default error, in place of ``steps``.
        label: The name in drawings.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> source = PauliEvolutionGate(SparsePauliOp(["ZZ", "XI", "IX"]), time=0.5)
        >>> BlackBoxEvolution(source, steps=2).power(3).control().plan().steps
        6
    """

    def __init__(
        self,
        source: PauliEvolutionGate | HamiltonianGate | QuantumCircuit | Callable[[Any], Any],
        time: Any = None,
        *,
        interactions: Interactions | None = None,
        norm: float | None = None,
        term_norm: float | None = None,
        steps: int | None = None,
        error: float | None = None,
        label: str | None = None,
    ) -> None:
        if time is None and isinstance(source, PauliEvolutionGate | HamiltonianGate):
            time = source.params[-1]
        box = BoxSpec.checked(_wrap(source, time), interactions, norm, term_norm)
        self._setup(BoxRecipe(box, "whole", Options(steps, error)), time, label=label)

    @classmethod
    def opaque(cls, name: str, num_qubits: int, time: Any, **options: Any) -> Self:
        """Return a box without a definition.

        Its slices survive ``generate_controlize_pass_manager`` as instructions called ``name``,
        each with its time as its parameter. ``options`` are the constructor's keywords.

        Example:
            >>> box = BlackBoxEvolution.opaque("sample", 2, 1.0, interactions=Interactions.local(2))
            >>> ControlizeGate(box, steps=1).definition.count_ops()["sample"]
            31
        """
        return cls(OpaqueSource(name, whole_number("num_qubits", num_qubits)), time, **options)

    @classmethod
    def idle(cls, num_qubits: int, duration: Any, unit: str = "dt", **options: Any) -> Self:
        """Return the device's own evolution during a delay.

        Slices are delays that start together, rounded to the device's clock. The device's
        Hamiltonian keeps acting during the layers, which no bound covers. H and ``norm`` are in
        radians per ``unit``. ``options`` are the constructor's keywords, and ``interactions`` is
        ``Interactions.device()`` by default.

        IBM's gate twirling and dynamical decoupling cancel H in the delays, with no error. Keep
        both off, and with them the Estimator's resilience level 2, PEC and PEA.

        Example:
            >>> BlackBoxEvolution.idle(2, 1000, steps=1).control().plan().total_time
            992.0
        """
        if options.get("interactions") is None:
            options["interactions"] = Interactions.device()
        return cls(IdleSource(whole_number("num_qubits", num_qubits), unit), duration, **options)

    @property
    def definition(self) -> QuantumCircuit | None:
        """The source at the box's time, or None for an opaque box."""
        return None if isinstance(self._recipe.box.source, OpaqueSource) else super().definition

    @definition.setter
    def definition(self, circuit: QuantumCircuit | None) -> None:
        self._definition = circuit

    def inverse(self, annotated: bool = False) -> Gate:
        """Return the ``TimeReversalGate`` of this box."""
        from ._uncontrolled import TimeReversalGate

        return TimeReversalGate(self)


def _wrap(source: Any, time: Any) -> Source:
    if isinstance(source, Source):
        return source
    if isinstance(source, PauliEvolutionGate):
        return PauliSource(source)
    if isinstance(source, HamiltonianGate):
        return MatrixSource(source)
    typical = float(time) if isinstance(time, Real) and 0 < float(time) < 1e300 else 1.0
    if isinstance(source, QuantumCircuit):
        return CircuitSource(source, typical)
    if isinstance(source, BaseOperator | SparseObservable | np.ndarray):
        raise ControlizeError(f"source must be an evolution, got an operator. {AS_EVOLUTION}")
    if callable(source) and not isinstance(source, Instruction):
        return CallableSource(source, typical)
    raise ControlizeError(
        "source must be a PauliEvolutionGate, a HamiltonianGate, a circuit with one parameter or "
        f"a function of the time, got {type(source).__name__}."
    )
