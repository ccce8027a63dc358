"""Solving many cases in one job, on meshes that a test has built."""

import hho_mpi
from hho_mpi.mesh.formats.native import write_mesh


def saved(mesh, path):
    """The source of a mesh that is read back as it is, with no clean-up."""
    write_mesh(mesh, path.with_suffix(".h5"))
    return str(path.with_suffix(".h5"))


def summaries(comm, cases):
    """For `on_ranks`: by the same keys, what each case's `summary.json` would hold."""
    return {key: hho_mpi.solve(case, comm).summary for key, case in cases.items()}
