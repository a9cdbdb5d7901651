import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("tutorial", "lowest_pressure"),
        pytest.param("master_plan", "needed_in", marks=pytest.mark.slow),
        pytest.param("town_plan", "stage", marks=pytest.mark.slow),
    ],
)
def test_a_notebook_runs_in_a_real_kernel(name, column, tmp_path, monkeypatch, child_environment):
    notebook = nbformat.read(EXAMPLES / f"{name}.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)

    monkeypatch.setenv("PYTHONPATH", child_environment["PYTHONPATH"])  # or it compiles anew
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    folder = tmp_path / "work"
    folder.mkdir()
    # With no folders to look in, the kernel is this interpreter's own.
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    assert kernel.kernel_spec.argv[0] in (sys.executable, "python")
    client = NotebookClient(notebook, kernel, timeout=600, resources={"metadata": {"path": folder}})
    client.execute(cleanup_kc=True)

    shown = [output.get("data", {}) for cell in cells for output in cell.outputs]
    drawn = sum("image/png" in data or "<iframe" in data.get("text/html", "") for data in shown)
    assert drawn == sum("wr.plot." in c.source and ".save(" not in c.source for c in cells)
    assert any(column in data.get("text/html", "") for data in shown)
    assert [path.name for path in folder.iterdir()] == ["output"]
    assert (folder / "output" / "report.html").exists()
