import importlib.util
import sys

import pytest
from written import Trial

from sbcflow._engines.registry import ENGINES


@pytest.fixture
def trial(need, project, monkeypatch):
    """trial("pymc", text, data): the model `make` in that text, outside any workflow."""
    # Loading a file changes these, as a worker loads only one.
    monkeypatch.chdir(project.folder)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "argv", list(sys.argv))

    def make(library, text, data=None, **request):
        need(library, ENGINES[library].problem())
        return Trial(project, library, text, data or {}, **request)

    return make


@pytest.fixture
def notebook(need, project):
    """Runs cells in a real kernel, and returns the outputs of each."""
    need("jupyter", None if importlib.util.find_spec("ipykernel") else "ipykernel is not installed")
    import nbformat
    from nbclient import NotebookClient

    def run(*cells):
        book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
        NotebookClient(
            book, timeout=600, resources={"metadata": {"path": project.folder}}
        ).execute()
        return [cell.outputs for cell in book.cells]

    return run
