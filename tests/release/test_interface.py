"""A program written against a release keeps working."""

import json
from importlib import metadata
from pathlib import Path

import pytest

from tests.release.stored import interface

RELEASED = json.loads((Path(__file__).parent / "interface.json").read_text(encoding="utf-8"))
CURRENT = interface()


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_takes_its_released_arguments(name):
    assert name in CURRENT
    old, new = RELEASED[name] or [], CURRENT[name] or []
    positional = [argument[:2] for argument in old if argument[1].startswith("POSITIONAL")]
    assert [argument[:2] for argument in new[: len(positional)]] == positional
    now = {argument: (kind, default) for argument, kind, default in new}
    for argument, _, default in old:
        assert default in (None, now.pop(argument)[1])
    assert all(default is not None or kind.startswith("VAR") for kind, default in now.values())


@pytest.mark.parametrize(
    ("group", "name"),
    [
        ("qiskit.transpiler.init", "controlize"),
        ("qiskit.synthesis", "controlize.default"),
        ("qiskit.synthesis", "decouple.default"),
        ("qiskit.synthesis", "time_reversal.default"),
        ("qiskit.synthesis", "black_box.default"),
    ],
)
def test_a_released_plugin_loads(group, name):
    assert (
        metadata.entry_points(group=group)[name].load().__module__.startswith("qiskit_controlize")
    )
