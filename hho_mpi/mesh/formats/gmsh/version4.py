"""Nodes and elements of Gmsh's format 4.1, in blocks that belong to the entities of the model."""

from dataclasses import dataclass, field

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.gmsh.elements import piece_of, shape_and_nodes
from hho_mpi.mesh.formats.gmsh.groups import GroupNames
from hho_mpi.mesh.formats.gmsh.sections import Numbers, Sections
from hho_mpi.mesh.formats.pieces import Piece
from hho_mpi.mesh.formats.records import Numbering, check_listed
from hho_mpi.mesh.formats.source import damaged
from hho_mpi.numerics.arrays import Floats, Ints

Entity = tuple[int, int]
"""Dimension and tag."""


@dataclass
class Model:
    physical_tags: dict[Entity, list[int]] = field(default_factory=dict)
    partition_count: int = 0
    partitions: dict[Entity, list[int]] = field(default_factory=dict)
    parents: dict[Entity, Entity] = field(default_factory=dict)
    ghost_tags: set[int] = field(default_factory=set)


def read(sections: Sections, names: GroupNames, notes: list[str]) -> tuple[Floats, list[Piece]]:
    model = _model(sections)
    tags, points = _nodes(sections.numbers("Nodes"))
    blocks = _elements(sections.numbers("Elements", only_integers=True), Numbering(tags))
    dimension = max((entity[0] for entity, _ in blocks), default=0)
    blocks = [(entity, piece) for entity, piece in blocks if entity[0] < dimension or entity[1] not in model.ghost_tags]
    for entity, piece in blocks:
        rows = np.arange(len(piece.corners))
        piece.groups = {name: rows for tag in model.physical_tags.get(entity, []) if (name := names.of(entity[0], tag))}
    meshed = {entity for entity, _ in blocks if entity[0] == dimension}
    _check_all_partitions(model, meshed)
    if dimension >= 2:
        notes += _unsaved_notes(model, meshed, dimension)
    return points, [piece for _, piece in blocks]


def _tag_list(numbers: Numbers) -> list[int]:
    return numbers.ints(int(numbers.sizes(1)[0])).tolist()


def _model(sections: Sections) -> Model:
    model = Model()
    if "Entities" in sections:
        _add_entities(model, sections.numbers("Entities"), partitioned=False)
    if "PartitionedEntities" in sections:
        numbers = sections.numbers("PartitionedEntities")
        model.partition_count, ghost_count = numbers.sizes(2).tolist()
        model.ghost_tags = set(numbers.ints(2 * ghost_count)[::2].tolist())
        _add_entities(model, numbers, partitioned=True)
    return model


def _add_entities(model: Model, numbers: Numbers, partitioned: bool) -> None:
    for dimension, count in enumerate(numbers.sizes(4).tolist()):
        for _ in range(count):
            entity = parent = dimension, int(numbers.ints(1)[0])
            if partitioned:
                parent = model.parents[entity] = tuple(numbers.ints(2).tolist())
                model.partitions[entity] = _tag_list(numbers)
            numbers.floats(6 if dimension else 3)
            physical_tags = _tag_list(numbers)
            # A cut between partitions inherits the tags of the region that it cuts, which are no tags of faces.
            model.physical_tags[entity] = physical_tags if parent[0] == dimension else []
            if dimension:
                _tag_list(numbers)
    numbers.finish()


def _nodes(numbers: Numbers) -> tuple[Ints, Floats]:
    block_count, total, _, _ = numbers.sizes(4).tolist()
    tags, points = [np.zeros(0, dtype=np.int64)], [np.zeros((0, 3))]
    for _ in range(block_count):
        dimension, _, parametric = numbers.ints(3).tolist()
        if not 0 <= dimension <= 3 or parametric not in (0, 1):
            raise damaged("a block of $Nodes has a header that makes no sense")
        count = int(numbers.sizes(1)[0])
        width = 3 + dimension * parametric
        tags.append(numbers.sizes(count))
        points.append(numbers.floats(count * width).reshape(count, width)[:, :3])
    numbers.finish()
    check_listed(total, sum(map(len, tags)), "nodes")
    return np.concatenate(tags), np.concatenate(points)


def _elements(numbers: Numbers, numbering: Numbering) -> list[tuple[Entity, Piece]]:
    block_count, total, _, _ = numbers.sizes(4).tolist()
    blocks = []
    for _ in range(block_count):
        dimension, tag, kind = numbers.ints(3).tolist()
        count = int(numbers.sizes(1)[0])
        if count == 0:
            continue
        width = 1 + shape_and_nodes(kind)[1]
        piece = piece_of(kind, numbers.sizes(count * width).reshape(count, width)[:, 1:], numbering)
        if piece.dimension != dimension:
            raise damaged(f"an entity of dimension {dimension} holds elements of shape {piece.shape}")
        blocks.append(((dimension, tag), piece))
    numbers.finish()
    check_listed(total, sum(len(piece.corners) for _, piece in blocks), "elements")
    return blocks


def _check_all_partitions(model: Model, meshed: set[Entity]) -> None:
    present = {partition for entity in meshed for partition in model.partitions.get(entity, [])}
    if len(present) == 1 and model.partition_count > 1:
        raise MeshError(
            f"it holds only partition {present.pop()} of {model.partition_count}. "
            "Save the whole mesh in one file, with Mesh.PartitionSplitMeshFiles = 0."
        )


def _unsaved_notes(model: Model, meshed: set[Entity], dimension: int) -> list[str]:
    """Once there are groups, Gmsh leaves out whatever is in none, and that can be a part of the domain."""
    whole_entities = set(model.physical_tags) - set(model.parents)
    empty = whole_entities - {model.parents.get(entity, entity) for entity in meshed}
    notes = []
    for kind, rank in (("surface", 2), ("volume", 3)):
        tags = sorted(tag for entity_dimension, tag in empty if entity_dimension == rank >= dimension)
        if tags:
            notes.append(
                f"The file has no cells for {len(tags)} of the model's {kind}s, such as {kind} {tags[0]}. "
                f"If they belong to the domain, mesh them and put them in a Physical {kind.title()}."
            )
    return notes
