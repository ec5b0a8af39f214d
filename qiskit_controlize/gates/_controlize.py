"""The controlled evolution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import PauliEvolutionGate

from .._errors import ControlizeError
from ..arrays import OrthogonalArray
from ..schemes._options import Options, scaled_count
from ._base import RecipeGate, control_state, finite_exponent
from ._box_recipe import BoxRecipe, Kind
from ._evolution import Evolution
from ._known_recipe import KnownRecipe
from ._planned import PlannedGate, scheme_recipe

CONTROLLED: dict[Kind, Kind] = {"whole": "control", "reverse": "control_reverse"}
AS_EVOLUTION = (
    "For a sum of Paulis H, pass PauliEvolutionGate(H, t). For a matrix M, pass "
    "PauliEvolutionGate(SparsePauliOp.from_operator(M), t)."
)
_INVERSE: dict[Kind, Kind] = {"control": "control_reverse", "control_reverse": "control"}


class ControlizeGate(PlannedGate):
    """ctrl(exp(-iHt)), on the controls first and then the system.

    A ``BlackBoxEvolution`` is controlized by a decoupling scheme, which approximates the identity
    where the control is off. No scheme can control the identity part of an unknown H: the result
    is the controlled evolution under its traceless part, times a global phase. Where the source
    shows its identity term, that phase is put on the control.

    A bare ``PauliEvolutionGate`` is a known Hamiltonian. The result is exactly the controlled
    version of that gate's own product formula, phase included. A ``QDrift`` formula gives the first
    draw of its seed, so give each instance a seed of its own.

    Args:
        evolution: A ``BlackBoxEvolution``, or a ``PauliEvolutionGate``.
        steps: The number of cycles. A box needs this or ``error``, here or on the box.
        error: A guaranteed bound on the error in spectral norm, which sets the steps.
        order: 1, or 2 to run each cycle forward and then backward.
        ordering: ``"fixed"`` repeats one cycle, ``"shuffled"`` permutes its rows each step,
            ``"sampled"`` draws them (qDRIFT, always of order 1), ``"nested"`` adds an outer frame
            to each step, and ``"auto"`` is the best deterministic one.
        array: The user's own orthogonal array. Its rows keep their order.
        seed: Makes a random ordering repeatable.
        num_ctrl_qubits: The number of controls.
        ctrl_state: The state in which the controls are on. By default all are 1.
        two_sided: For a known Hamiltonian, apply the inverse where the controls are off.
        label: The name in drawings.

    Example:
        >>> from qiskit.quantum_info import Operator, SparsePauliOp
        >>> evolution = PauliEvolutionGate(SparsePauliOp(["ZZ", "ZI"], [1.0, 0.5]), time=0.3)
        >>> Operator(ControlizeGate(evolution)) == Operator(evolution.control())
        True
    """

    def __init__(
        self,
        evolution: Gate,
        *,
        steps: int | None = None,
        error: float | None = None,
        order: int = 2,
        ordering: str = "auto",
        array: OrthogonalArray | None = None,
        seed: int | np.random.Generator | None = None,
        num_ctrl_qubits: int = 1,
        ctrl_state: int | str | None = None,
        two_sided: bool = False,
        label: str | None = None,
    ) -> None:
        options = Options.given(steps, error, order, ordering, array, seed)
        controls = control_state(num_ctrl_qubits, ctrl_state)
        inner = evolution._recipe if isinstance(evolution, RecipeGate) else None
        recipe: BoxRecipe | KnownRecipe
        if isinstance(evolution, PauliEvolutionGate):
            if replace(options, seed=None) != Options():
                raise ControlizeError(
                    "A bare PauliEvolutionGate is controlled exactly, so steps, error, order, "
                    "ordering and array do not apply. Set its accuracy through its synthesis, or "
                    "wrap it in BlackBoxEvolution to treat it as a black box."
                )
            recipe = KnownRecipe(Evolution(evolution), bool(two_sided))
        elif not isinstance(inner, BoxRecipe) or inner.kind not in CONTROLLED:
            raise ControlizeError(
                "evolution must be a PauliEvolutionGate or a BlackBoxEvolution, got "
                f"{type(evolution).__name__}. {AS_EVOLUTION} For a circuit or a function of the "
                "time, pass BlackBoxEvolution(source, t, interactions=..., steps=...)."
            )
        elif two_sided:
            raise ControlizeError(
                "two_sided needs a known Hamiltonian, since a black box runs backward only "
                "slowly. Pass the bare PauliEvolutionGate, or leave two_sided out."
            )
        else:
            recipe = scheme_recipe(inner, CONTROLLED[inner.kind], options)
        self._setup(recipe, evolution.time, *controls, label)

    @property
    def num_ctrl_qubits(self) -> int:
        """The number of controls."""
        return self._controls

    @property
    def ctrl_state(self) -> int:
        """The state in which the controls are on. The first control is the lowest bit."""
        return self._ctrl_state

    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: int | str | None = None,
        annotated: bool | None = None,
    ) -> Gate:
        """Return the gate with more controls, which come first."""
        if num_ctrl_qubits == 0:
            return self.copy()
        if isinstance(self._recipe, KnownRecipe) and self._recipe.two_sided:
            return super().control(num_ctrl_qubits, label, ctrl_state, bool(annotated))
        added, state = control_state(num_ctrl_qubits, ctrl_state)
        state |= self._ctrl_state << added
        return self._of(self._recipe, self.time, self._controls + added, state, label)

    def inverse(self, annotated: bool = False) -> ControlizeGate:
        """Return ctrl(exp(+iHt)).

        For a box this uses time reversal, with more steps so that slices get no longer: with a
        scheme of N rows it makes about N times the calls, and has about N times the error.
        """
        recipe, time = self._recipe, self.time
        if isinstance(recipe, KnownRecipe):
            recipe, time = replace(recipe, inverted=not recipe.inverted), -time
        else:
            recipe = replace(recipe, kind=_INVERSE.get(recipe.kind, recipe.kind))
        return self._of(recipe, time, self._controls, self._ctrl_state)

    def power(self, exponent: float, annotated: bool = False) -> ControlizeGate:
        """Return the gate for ``exponent`` times the time, with more steps or repetitions."""
        if (exponent := finite_exponent(exponent)) < 0:
            return self.inverse().power(-exponent)
        recipe = self._recipe
        if isinstance(recipe, KnownRecipe):
            recipe = replace(recipe, repeats=scaled_count(recipe.repeats, exponent))
        else:
            recipe = replace(recipe, options=recipe.options.powered(exponent))
        return self._of(recipe, self.time * exponent, self._controls, self._ctrl_state)
