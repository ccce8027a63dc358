"""How boundary and region names travel in the arrays of a VTK file."""

from __future__ import annotations

import re
from typing import Literal
from urllib.parse import quote, unquote

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.vtk.grid import Grid
from hho_mpi.numerics.arrays import Array, Ints, Ragged
from hho_mpi.runtime.text import decode

Role = Literal["boundary", "region", "solid"]

GHOSTS = "vtkGhostType"
LABELS = "group"
MAX_TAGS = 10_000
"""An array with more values than this numbers the cells, and does not group them."""
MAX_NAMES_PER_CELL = 100
"""On average."""

_PREFIXES = ("boundary:", "region:", "solid:")
_GENERAL_HINTS = ("physical", "entityid", "marker", "tag", "label", "group", "name", "attribute", "ref", "zone")
_HINTS = {
    "boundary": ("boundar", "patch", "faceid", "facet", "bc", *_GENERAL_HINTS, "material", "region", "id"),
    "region": ("region", "material", "subdomain", *_GENERAL_HINTS, "block", "id"),
}
_BOOKKEEPING = re.compile(r"^vtk|global|original|pedigree|process|rank|partition|level|geometrical|(cell|elem.*) ids?$")
_NOT_IN_XML = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]|%(?=[0-9a-fA-F]{2})")


def array_name(role: Role, name: str) -> str:
    return f"{role}:" + _NOT_IN_XML.sub(lambda match: quote(match[0], errors="surrogatepass"), name)


def is_named_group(array: str) -> bool:
    return array.startswith(_PREFIXES)


def may_name_cells(array: str) -> bool:
    """Other cell arrays are not decoded at all."""
    return array == GHOSTS or is_named_group(array) or any(_rank(array, role) is not None for role in _HINTS)


def groups(grid: Grid, cells: Ints, role: Role, notes: list[str]) -> dict[str, Ints]:
    """Positions in `cells`, by name."""
    masks = {name: np.flatnonzero(values[cells] > 0) for name, values in _named(grid.cell_data, role).items()}
    if any(map(is_named_group, grid.field_data)):
        labels = grid.cell_data.get(LABELS)
        if labels is None or labels.dtype == object:
            raise MeshError(
                f"its field data lists names, but their cell array {LABELS!r} is missing. "
                "Save the mesh again with that array, or without the field data."
            )
        found = {**_from_labels(labels[cells], _named(grid.field_data, role)), **masks}
    else:
        found = masks or _from_tags(grid, cells, role, notes)
    return {name: members for name, members in found.items() if len(members)}


def solids(grid: Grid) -> set[str]:
    """The regions that have a second array, which marks them as solid."""
    return set(_named(grid.field_data | grid.cell_data, "solid"))


def label(size: int, members: dict[str, Ints]) -> tuple[Ints, dict[str, Ints]]:
    """A label for each combination of names that occurs (0 for none), and the labels that make up each name."""
    labels, unused = np.zeros(size, dtype=np.int64), 1
    for rows in members.values():
        earlier, combinations = np.unique(labels[rows], return_inverse=True)
        labels[rows] = unused + combinations
        unused += len(earlier)
    labels = np.searchsorted(np.union1d(labels, [0]), labels)
    return labels, {name: np.unique(labels[rows]) for name, rows in members.items()}


def _named(arrays: dict[str, Array], role: Role) -> dict[str, Array]:
    return {
        _unescaped(array.removeprefix(f"{role}:")): values
        for array, values in arrays.items()
        if array.startswith(f"{role}:") and values.dtype.kind in "iuf"
    }


def _unescaped(name: str) -> str:
    try:
        return unquote(name, errors="surrogatepass")
    except UnicodeDecodeError:
        return name


def _by_value(values: Array) -> tuple[Array, Ragged]:
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return distinct, Ragged.from_counts(counts, np.argsort(which, kind="stable"))


def _from_labels(labels: Array, lists: dict[str, Array]) -> dict[str, Ints]:
    distinct, members = _by_value(labels)
    rows = {name: _positions(distinct, np.unique(wanted)) for name, wanted in lists.items()}
    counts = members.counts
    if sum(int(counts[chosen].sum()) for chosen in rows.values()) > MAX_NAMES_PER_CELL * max(len(labels), 10_000):
        raise MeshError(f"the cells have more than {MAX_NAMES_PER_CELL} names each. Save the mesh with fewer.")
    return {name: np.sort(members.take(chosen).values) for name, chosen in rows.items()}


def _positions(rising: Array, wanted: Array) -> Ints:
    """Of those wanted values that are there."""
    positions = np.searchsorted(rising, wanted)
    return positions[positions < np.searchsorted(rising, wanted, side="right")]


def _rank(array: str, role: str) -> int | None:
    """How strongly the name of an array suggests that it holds tags: the lower, the more."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", array).lower())
    if is_named_group(array) or _BOOKKEEPING.search(" ".join(words)[:200]):
        return None
    for rank, hint in enumerate(_HINTS[role]):
        # Short hints occur by chance inside other words, as in "voltage" and "fluid".
        if hint in "".join(words) if len(hint) > 3 else hint in words or f"{hint}s" in words:
            return rank
    return None


def _from_tags(grid: Grid, cells: Ints, role: Role, notes: list[str]) -> dict[str, Ints]:
    """From the likeliest of the arrays in which other tools keep a tag or a name for each cell."""
    ranked = sorted((rank, array) for array in grid.cell_data if (rank := _rank(array, role)) is not None)
    for _, array in ranked:
        values = grid.cell_data[array][cells]
        if values.dtype.kind == "f" and not (np.isfinite(values) & (values == np.rint(values))).all():
            continue
        distinct, members = _by_value(values)
        if len(distinct) > MAX_TAGS:
            notes.append(f"The cell array {array!r} has more than {MAX_TAGS} values, too many for {role} names.")
            continue
        tags = (_tag_name(array, value) for value in distinct.tolist())
        if found := {tag: rows for tag, rows in zip(tags, np.split(members.values, members.offsets[1:-1])) if tag}:
            notes.append(f"The {role} names come from the cell array {array!r}.")
            return found
    return {}


def _tag_name(array: str, value: bytes | float) -> str:
    """Empty for the values that stand for no tag."""
    if isinstance(value, bytes):
        return decode(value)
    return "" if value < 0 or (value == 0 and array == "gmsh:physical") else str(int(value))
