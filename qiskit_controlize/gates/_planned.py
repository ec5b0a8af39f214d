"""Gates that are built from a scheme, and can say beforehand what they will build."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from dataclasses import replace

from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from .._errors import ControlizeError, one_of
from ..schemes import Schedule
from ..schemes._choice import check_size, is_random
from ..schemes._design import Design
from ..schemes._options import Options
from ..synthesis._device import Device
from ..synthesis._placement import place, usable
from ..synthesis._program import Acts, controlled_layers
from ..synthesis._wiring import FANOUTS, layer_time_ratio, wire
from ._base import RecipeGate
from ._box_plan import box_plan
from ._box_recipe import BoxRecipe, Kind
from ._plan import Plan


def scheme_recipe(box: BoxRecipe, kind: Kind, options: Options | None = None) -> BoxRecipe:
    """Return the recipe that applies a scheme to a box, whose steps or error are the default."""
    options = options or box.options
    if options.steps is None and options.error is None:
        default = box.options
        options = replace(
            options, steps=default.steps, error=default.error, root_steps=default.root_steps
        )
    if options.steps is None and options.error is None:
        raise ControlizeError(
            "A black box is only approximated, so say how well: give steps (the number of "
            "cycles) or error (a bound on the error), to the gate or to the box."
        )
    if options.seed is None and is_random(box.box.promise, options):
        options = replace(options, seed=secrets.randbits(63))
    if box.box.promise._kind != "device":
        check_size(box.box.promised(None), box.box.sites, options)
    if options.error is not None:
        box.check_guarantee(options.error)
    return BoxRecipe(box.box, kind, options)


class PlannedGate(RecipeGate):
    """A gate with a plan."""

    def plan(
        self,
        backend: BackendV2 | Target | None = None,
        *,
        initial_layout: Sequence[int] | None = None,
        fanout: str = "auto",
    ) -> Plan:
        """Say what will be built.

        Args:
            backend: A device on which to pin this gate alone, as
                ``generate_controlize_pass_manager`` does unless it leaves a known Hamiltonian to
                Qiskit's router. By default all qubits are coupled.
            initial_layout: The physical qubit of each of the gate's qubits.
            fanout: As for ``generate_controlize_pass_manager``.

        Example:
            >>> from qiskit_controlize import BlackBoxEvolution, ControlizeGate, Interactions
            >>> promise = Interactions.local(2)
            >>> box = BlackBoxEvolution.opaque("sample", 8, 1.0, interactions=promise, norm=2.0)
            >>> ControlizeGate(box, steps=2, ordering="fixed").plan().scheme
            'orthogonal array 32×8, 4 levels, strength 2'
        """
        one_of("fanout", fanout, FANOUTS)
        target = getattr(backend, "target", backend)
        if not isinstance(target, Target | None):
            raise ControlizeError(f"backend must be a backend or a Target, got {backend!r}.")
        recipe, time, controls = self._recipe, self.time, self._controls
        device = Device.read(target, None)
        if device is None:
            if initial_layout is not None or fanout in ("copies", "dynamic"):
                raise ControlizeError(
                    "initial_layout and fanout need a backend with a coupling map."
                )
            setting = replace(self._setting(), target=target)
            if isinstance(recipe, BoxRecipe):
                return box_plan(recipe, time, setting)
            return recipe.plan(recipe.programs(time, setting))
        layout = None if initial_layout is None else list(initial_layout)
        request = self._request()
        device = usable(device, self.num_qubits, request.links, layout)
        if layout is None:
            layout = place(device, self.num_qubits, [request], request.links, fanout=fanout)
            assert layout is not None
        spare = set(range(device.size)) - set(layout)
        wires = tuple(layout[:controls]), tuple(layout[controls:])
        setting, programs = wire(recipe, time, device, target, wires, spare, fanout)
        plan = (
            box_plan(recipe, time, setting)
            if isinstance(recipe, BoxRecipe)
            else recipe.plan(programs)
        )
        wiring = setting.fanout
        layers = controlled_layers(programs)
        return replace(
            plan,
            fanout=wiring.name if layers else None,
            layout=tuple(layout),
            copies=wiring.copies,
            tree=tuple(wiring.forest.parents.items()) if wiring.forest else (),
            layer_time_ratio=layer_time_ratio(wiring, programs),
        )

    def schedule(self) -> Schedule:
        """Return the frames and slice times that act where the control is off, or always.

        Example:
            >>> from qiskit_controlize import BlackBoxEvolution, DecoupleGate, Interactions
            >>> promise = Interactions.terms(["Z"])
            >>> box = BlackBoxEvolution.opaque("sample", 1, 2.0, interactions=promise)
            >>> DecoupleGate(box, steps=1).schedule().durations
            array([0.5, 1. , 0.5])
        """
        legs = self._legs()
        if len(legs) > 1:
            raise ControlizeError(
                "A controlled reversal runs two schedules. Ask its inverse(), or a "
                "TimeReversalGate, for one of them."
            )
        return legs[0][0].schedule(self.time)

    def _legs(self) -> list[tuple[Design, Acts]]:
        """Return the design of each schedule, and the branch in which it acts."""
        if not isinstance(self._recipe, BoxRecipe) or self.is_parameterized():
            raise ControlizeError(
                "Only a gate made from a BlackBoxEvolution with a numeric time has a schedule. "
                "Wrap the evolution in a box, and bind its time."
            )
        return self._recipe.sized_legs(self.time, self._setting())
