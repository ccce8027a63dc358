"""A solve destroys what it made, by PETSc's own count. SOLVES=200 in the environment makes it a long series."""

import gc
import os
import re
import weakref
from collections import Counter

from support import on_ranks

import hho_mpi
from hho_mpi.solver.system import jacobian

CASES = [("kovasznay", "cartesian:12x12"), ("beltrami", "cartesian:3x3x3")]


def living(comm, path):
    from petsc4py import PETSc

    viewer = PETSc.Viewer().createASCII(str(path), comm=comm)
    PETSc.Log.view(viewer)
    viewer.destroy()
    comm.Barrier()
    stages = path.read_text().split("Object Type")[1].split("=====")[0]
    comm.Barrier()
    made, left = Counter(), Counter()
    for name, created, destroyed in re.findall(r"^ *([A-Za-z][\w ]*?) +(\d+) +(\d+)", stages, re.MULTILINE):
        made[name], left[name] = made[name] + int(created), left[name] + int(created) - int(destroyed)
    return {name: (made[name], left[name]) for name in made}


def solve_in_a_row(comm, path, count):
    from petsc4py import PETSc

    PETSc.Log.begin()
    gc.disable()
    options = PETSc.Options().getAll()
    for index in range(count):
        name, mesh = CASES[index % 2]
        changes = {"mesh.source": mesh, "scheme.degree": 1, "solver.linear": "fieldsplit"}
        assert hho_mpi.solve(hho_mpi.Case(name, changes), comm).summary["linear_solver"] == "fieldsplit"
    assert PETSc.Options().getAll() == options
    assert not [each for each in gc.get_objects() if type(each).__name__ in ("Hierarchy", "Problem")]
    return living(comm, path)


def test_fieldsplit_solves_leave_no_petsc_object_behind(tmp_path):
    count = int(os.environ.get("SOLVES", 2))
    objects = on_ranks(2, solve_in_a_row, tmp_path / "log.txt", count, timeout=180 + 5 * count)[0]
    assert objects["Krylov Solver"][0] >= count
    assert {name: left for name, (_, left) in objects.items() if left and name != "Viewer"} == {}


def test_an_old_jacobian_is_freed_when_a_new_one_is_made(monkeypatch):
    monkeypatch.setattr(jacobian, "MOST_STORED", 0)  # as on a large mesh, where the memory matters
    made, make = [], jacobian.Jacobian.__init__
    monkeypatch.setattr(
        jacobian.Jacobian, "__init__", lambda self, *a, **k: made.append(weakref.ref(self)) or make(self, *a, **k)
    )
    gc.disable()
    try:
        hho_mpi.solve(hho_mpi.Case("cavity", {"mesh.source": "cartesian:6x6", "fluid.viscosity": 0.01}))
        assert len(made) > 2 and not any(each() for each in made)
    finally:
        gc.enable()
