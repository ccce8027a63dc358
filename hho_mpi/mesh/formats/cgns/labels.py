"""What a zone calls its parts: boundary conditions, families, subregions and the joins to other zones."""

from dataclasses import dataclass

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.cgns.tree import Node
from hho_mpi.mesh.formats.source import damaged
from hho_mpi.numerics.arrays import Ints

_BOUNDARY_TYPES = ("BCWall", "BCInflow", "BCOutflow", "BCSymmetry", "BCFarfield", "BCTunnel")

Families = dict[str, list[str]]
"""The names that each family stands for."""


@dataclass(frozen=True)
class Label:
    names: list[str]
    """None at all for a join, which only keeps other names off its faces."""
    location: str
    indices: Ints
    """(entries, index dimension), counted from 1."""
    is_range: bool
    """Then the two entries are its ends."""
    is_region: bool = False
    shift: tuple[float, ...] = ()
    """The translation of a periodic join."""
    is_boundary: bool = False
    """Its type is that of a wall, an inlet or the like, and so cannot be meant for a volume."""


def families_of(base: Node) -> Families:
    """Gmsh makes a family of each entity, and lists the entity's physical groups in it."""
    families = {}
    for family in base.all("Family_t"):
        if family.all("ElementInterpolation_t"):
            raise MeshError(
                "its high-order nodes are in an order of its own (CPEX 0045). "
                "Export it with the standard order: in Gmsh, Mesh.CgnsExportCPEX0045 = 0."
            )
        families[family.name] = [_last(member.text()) for member in family.all("FamilyName_t")]
    return families


def solid_families(base: Node) -> set[str]:
    """The standard has no word for a solid, but Pointwise states each family's volume condition."""
    stated = {family.name: family.find("FamVC_TypeName") for family in base.all("Family_t")}
    return {name for name, kind in stated.items() if kind and kind.text().lower() == "solid"}


def family_names(node: Node, families: Families) -> list[str]:
    stated = [_last(child.text()) for child in node.all("FamilyName_t") + node.all("AdditionalFamilyName_t")]
    names = [name for family in stated for name in families.get(family) or [family]]
    return [name for name in names if name not in ("", "Unspecified")]


def labels_of(zone: Node, families: Families, rank: int) -> list[Label]:
    labels = []
    for condition in (node for parent in zone.all("ZoneBC_t") for node in parent.all("BC_t")):
        names = family_names(condition, families)
        if not names or condition.text() != "FamilySpecified":
            names = [condition.name, *names]
        labels.append(_label(condition, names, rank))
    for region in zone.all("ZoneSubRegion_t"):
        location = region.text_of("GridLocation_t")  # in a block, a plain FaceCenter does not tell which faces
        is_clear = location.endswith("Center") and (rank == 1 or location not in ("FaceCenter", "EdgeCenter"))
        if is_clear and _index_node(region):
            labels.append(_label(region, family_names(region, families) or [region.name], rank))
    for join in (node for parent in zone.all("ZoneGridConnectivity_t") for node in parent.children):
        if join.label == "OversetHoles_t" or join.text_of("GridConnectivityType_t") == "Overset":
            raise MeshError("its zones are overset, and overlap. Export a mesh whose zones only touch.")
        if join.label in ("GridConnectivity_t", "GridConnectivity1to1_t"):
            periodic = [node for parent in join.all("GridConnectivityProperty_t") for node in parent.all("Periodic_t")]
            names = (family_names(join, families) or [join.name]) if periodic else []
            shift = tuple(periodic[0]["Translation"].numbers()[:3].tolist()) if periodic else ()
            labels.append(_label(join, names, rank, shift))
    return labels


def _last(path: str) -> str:
    return path.rpartition("/")[2] if path.startswith("/") else path


def _index_node(node: Node) -> Node | None:
    found = (node.find(name) for name in ("PointRange", "PointList", "ElementRange", "ElementList"))
    return next(filter(None, found), None)


def _label(node: Node, names: list[str], rank: int, shift: tuple[float, ...] = ()) -> Label:
    stored = _index_node(node)
    if stored is None:
        raise damaged(f"{node.name!r} has neither a PointRange nor a PointList")
    is_range = stored.name.endswith("Range")
    is_empty = not is_range and stored.load() is None
    indices = np.zeros(0, dtype=np.int64) if is_empty else stored.integers(2 * rank if is_range else None)
    if len(indices) % rank:
        raise damaged(f"the list of {node.name!r} is incomplete")
    location = node.text_of("GridLocation_t") or "Vertex"
    if stored.name.startswith("Element"):
        location = "FaceCenter"
    return Label(
        list(dict.fromkeys(names)),
        location,
        indices.reshape(-1, rank),
        is_range,
        node.label == "ZoneSubRegion_t" and location == "CellCenter",
        shift,
        node.label == "BC_t" and node.text().startswith(_BOUNDARY_TYPES),
    )
