"""Circuits that a release stored in QPY open with the same meaning."""

from pathlib import Path

import numpy as np
import pytest
from qiskit import qpy

from qiskit_controlize.verification import fill_slices
from tests.helpers import (
    WAYS,
    compile_by,
    controlled,
    distance,
    evolution,
    fake,
    state_error,
    synthesized as product_formula,
)
from tests.release.stored import NONCOMMUTING, TICKS, TIME, H

FORWARD = evolution(H, TIME)
MEANINGS = {
    "black_box": FORWARD,
    "controlize": controlled(FORWARD),
    "controlize_unbound": controlled(FORWARD),
    "controlize_matrix": controlled(FORWARD),
    "controlize_known": controlled(product_formula(NONCOMMUTING)),
    "decouple": np.eye(4),
    "time_reversal": FORWARD.conj().T,
}


def load(name):
    with (Path(__file__).parent / "format_1" / f"{name}.qpy").open("rb") as file:
        return qpy.load(file)[0]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", MEANINGS)
def test_a_stored_gate_transpiles_to_its_unitary(name, way):
    circuit = load(name)
    for backend in (None, fake("ManilaV2")):
        compiled = compile_by(way, circuit, 1, backend)
        bound = compiled.assign_parameters([TIME] * circuit.num_parameters)
        assert state_error(bound, MEANINGS[name]) < 1e-9


@pytest.mark.parametrize("stage", ["", "_transpiled"])
@pytest.mark.parametrize(("name", "scale"), [("opaque", 1), ("idle", TIME / TICKS)])
def test_stored_slices_can_be_filled(name, scale, stage):
    assert distance(fill_slices(load(name + stage), scale * H), controlled(FORWARD)) < 1e-9
