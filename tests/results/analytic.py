"""Known flows and awkward meshes for the tests of the results."""

import h5py
import numpy as np

from hho_mpi.case.sections.output import OutputSection
from hho_mpi.mesh.cleanup.pipeline import clean
from hho_mpi.mesh.distribution import distribute
from hho_mpi.mesh.load import load_part
from hho_mpi.mesh.raw import Polygons, Polyhedra, RawMesh
from hho_mpi.numerics.arrays import Ragged
from hho_mpi.results import output
from hho_mpi.results.flow import Flow

U_POINTS = np.array([[0, 0], [1, 0], [1, 1], [0.8, 1], [0.8, 0.2], [0.2, 0.2], [0.2, 1], [0, 1]])
U_LOOPS = [[0, 1, 2, 3, 4, 5, 6, 7], [5, 4, 3, 6]]


def u_mesh(dimension, plugged=True):
    """The unit box as a U, which no point sees all of, and the plug that fills it."""
    loops = U_LOOPS if plugged else U_LOOPS[:1]
    if dimension == 2:
        return clean(RawMesh(U_POINTS, [Polygons(Ragged.from_lists(loops))]))
    points = np.vstack([np.column_stack([U_POINTS, np.full(8, z)]) for z in (0, 1)])
    faces, cells = [], []
    for loop in loops:
        sides = [[a, b, b + 8, a + 8] for a, b in zip(loop, np.roll(loop, -1))]
        cells.append(range(len(faces), len(faces) + len(sides) + 2))
        faces += [loop, [point + 8 for point in loop], *sides]
    return clean(RawMesh(points, [Polyhedra(Ragged.from_lists(faces), Ragged.from_lists(cells))]))


def part_of(comm, source):
    """`u:2` and `u:3` are the plugged U, `open:2` and `open:3` the U alone."""
    name, _, dimension = source.partition(":")
    if name in ("u", "open"):
        return distribute(comm, u_mesh(int(dimension), name == "u") if comm.rank == 0 else None)
    return load_part(comm, source)


def velocity_at(points):
    return np.sin(3 * np.roll(points, 1, axis=-1)) + points**2


def pressure_at(points):
    return np.cos(points.sum(axis=-1))


def smooth_flow(part, degree=2):
    return Flow(part, degree, lambda cells, points: (velocity_at(points), pressure_at(points)))


def numbered_flow(part, degree=2):
    """The pressure is the number of the cell."""

    def sample(cells, points):
        return velocity_at(points), np.repeat(part.cell_ids[cells, None], points.shape[1], axis=1).astype(float)

    return Flow(part, degree, sample)


def write_fields(flow, folder, formats, title):
    return output.write_fields(flow, folder, OutputSection(formats=tuple(formats)), title)


def outcome(task, *arguments):
    """The kind and message of the error that a call raises, or None."""
    try:
        task(*arguments)
    except Exception as error:
        return type(error).__name__, str(error)
    return None


def stored(path):
    with h5py.File(path) as file:
        return dict(file.attrs), {name: dataset[()] for name, dataset in file.items()}
