import pytest
from formats.forking import start_by_fork

from hho_mpi.mesh.formats import isolation


@pytest.fixture(autouse=True)
def quick_children(monkeypatch):
    """A new interpreter for each file would take minutes. `test_isolation.py` tests the real one."""
    monkeypatch.setattr(isolation, "start", start_by_fork)
