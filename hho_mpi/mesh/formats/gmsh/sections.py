"""The `$Name … $EndName` sections of a Gmsh file, and the numbers in them, as text or binary."""

import re

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.records import check_listed, whole
from hho_mpi.mesh.formats.source import check_count, damaged, excerpt, integers, reals, unix_lines
from hho_mpi.numerics.arrays import Array, Floats, Ints
from hho_mpi.runtime.text import decode

_OPENING = re.compile(rb"\$(\w{1,80})[ \t]*(?:\r\n|\n|\r)")
_NAME = re.compile(r'\s*([0-3])\s+-?([0-9]{1,18})\s+(?:"(.*)"|([^"\s].*))')
_MESH_SECTIONS = {"PhysicalNames", "Entities", "PartitionedEntities", "Nodes", "ParametricNodes", "Elements"}
_SAVE_AS_41 = "Open it in Gmsh and save it in version 4.1 (gmsh FILE -save -format msh41 -o NEW.msh)."


class TextNumbers:
    """The numbers of one section, taken in order. `size` and `int` are the C types of the binary form."""

    def __init__(self, name: str, values: Array) -> None:
        self._name = name
        self._values = values
        self._position = 0

    def floats(self, count: int) -> Floats:
        if not 0 <= count <= len(self._values) - self._position:
            raise damaged(f"${self._name} announces more than it holds")
        self._position += count
        return self._values[self._position - count : self._position]

    def ints(self, count: int) -> Ints:
        values = self.floats(count)
        return values if values.dtype.kind == "i" else whole(values, f"a count or tag in ${self._name}")

    sizes = ints

    def finish(self) -> None:
        if self._position != len(self._values):
            raise damaged(f"${self._name} holds more than it announces")


class BinaryNumbers:
    def __init__(self, name: str, body: memoryview, byte_order: str, size_bytes: int) -> None:
        self._name = name
        self._rest = body
        self._byte_order = byte_order
        self._size_bytes = size_bytes

    def _take(self, count: int, kind: str, width: int) -> Array:
        check_count(count, width, len(self._rest), f"numbers in ${self._name}")
        values = np.frombuffer(self._rest, f"{self._byte_order}{kind}{width}", count)
        self._rest = self._rest[count * width :]
        return values

    def floats(self, count: int) -> Floats:
        return self._take(count, "f", 8)

    def ints(self, count: int) -> Ints:
        return self._take(count, "i", 4)

    def sizes(self, count: int) -> Ints:
        return self._take(count, "i", self._size_bytes)

    def finish(self) -> None:
        if bytes(self._rest).strip():
            raise damaged(f"${self._name} holds more than it announces")


Numbers = TextNumbers | BinaryNumbers


class Sections:
    def __init__(self, data: bytes) -> None:
        _check_is_gmsh(data)
        self._bodies = _split(data)
        line, _, rest = bytes(self.body("MeshFormat")).lstrip().replace(b"\r", b"\n").partition(b"\n")
        header = reals(line)
        if len(header) != 3 or header[1] not in (0, 1):
            raise damaged(f"its format line {excerpt(line)} makes no sense")
        self.version = float(header[0])
        if not (2 <= self.version < 3 or self.version == 4.1):
            raise MeshError(f"it is in Gmsh's format {self.version}, and only 2.2 and 4.1 are read. {_SAVE_AS_41}")
        self.binary = bool(header[1])
        self.byte_order = "<" if rest.startswith(b"\x01") else ">"
        self._size_bytes = int(header[2])
        if self.binary and (rest[:4] not in (b"\1\0\0\0", b"\0\0\0\1") or self._size_bytes not in (4, 8)):
            raise damaged("its binary header is wrong, as after a copy in text mode")

    def __contains__(self, name: str) -> bool:
        return name in self._bodies

    def body(self, name: str) -> memoryview:
        if name not in self._bodies:
            raise MeshError(
                f"it has no ${name} section. It is cut short, or was saved before meshing: mesh and save it again."
            )
        return self._bodies[name]

    def numbers(self, name: str, only_integers: bool = False) -> Numbers:
        if self.binary:
            return BinaryNumbers(name, self.body(name), self.byte_order, self._size_bytes)
        return TextNumbers(name, (integers if only_integers else reals)(bytes(self.body(name))))

    def physical_names(self) -> dict[tuple[int, int], str]:
        """By dimension and tag."""
        if "PhysicalNames" not in self:
            return {}
        lines = [line.strip() for line in unix_lines(bytes(self.body("PhysicalNames"))).split(b"\n") if line.strip()]
        count = integers(b"".join(lines[:1]))
        if len(count) != 1:
            raise damaged("$PhysicalNames does not start with their number")
        check_listed(int(count[0]), len(lines) - 1, "physical names")
        names = {}
        for line in lines[1:]:
            match = _NAME.fullmatch(decode(line))
            if match is None:
                raise damaged(f"{excerpt(line)} in $PhysicalNames is not a dimension, a number and a name")
            if name := (match[3] or match[4] or "").strip():
                names[int(match[1]), int(match[2])] = name
        return names


def _check_is_gmsh(data: bytes) -> None:
    start = data[:4096].lstrip()
    if start.startswith(b"("):
        raise MeshError("it is an ANSYS Fluent mesh. Convert it with fluentMeshToFoam, and give the OpenFOAM case.")
    if start.startswith(b"$NOD"):
        raise MeshError(f"it is in Gmsh's format 1, and only 2.2 and 4.1 are read. {_SAVE_AS_41}")
    if not data:
        raise damaged("it is empty")
    if b"$MeshFormat" not in data:
        raise MeshError(f"it has no $MeshFormat, and starts with {excerpt(start)}. Check that it is a Gmsh mesh.")


def _split(data: bytes) -> dict[str, memoryview]:
    """Like Gmsh, pass over unknown sections and over any text between sections."""
    bodies: dict[str, memoryview] = {}
    position = 0
    while (position := data.find(b"$", position)) >= 0:
        opening = _OPENING.match(data, position)
        if opening is None:
            position += 1
            continue
        name, closing = opening[1].decode(), b"$End" + opening[1]
        if name.startswith("End"):
            raise damaged(f"${name} closes a section that was not opened")
        end = data.find(closing, opening.end())
        if end < 0:
            raise damaged(f"${name} has no $End{name}")
        body = memoryview(data)[opening.end() : end]
        if bodies.setdefault(name, body) is not body and name in _MESH_SECTIONS and bodies[name] != body:
            raise MeshError(f"it has several ${name} sections that differ. {_SAVE_AS_41}")
        position = end + len(closing)
    return bodies
