"""Run the tutorials and store their output: ``python tutorials/refresh.py [NOTEBOOK ...]``."""

from __future__ import annotations

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))


def executed(path: Path) -> nbformat.NotebookNode:
    """Return a notebook with fresh output, and nothing that differs from machine to machine."""
    notebook = nbformat.read(path, as_version=4)
    # With no folder to search, the kernel is this Python and not one that Jupyter has on record.
    kernels = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(
        notebook, km=kernels, timeout=600, record_timing=False, coalesce_streams=True
    )
    with tempfile.TemporaryDirectory() as folder:
        inline = {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "IPYTHONDIR": folder}
        client.execute(cwd=folder, env=os.environ | inline, cleanup_kc=True)
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    for cell in notebook.cells:
        # Standard error holds progress bars, and warnings with their paths.
        for output in [out for out in cell.get("outputs", []) if out.get("name") == "stderr"]:
            if "ControlizeWarning" in output.text:
                raise RuntimeError(f"{path.name} raises a warning that it hides: {output.text}")
            cell.outputs.remove(output)
    return notebook


if __name__ == "__main__":
    for notebook_path in map(Path, sys.argv[1:] or NOTEBOOKS):
        nbformat.write(executed(notebook_path), notebook_path)
        print(f"refreshed {notebook_path.name}")
