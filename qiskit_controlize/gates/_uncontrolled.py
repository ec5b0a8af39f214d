"""Gates that switch a black box off, or run it backward."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np
from qiskit.circuit import Gate

from .._errors import ControlizeError
from ..arrays import OrthogonalArray
from ..schemes._options import Options
from ._box import BlackBoxEvolution, UncontrolledGate
from ._box_recipe import Kind
from ._planned import PlannedGate, scheme_recipe


class _SchemeGate(UncontrolledGate, PlannedGate):
    _kind: ClassVar[Kind]

    def __init__(
        self,
        evolution: BlackBoxEvolution,
        *,
        steps: int | None = None,
        error: float | None = None,
        order: int = 2,
        ordering: str = "auto",
        array: OrthogonalArray | None = None,
        seed: int | np.random.Generator | None = None,
        label: str | None = None,
    ) -> None:
        if not isinstance(evolution, BlackBoxEvolution):
            raise ControlizeError(
                f"evolution must be a BlackBoxEvolution, got {type(evolution).__name__}. "
                "Pass one, such as BlackBoxEvolution(PauliEvolutionGate(H, t))."
            )
        options = Options.given(steps, error, order, ordering, array, seed)
        self._setup(
            scheme_recipe(evolution._recipe, self._kind, options), evolution.time, label=label
        )


class DecoupleGate(_SchemeGate):
    """Runs a box for its whole time, between Pauli layers that cancel its evolution.

    The arguments are those of :class:`ControlizeGate`.

    Example:
        >>> from qiskit.circuit.library import RZZGate
        >>> from qiskit.quantum_info import Operator
        >>> from qiskit_controlize import Interactions
        >>> box = BlackBoxEvolution(RZZGate, 1.0, interactions=Interactions.terms(["ZZ"]))
        >>> Operator(DecoupleGate(box, error=1e-9)) == Operator(np.eye(4))
        True
    """

    _kind = "decouple"

    def inverse(self, annotated: bool = False) -> Gate:
        """Return a copy, since the gate stands for the identity."""
        return self.copy()


class TimeReversalGate(_SchemeGate):
    """exp(+iHt), from forward calls to a box.

    With a scheme of N rows the box runs N - 1 times as long, which ``plan().slow_down`` reports,
    and the error is that of decoupling for N times the time. The arguments are those of
    :class:`ControlizeGate`, and a nested ordering runs as the fixed one.

    Example:
        >>> from qiskit.circuit.library import RZZGate
        >>> from qiskit.quantum_info import Operator
        >>> from qiskit_controlize import Interactions
        >>> box = BlackBoxEvolution(RZZGate, 1.0, interactions=Interactions.terms(["ZZ"]))
        >>> Operator(TimeReversalGate(box, steps=1)) == Operator(RZZGate(-1.0))
        True
    """

    _kind = "reverse"

    def inverse(self, annotated: bool = False) -> Gate:
        """Return the box."""
        options = self._recipe.options
        defaults = Options(options.steps, options.error, root_steps=options.root_steps)
        return BlackBoxEvolution._of(
            replace(self._recipe, kind="whole", options=defaults), self.time
        )
