"""The pictures that explain the method, drawn from what the package builds."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import ControlledGate, Gate
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_controlize import BlackBoxEvolution, ControlizeGate, Interactions
from qiskit_controlize.visualization import plot_placement, plot_schedule

from ._report import Report

_SLICE, _LAYER = ("#0072b2", "#ffffff"), ("#d55e00", "#ffffff")
_WIDTHS = (5.2, 12.3)  # of the two circuits, in the units of Qiskit's drawer


def run(report: Report) -> None:
    """Draw the pictures of the README and of the page on concepts."""
    report.plot("idea", _idea())
    report.plot("frames", plot_schedule(_gate(2, Interactions.local(2)).schedule()))

    sites = 4 if report.tiny else 12
    chain = _gate(sites, Interactions.graph([(site, site + 1) for site in range(sites - 1)]))
    figure, axes = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
    for ax, fanout in zip(axes, ("tree", "copies"), strict=True):
        plot_placement(chain, FakeFez(), fanout=fanout, crop=True, ax=ax)
    report.plot("placement", figure)


def _gate(sites: int, promise: Interactions) -> ControlizeGate:
    box = BlackBoxEvolution.opaque("box", sites, 1.0, interactions=promise)
    return ControlizeGate(box, steps=1)


def _idea() -> Figure:
    """Draw a controlled evolution beside its definition."""
    registers = QuantumRegister(1, "control"), QuantumRegister(2, "system")
    whole, built = QuantumCircuit(*registers), QuantumCircuit(*registers)
    whole.append(_controlled(_box(1.0), state=1), whole.qubits)
    definition = _gate(2, Interactions.terms(["ZZ", "IX", "XI"])).definition
    for item in definition.data:
        qubits = [definition.find_bit(qubit).index for qubit in item.qubits]
        if item.name == "box":
            built.append(_box(item.params[0]), qubits)
        elif item.name != "x":  # the X gates around the layers are drawn as open controls
            built.append(_controlled(Gate("pauli", 1, [], item.name[1:].upper()), state=0), qubits)

    colors = {_box(time).label: _SLICE for time in (1, 1 / 2, 1 / 4)} | dict.fromkeys("XYZ", _LAYER)
    figure, axes = pyplot.subplots(1, 2, figsize=(10, 2.4), width_ratios=_WIDTHS)
    figure.subplots_adjust(0, 0, 1, 1, wspace=0)
    for ax, circuit, width in zip(axes, (whole, built), _WIDTHS, strict=True):
        circuit.draw("mpl", ax=ax, style={"displaycolor": colors})
        ax.set(xlim=(-1.9, width - 1.9), ylim=(-3.1, 0.5))
        for text in ax.texts:
            text.set(visible=not text.get_text().isdigit(), fontsize=13)
            text.set_x(text.get_position()[0] - 0.11 * ("iHt" in text.get_text()))
    axes[0].text(3.0, -1, "=", fontsize=24, ha="center", va="center")
    slices = sorted(text.get_position()[0] for text in axes[1].texts if "iHt" in text.get_text())
    for index, x in enumerate(np.linspace(slices[0], slices[-1], 2 * len(slices) - 1)):
        axes[1].text(x, -2.8, ("slice", "layer")[index % 2], fontsize=13, ha="center", va="center")
    return figure


def _box(time: float) -> Gate:
    share = "" if time == 1 else f"/{1 / Fraction(time)}"
    return Gate("box", 2, [], f"$e^{{-iHt{share}}}$")


def _controlled(base: Gate, state: int) -> ControlledGate:
    return ControlledGate("drawn", base.num_qubits + 1, [], ctrl_state=state, base_gate=base)
