"""The developed profile of an inlet whose faces may lie on any ranks. Those ranks solve for it together."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.boundary import Boundary
from hho_mpi.problem.friction import slip_lengths
from hho_mpi.problem.inlets.duct import developed_flow
from hho_mpi.problem.inlets.edges import Edges
from hho_mpi.problem.inlets.section import Surroundings, make_section
from hho_mpi.problem.inlets.shared import Neighbourhood
from hho_mpi.runtime.parallel import collective_errors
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
    edges, speed = Edges.of(mesh, faces, order, depth), None
    around = _surroundings(case, part, faces, edges, assigned, boundary, depth)
    holders = MPI.Intracomm(comm.Split(0 if len(faces) else MPI.UNDEFINED))
    with collective_errors(comm):  # the holders fail together, and then tell the others
        if len(faces):
            try:
                section = make_section(holders, edges, _unit(_in_space(boundary.normals[rows], 0)), around)
                if section.is_held():
                    section = section.revolved() if is_round else section
                    if (speed := developed_flow(section, through, max(degree + 1, 2), rheology)) is None:
                        raise case.error(
                            f"boundary.{name}.flow_rate",
                            "no developed profile was found for this fluid. Check that its stress rises with the "
                            'rate, or set profile = "uniform"',
                        )
            finally:
                holders.Free()
    if speed is not None:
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
    case: Case, part: MeshPart, inlet: Ints, own: Edges, assigned: dict[str, Ints], boundary: Boundary, depth: float
) -> Surroundings:
    mesh, others = part.mesh, np.setdiff1d(boundary.faces, inlet)
    edges = Edges.of(mesh, others, own.nodes.shape[1] - 1, depth)
    if mesh.dimension == 2:  # whose other edges only bound the strip
        edges = Edges(edges.nodes[1::2], edges.owners[1::2])
    near = Neighbourhood(part.comm, own.nodes, edges.nodes)
    edges = Edges(edges.nodes[near.items], edges.owners[near.items])
    rows = boundary.rows(faces := others[edges.owners])

    velocity, places = np.zeros((len(edges.owners), 3)), edges.middles[:, : mesh.dimension]
    frictions = np.zeros(len(places))
    with collective_errors(part.comm):
        for name, condition in case.boundary.items():
            if condition.slip_length is not None and (chosen := np.isin(faces, assigned[name])).any():
                frictions[chosen] = 1 / slip_lengths(case, name, places[chosen])
            if condition.velocity is not None and (chosen := np.isin(faces, assigned[name])).any():
                field = case.field(f"boundary.{name}.velocity", condition.velocity)
                centres = boundary.centroids[rows[chosen]]  # just inside, where it must be finite
                velocity[chosen, : mesh.vector_size] = field(places[chosen] + 1e-11 * (centres - places[chosen]))
    is_periodic = ~(boundary.is_fixed | boundary.is_slip | boundary.is_open)[rows]
    sent = Surroundings(
        nodes=edges.nodes,
        normals=_unit(_in_space(boundary.normals[rows], 0)),
        is_fixed=boundary.is_fixed[rows],
        pairs=np.where(is_periodic, part.face_ids[faces], -1),
        centroids=_in_space(boundary.centroids[rows], depth / 2),
        velocity=velocity,
        frictions=frictions,
    )
    return Surroundings(*map(near.route.send, vars(sent).values()))


def _in_space(vectors: Floats, z: float) -> Floats:
    return vectors if vectors.shape[-1] == 3 else np.insert(vectors, 2, z, axis=-1)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
