"""Every notebook runs from top to bottom, and is kept with its output."""

import re

import nbclient
import nbformat
import pytest
from conftest import ROOT

# The others take from one minute to many.
QUICK = ("1-first-assessment", "4-your-own-data-and-model")
NOTEBOOKS = [
    pytest.param(path, id=path.stem, marks=[] if path.stem in QUICK else [pytest.mark.slow])
    for path in sorted((ROOT / "notebooks").glob("*.ipynb"))
]


@pytest.mark.parametrize("path", NOTEBOOKS)
def test_notebook(request, path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in code)
    if any(re.search('"nw-atlantic("|-201)|HARPBAYES_SHARED', cell.source) for cell in code):
        request.getfixturevalue("shared")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    nbclient.execute(notebook, cwd=tmp_path, timeout=900)
    shown = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in shown)
    assert not any(words in str(shown) for words in ("NOT CONVERGED", "Traceback"))
