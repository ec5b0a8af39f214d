"""The controlled evolution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import PauliEvolutionGate

from .._errors import ControlizeError
from ..arrays import OrthogonalArray
from ..boxes import AS_EVOLUTION
from ..formulas import Evolution
from ..known import KnownRecipe
from ..recipes import GateSpec, Recipe
from ..schemes import Options
from ._base import control_state, spec_of
from ._black_box import BlackBoxEvolution
from ._decoupling import TimeReversalGate
from ._planned import PlannedGate


class ControlizeGate(PlannedGate, multiple=None):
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
        recipe: Recipe | None
        if isinstance(evolution, PauliEvolutionGate):
            if replace(options, seed=None) != Options():
                raise ControlizeError(
                    "A bare PauliEvolutionGate is controlled exactly, so steps, error, order, "
                    "ordering and array do not apply. Set its accuracy through its synthesis, or "
                    "wrap it in BlackBoxEvolution to treat it as a black box."
                )
            recipe = KnownRecipe(Evolution(evolution), bool(two_sided))
        elif not isinstance(evolution, BlackBoxEvolution | TimeReversalGate):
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
            recipe = spec_of(evolution).recipe.controlled(options)
        assert recipe is not None
        self._setup(GateSpec(recipe, evolution.time, *controls), label)

    @property
    def num_ctrl_qubits(self) -> int:
        """The number of controls."""
        return self._spec.controls

    @property
    def ctrl_state(self) -> int:
        """The state in which the controls are on. The first control is the lowest bit."""
        return self._spec.ctrl_state
