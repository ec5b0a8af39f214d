"""The recommended pass manager."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from qiskit.passmanager import ConditionalController, PropertySet
from qiskit.providers import BackendV2
from qiskit.transpiler import (
    PassManager,
    PassManagerConfig,
    StagedPassManager,
    Target,
    generate_preset_pass_manager,
)
from qiskit.transpiler.preset_passmanagers import generate_embed_passmanager

from .._errors import ControlizeError, one_of
from ..synthesis._device import Device, edge
from ..synthesis._wiring import FANOUTS
from ._building import BuildBlocks, PutBack, RemoveShields
from ._job import KEY
from ._pinning import Pin, SetPinnedLayout

Condition = Callable[[PropertySet], bool]


def generate_controlize_pass_manager(
    optimization_level: int = 2,
    backend: BackendV2 | None = None,
    *arguments: Any,
    fanout: str = "auto",
    **options: Any,
) -> StagedPassManager:
    """Return Qiskit's preset pass manager, extended for controlled evolutions.

    Every black box, and every known Hamiltonian that gains by it, is placed by the target's error
    figures (or by ``initial_layout``) and stays on its physical qubits. Its rows are ordered for
    the cost of the fan-out, so the error term can differ from that of ``gate.definition``, within
    the same guarantee. A circuit with nothing of ours comes out as from Qiskit's own pass manager.

    Args:
        optimization_level: 0 to 3.
        backend: The device or simulator.
        *arguments: Further arguments of Qiskit's ``generate_preset_pass_manager``.
        fanout: How the control reaches the system. ``"tree"`` folds each layer along a tree.
            ``"copies"`` spreads the control over spare qubits once, so that layers have constant
            depth. ``"dynamic"`` spreads and gathers them by measurement, and adds classical
            registers named ``control_copies0`` and so on. ``"auto"`` picks one of the first two by
            estimated error.
        **options: Keyword arguments of Qiskit's ``generate_preset_pass_manager``.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.transpiler import CouplingMap
        >>> from qiskit_controlize import BlackBoxEvolution
        >>> manager = generate_controlize_pass_manager(
        ...     1, coupling_map=CouplingMap.from_line(4), basis_gates=["cz", "rz", "sx"]
        ... )
        >>> circuit = QuantumCircuit(4).compose(BlackBoxEvolution.idle(3, 3200, steps=1).control())
        >>> manager.run(circuit).count_ops()["delay"]
        93
    """
    one_of("fanout", fanout, FANOUTS)
    signature = inspect.signature(generate_preset_pass_manager)
    given = signature.bind(optimization_level, backend, *arguments, **options).arguments
    if given.get("init_method") == "controlize":
        del given["init_method"]

    def preset(**changes: Any) -> StagedPassManager:
        return generate_preset_pass_manager(**given | changes)

    ours = preset(init_method="controlize").init
    config, expander = ours.config, ours.expander
    _check_fanout(fanout, expander.device, config)
    given |= {"optimization_level": expander.level}
    if isinstance(optimization_level, BackendV2 | Target):
        given["target" if isinstance(optimization_level, Target) else "backend"] = (
            optimization_level
        )
    manager = preset()
    # The other stages reuse what was parsed, since reading a backend can be slow.
    given |= {
        "backend": None,
        "target": config.target,
        "translation_method": config.translation_method,
    }
    # With these, Qiskit's passes neither move a qubit nor take a placeholder's qubits to be clean.
    still = preset(
        routing_method="none",
        layout_method=config.layout_method or "trivial",
        qubits_initially_zero=False,
    )
    # Translating by synthesis rounds, and reaches no target that the default method does not.
    method = config.translation_method
    exact = preset(
        optimization_level=min(expander.level, 1),
        optimization_method=None,
        translation_method=None if method == "synthesis" else method,
        approximation_degree=1.0,
        qubits_initially_zero=False,
    )
    live = manager
    if expander.device is not None and expander.device.dead:
        live = preset(coupling_map=None, target=_without_dead(config.target, expander.device))
    steps = config, expander, fanout

    embed = None
    if expander.device is not None:
        embed = PassManager([SetPinnedLayout()]) + generate_embed_passmanager(config.target)
    manager.init = PassManager([Pin(*steps)]) + _first(
        (_pinned, still.init), otherwise=manager.init
    )
    manager.layout = _first(
        (_placed, embed), (_pinned, still.layout), (_live, live.layout), otherwise=manager.layout
    )
    manager.routing = _first(
        (_pinned, PassManager([BuildBlocks(*steps)])),
        (_live, live.routing),
        otherwise=manager.routing,
    )
    manager.translation = _first((_pinned, still.translation), otherwise=manager.translation)
    finish = PassManager([PutBack("blocks")])
    for stage in (
        exact.translation,
        PassManager([RemoveShields()]),
        exact.optimization,
        PassManager([PutBack("opaque")]),
    ):
        finish += stage or PassManager()
    manager.optimization = _first(
        (_pinned, still.optimization), otherwise=manager.optimization
    ) + _first((_ours, finish), otherwise=None)
    return manager


def _check_fanout(fanout: str, device: Device | None, config: PassManagerConfig) -> None:
    if fanout in ("copies", "dynamic") and device is None:
        raise ControlizeError(
            f"fanout={fanout!r} needs a backend with a coupling map. Without one, leave it out."
        )
    if fanout == "dynamic" and config.basis_gates and "if_else" not in config.basis_gates:
        raise ControlizeError(
            "fanout='dynamic' needs a backend that supports 'if_else'. Use fanout='copies'."
        )


def _ours(properties: PropertySet) -> bool:
    return properties[KEY] is not None


def _pinned(properties: PropertySet) -> bool:
    return _ours(properties) and bool(properties[KEY].gates.items)


def _placed(properties: PropertySet) -> bool:
    return _pinned(properties) and properties[KEY].layout is not None


def _live(properties: PropertySet) -> bool:
    return _ours(properties) and properties[KEY].avoid_dead


def _first(
    *branches: tuple[Condition, PassManager | None], otherwise: PassManager | None
) -> PassManager:
    """Return a stage that runs the first branch whose condition holds."""
    conditions = [condition for condition, _ in branches]

    def chosen(index: int) -> Condition:
        return lambda properties: [*(c(properties) for c in conditions), True].index(True) == index

    stages = [*(stage for _, stage in branches), otherwise]
    return PassManager(
        [
            ConditionalController(stage.to_flow_controller(), condition=chosen(index))
            for index, stage in enumerate(stages)
            if stage is not None
        ]
    )


def _without_dead(target: Target, device: Device) -> Target:
    """Return a target for layout and routing that lacks the dead edges."""
    live = Target(num_qubits=target.num_qubits, dt=target.dt)
    for name in target.operation_names:
        operation = target.operation_from_name(name)
        if isinstance(operation, type):
            live.add_instruction(operation, name=name)
            continue
        figures = {
            qubits: values
            for qubits, values in target[name].items()
            if qubits is None or len(qubits) != 2 or edge(*qubits) not in device.dead
        }
        live.add_instruction(operation, figures, name=name)
    return live
