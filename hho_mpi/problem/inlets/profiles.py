"""The developed profile of an inlet whose faces may lie on any ranks: rank 0 gathers its outline, and solves for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.spatial import cKDTree

from hho_mpi.case import Case
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.boundary import Boundary
from hho_mpi.problem.friction import slip_lengths
from hho_mpi.problem.inlets.duct import developed_flow
from hho_mpi.problem.inlets.edges import Edges
from hho_mpi.problem.inlets.section import Surroundings, make_section
from hho_mpi.runtime.parallel import collective_errors
from hho_mpi.scheme.basis import Basis
from hho_mpi.scheme.interpolation import face_samples
from hho_mpi.scheme.terms.rheology import Rheology


def develop(
    case: Case, name: str, part: MeshPart, assigned: dict[str, Ints], boundary: Boundary, rheology: Rheology | None
) -> None:
    """Put it in place of the uniform profile, which stays where no wall holds the fluid back. Collective."""
    comm, mesh, faces, degree = part.comm, part.mesh, assigned[name], case.scheme.degree
    rows, flow_rate = boundary.rows(faces), case.boundary[name].flow_rate or 0.0
    order = mesh.bends.order if mesh.bends else 1
    lengths = face_geometry(mesh.points, mesh.face_points.take(faces)).measures
    depth = comm.allreduce(lengths.max(initial=0), MPI.MAX) if mesh.dimension == 2 else 1.0
    if not comm.allreduce(len(faces)):
        return
    # About an axis, a disc or a ring has the flow of a round duct, and any other inlet that of a slit.
    is_round = mesh.is_axisymmetric and comm.allreduce(np.abs(boundary.normals[rows, 1]).max(initial=0), MPI.MAX) < 1e-3
    area, length = comm.allreduce(np.array([boundary.measures[rows].sum(), lengths.sum()]))
    through = flow_rate * depth * (length / area if mesh.is_axisymmetric and not is_round else 1)
    around = _surroundings(case, part, faces, assigned, boundary, order, depth)
    gathered = comm.gather((Edges.of(mesh, faces, order, depth), _in_space(boundary.normals[rows], 0), around))
    shares: list[Basis | None] = [None] * comm.size
    with collective_errors(comm):
        if gathered is not None:
            edges, normals, arounds = zip(*gathered)
            section = make_section(Edges.joined(edges), _unit(np.concatenate(normals)), _joined(arounds))
            if section.is_held():
                whole = developed_flow(
                    section.revolved() if is_round else section, through, max(degree + 1, 2), rheology
                )
                if whole is None:
                    raise case.error(
                        f"boundary.{name}.flow_rate",
                        "no developed profile was found for this fluid. Check that its stress rises with the rate, "
                        'or set profile = "uniform"',
                    )
                cuts = np.cumsum([len(each) for each in normals])[:-1]
                pieces = (np.split(array, cuts) for array in (whole.centre, whole.frame, whole.coefficients))
                shares = [Basis(whole.degree, *piece) for piece in zip(*pieces)]
    speed = comm.scatter(shares)
    if speed is not None and len(faces):
        samples = face_samples(mesh, faces, degree)
        speeds = speed(_in_space(samples.points, depth / 2))[:, 0, :, None]
        boundary.prescribe(rows, samples, -speeds * samples.normals * boundary.signs[rows, None, None])

    # The section's quadrature is not quite that of the faces.
    fluxes = boundary.fluxes(boundary.velocity)[rows]
    if mesh.is_axisymmetric and not is_round and (net := comm.allreduce(fluxes.sum())):
        boundary.velocity[rows] *= -flow_rate / net
        return
    net, traffic = comm.allreduce(np.array([fluxes.sum(), np.abs(fluxes).sum()]))
    boundary.add_flux(rows, -(net + flow_rate) * np.abs(fluxes) / (traffic or 1))


def _surroundings(
    case: Case, part: MeshPart, inlet: Ints, assigned: dict[str, Ints], boundary: Boundary, order: int, depth: float
) -> Surroundings:
    mesh, others = part.mesh, np.setdiff1d(boundary.faces, inlet)
    corners = np.concatenate(part.comm.allgather(mesh.points[np.unique(mesh.face_points.take(inlet).values)]))
    loops, tree = mesh.face_points.take(others), cKDTree(corners)
    is_shared = tree.query(mesh.points[loops.values], distance_upper_bound=1e-150)[0] == 0
    faces = others[np.unique(loops.rows[is_shared])]
    rows, edges = boundary.rows(faces), Edges.of(mesh, faces, order, depth)
    if mesh.dimension == 2:  # whose other edges only bound the strip
        edges = replace(edges, nodes=edges.nodes[1::2], owners=edges.owners[1::2])

    velocity, places = np.zeros((len(edges.owners), 3)), edges.middles[:, : mesh.dimension]
    frictions = np.zeros(len(places))
    with collective_errors(part.comm):
        for name, condition in case.boundary.items():
            if condition.slip_length is not None and (chosen := np.isin(faces[edges.owners], assigned[name])).any():
                frictions[chosen] = 1 / slip_lengths(case, name, places[chosen])
            if condition.velocity is not None and (chosen := np.isin(faces[edges.owners], assigned[name])).any():
                field = case.field(f"boundary.{name}.velocity", condition.velocity)
                centres = boundary.centroids[rows[edges.owners[chosen]]]  # just inside, where it must be finite
                velocity[chosen, : mesh.vector_size] = field(places[chosen] + 1e-11 * (centres - places[chosen]))
    is_periodic = ~(boundary.is_fixed | boundary.is_slip | boundary.is_open)[rows]
    return Surroundings(
        edges=edges,
        normals=_unit(_in_space(boundary.normals[rows], 0)),
        is_fixed=boundary.is_fixed[rows],
        pairs=np.where(is_periodic, part.face_ids[faces], -1),
        centroids=_in_space(boundary.centroids[rows], depth / 2),
        velocity=velocity,
        frictions=frictions,
    )


def _joined(parts: tuple[Surroundings, ...]) -> Surroundings:
    edges, *arrays = zip(*(vars(part).values() for part in parts))
    return Surroundings(Edges.joined(edges), *map(np.concatenate, arrays))


def _in_space(vectors: Floats, z: float) -> Floats:
    return vectors if vectors.shape[-1] == 3 else np.insert(vectors, 2, z, axis=-1)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
