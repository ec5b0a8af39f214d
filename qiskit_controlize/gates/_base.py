"""What all our gates share: a time, a recipe, and the behaviour of a Qiskit gate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Gate, ParameterExpression, QuantumCircuit

from .._errors import ControlizeError, whole_number
from ..synthesis._assemble import assemble
from ..synthesis._fanout import FanOut
from ..synthesis._lowering import Lowering
from ..synthesis._placement import Request
from ..synthesis._program import Setting
from ._box_recipe import BoxRecipe
from ._known_recipe import KnownRecipe
from ._sources import IdleSource, OpaqueSource

NAMES = {
    "whole": ("black_box", "exp(-iHt)"),
    "control": ("controlize", "ctrl exp(-iHt)"),
    "control_reverse": ("controlize", "ctrl exp(+iHt)"),
    "decouple": ("decouple", "decouple"),
    "reverse": ("time_reversal", "exp(+iHt)"),
}


class RecipeGate(Gate):
    """A gate whose one parameter is its time, and whose recipe never changes."""

    _recipe: BoxRecipe | KnownRecipe

    def _setup(
        self,
        recipe: BoxRecipe | KnownRecipe,
        time: Any,
        controls: int = 0,
        ctrl_state: int = 0,
        label: str | None = None,
    ) -> None:
        self._recipe, self._controls, self._ctrl_state = recipe, controls, ctrl_state
        self._built: tuple[Any, QuantumCircuit] | None = None
        if isinstance(recipe, BoxRecipe):
            qubits, (name, default) = recipe.box.source.qubits, NAMES[recipe.kind]
            if recipe.kind == "whole" and isinstance(recipe.box.source, OpaqueSource):
                name = default = recipe.box.source.name
            if isinstance(recipe.box.source, IdleSource):
                default += f" idle/{recipe.box.source.unit}"
        else:
            qubits, (name, default) = recipe.evolution.qubits, NAMES["control"]
            default = "exp(±iHt)" if recipe.two_sided else default
        if controls and (controls, ctrl_state) != (1, 1):
            default = f"ctrl={ctrl_state:0{controls}b} {default.removeprefix('ctrl ')}"
        time = self.validate_parameter(time)
        super().__init__(name, controls + qubits, [time], label=default if label is None else label)

    @classmethod
    def _of(cls, *arguments: Any) -> Self:
        gate = cls.__new__(cls)
        gate._setup(*arguments)
        return gate

    def _with(self, recipe: BoxRecipe | KnownRecipe) -> Self:
        return self._of(recipe, self.time, self._controls, self._ctrl_state, self.label)

    @property
    def time(self) -> Any:
        """The evolution time: a number, or an expression in unbound parameters."""
        return self.validate_parameter(self.params[0])

    def validate_parameter(self, parameter: Any) -> Any:
        """Check a time, when the gate is made and again when it is bound."""
        if isinstance(parameter, ParameterExpression):
            if parameter.parameters:
                return parameter
            parameter = parameter.numeric()
        if (
            isinstance(parameter, bool)
            or not isinstance(parameter, Real)
            or not math.isfinite(parameter)
        ):
            raise ControlizeError(
                f"time must be a finite real number or a Parameter, got {parameter!r}."
            )
        if parameter < 0 and isinstance(self._recipe, BoxRecipe):
            raise ControlizeError(
                f"A black box only runs forward, but the time is negative: {parameter}. "
                "For exp(+iHt), give a positive time and use TimeReversalGate or inverse()."
            )
        return float(parameter)

    def _setting(self) -> Setting:
        return Setting(FanOut.direct(self._controls, self.num_qubits - self._controls))

    def _request(self, qubits: Sequence[int] | None = None) -> Request:
        """Return what placement needs to know of this gate, by default on its own qubits."""
        at, controls = tuple(range(self.num_qubits) if qubits is None else qubits), self._controls
        return Request(at[:controls], at[controls:], self._recipe.load(self.time))

    @property
    def definition(self) -> QuantumCircuit | None:
        """The real expansion, with each controlled Pauli as one gate from the control."""
        # Keyed by the time and kept apart from ``_definition``, so that binding builds it anew.
        if self._definition is not None:
            return self._definition
        time = self.time
        if self._built is None or self._built[0] != time:
            setting = self._setting()
            programs = self._recipe.programs(time, setting)
            self._built = time, assemble(programs, setting.fanout, self._ctrl_state)
        return self._built[1]

    @definition.setter
    def definition(self, circuit: QuantumCircuit | None) -> None:
        self._definition = circuit

    def to_matrix(self) -> NDArray[np.complex128]:
        """Refuse an idle box, whose delays Qiskit would take for the identity."""
        if isinstance(self._recipe, BoxRecipe) and isinstance(self._recipe.box.source, IdleSource):
            raise ControlizeError(
                "An idle box has no matrix, since its Hamiltonian is the device's. Transpile it "
                "with generate_controlize_pass_manager, and simulate it through "
                "qiskit_controlize.verification.fill_slices."
            )
        return super().to_matrix()

    def repeat(self, n: int) -> Gate:
        """Return the gate that runs this one ``n`` times."""
        return self.power(whole_number("n", n))

    def _qasm_decomposition(self) -> Gate:
        """Give OpenQASM a gate whose arguments are bare parameters.

        The exporter passes a gate's time to a body that already holds the expression for it, so a
        time such as ``2*t`` would be applied twice.
        """
        if self.definition is None:
            return Gate(self.name, self.num_qubits, self.params)
        body = Lowering()(self.definition)
        gate = Gate(self.name, self.num_qubits, list(body.parameters))
        gate.definition = body
        return gate

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, RecipeGate)
            and type(self) is type(other)
            and (self._controls, self._ctrl_state) == (other._controls, other._ctrl_state)
            and bool(self.time == other.time)
            and self._recipe == other._recipe
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": None}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.num_qubits} qubits, time {self.time}>"


def finite_exponent(exponent: Any) -> float:
    """Return an exponent as a float, or refuse it."""
    if not isinstance(exponent, Real) or not math.isfinite(exponent):
        raise ControlizeError(f"exponent must be a finite real number, got {exponent!r}.")
    return float(exponent)


def control_state(controls: Any, state: int | str | None) -> tuple[int, int]:
    """Return the number of controls, and their state as an int, or refuse them."""
    controls = whole_number("num_ctrl_qubits", controls)
    if state is None:
        return controls, (1 << controls) - 1
    if isinstance(state, str) and len(state) == controls and set(state) <= {"0", "1"}:
        return controls, int(state, 2)
    if isinstance(state, int | np.integer) and 0 <= state < 1 << controls:
        return controls, int(state)
    raise ControlizeError(
        f"ctrl_state must be a string of {controls} bits or an integer from 0 to "
        f"{(1 << controls) - 1}, got {state!r}."
    )
