"""Each tutorial runs from top to bottom, and ends by asserting its own claims."""

import json
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

TUTORIALS = sorted((Path(__file__).parents[1] / "tutorials").glob("*.ipynb"))

each_tutorial = pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)


def test_the_tutorials_are_found():
    assert len(TUTORIALS) >= 4


@each_tutorial
def test_is_stored_clean(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert set(notebook.metadata) == {"kernelspec", "language_info"}
    assert "/" not in json.dumps(notebook.metadata).replace("text/x-python", "")
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count or cell.metadata for cell in code)
    assert not any("QiskitRuntimeService" in cell.source for cell in code)
    assert notebook.cells[-1].source.startswith("assert ")


@each_tutorial
def test_runs(path, tmp_path, monkeypatch):
    # A kernel of our own, since the installed "python3" may belong to another environment.
    kernel = tmp_path / "kernels" / "tutorial"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": command, "display_name": "tutorial", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)

    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, kernel_name="tutorial", timeout=600).execute(cwd=tmp_path)

    for cell in notebook.cells:
        outputs = cell.get("outputs", [])
        assert not any("ControlizeWarning" in output.get("text", "") for output in outputs)
        pictures = sum("image/png" in output.get("data", {}) for output in outputs)
        draws = cell.cell_type == "code" and any(
            line.startswith(("plot_", "plt.", "left.")) for line in cell.source.splitlines()
        )
        assert pictures == draws
