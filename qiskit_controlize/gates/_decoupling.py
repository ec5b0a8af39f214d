"""Gates that switch a black box off, or run it backward."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from .._errors import ControlizeError
from ..arrays import OrthogonalArray
from ..boxes import BoxRecipe, Kind
from ..recipes import GateSpec
from ..schemes import Options
from ._base import spec_of
from ._black_box import BlackBoxEvolution
from ._planned import PlannedGate


class _SchemeGate(PlannedGate):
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
        box = spec_of(evolution).recipe
        assert isinstance(box, BoxRecipe)
        self._setup(GateSpec(box.as_kind(self._kind, options), evolution.time), label)


class DecoupleGate(_SchemeGate, multiple=0):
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


class TimeReversalGate(_SchemeGate, multiple=-1):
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
