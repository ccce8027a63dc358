"""Join cells that touch without sharing a face, and speak up wherever a wall is left between them."""

from dataclasses import replace

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup.contacts import Contacts, find_contacts, overlapping
from hho_mpi.mesh.cleanup.faces import Faces
from hho_mpi.mesh.cleanup.imprint import common_corners, with_crossings, with_hanging_nodes
from hho_mpi.mesh.cleanup.overlay import cut_edges, cut_polygons
from hho_mpi.mesh.cleanup.seams import welded
from hho_mpi.mesh.cleanup.tracing import UntraceableError
from hho_mpi.mesh.cleanup.wording import counted, place
from hho_mpi.numerics.arrays import Floats

_REMEDY = (
    "Fuse the parts before meshing (in Gmsh: BooleanFragments or Coherence), "
    "or name the faces on both sides as boundaries if a wall is meant."
)
_TOLERANCE_FACTORS = (1.0, 0.3, 3.0, 0.03)
"""A point that is just about a tolerance from an edge can be judged both ways; another tolerance settles it."""


def join_interfaces(faces: Faces, notes: list[str]) -> Faces:
    contacts = find_contacts(faces)
    if len(contacts.joinable()):
        faces, contacts = _joined(faces, contacts, notes)
    if len(contacts):
        _report_walls(faces, overlapping(faces, contacts), notes)
    return faces


def _joined(faces: Faces, contacts: Contacts, notes: list[str]) -> tuple[Faces, Contacts]:
    """Also returns the contacts that are left."""
    for factor in _TOLERANCE_FACTORS:
        try:
            pieces, cut, shared = _cut(faces, contacts, factor)
        except UntraceableError as error:
            trouble: Floats = error.args[0]
            continue
        left = find_contacts(pieces)
        if len(missed := overlapping(pieces, left.joinable())):
            trouble = missed.origins[0]
        elif not shared:  # the faces only met along their edges
            return faces, contacts
        else:
            notes.append(
                f"Cut {counted(cut, 'face')} at non-matching interfaces; "
                f"the cells there now share {counted(shared, 'face')}."
            )
            return pieces, left
    raise MeshError(f"the faces of the non-matching interface at {place(trouble)} cannot be cut to match. {_REMEDY}")


def _cut(faces: Faces, contacts: Contacts, factor: float) -> tuple[Faces, int, int]:
    def scaled(found: Contacts) -> Contacts:
        return replace(found, tolerances=factor * found.tolerances).joinable()

    contacts, matched = scaled(contacts), 0
    first, second = common_corners(faces, contacts)
    if len(first):
        faces, matched = welded(faces, first, second).joined()
        contacts = scaled(find_contacts(faces))
    faces = with_hanging_nodes(faces, contacts)
    if faces.dimension == 2:
        faces, cut, shared = cut_edges(faces)
    else:
        faces, cut, shared = cut_polygons(with_crossings(faces, contacts), contacts)
    return faces, cut, matched + shared


def _report_walls(faces: Faces, contacts: Contacts, notes: list[str]) -> None:
    if len(baffles := contacts.take(contacts.touching & contacts.named)):
        notes.append(
            f"Kept {_face_count(baffles)} that lie against each other as boundaries, since the file names both sides "
            f"(a baffle); one is at {place(baffles.origins[0])}."
        )
    near = contacts.take(~contacts.touching & ~contacts.named)
    # Faces that meet at a point may be the two walls of a sharp corner.
    large, small = faces.loops.take(near.large), faces.loops.take(near.small)
    meeting = np.isin(small.rows * len(faces.points) + small.values, large.rows * len(faces.points) + large.values)
    if len(sunk := near.take((near.gaps < 0) & (small.sum(meeting) == 0))):
        raise MeshError(
            f"two parts of the mesh overlap by {-sunk.gaps[0]:.2g} at {place(sunk.origins[0])}, "
            f"as on a curved interface that is meshed differently from each side. {_REMEDY}"
        )
    if len(near):
        notes.append(
            f"Warning: {_face_count(near)} nearly touch but stay boundaries, so that no flow passes between them; "
            f"the gap at {place(near.origins[0])} is {abs(near.gaps[0]):.2g}. {_REMEDY}"
        )


def _face_count(contacts: Contacts) -> str:
    return counted(len(np.union1d(contacts.large, contacts.small)), "face")
