"""Each tutorial runs from top to bottom, and ends by asserting its own claims."""

import json
import re

import nbformat
import pytest

from tutorials.refresh import NOTEBOOKS, executed

each_tutorial = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def kinds_of_output(notebook):
    return [
        [(output.output_type, *sorted(output.get("data", {}))) for output in cell.outputs]
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]


def test_the_tutorials_are_found():
    assert len(NOTEBOOKS) >= 5


@each_tutorial
def test_is_stored_small_and_with_its_pictures(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert path.stat().st_size < 400_000
    assert set(notebook.metadata) == {"kernelspec", "language_info"}
    assert not re.search(r"/(home|root|tmp|Users)/\w+[/.]", json.dumps(notebook))
    assert any("image/png" in kinds for cell in kinds_of_output(notebook) for kinds in cell)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not any("QiskitRuntimeService" in cell.source for cell in code)
    assert notebook.cells[-1].source.startswith("assert ")


@each_tutorial
def test_runs_and_shows_what_is_stored(path):
    assert kinds_of_output(executed(path)) == kinds_of_output(nbformat.read(path, as_version=4))
