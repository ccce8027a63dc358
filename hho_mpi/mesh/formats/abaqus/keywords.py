"""An Abaqus input file as its keywords and their data lines, with the files that it includes put in place."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.source import Budget, read_bytes, read_text, unix_lines
from hho_mpi.runtime.text import decode

DEEPEST_INCLUDE = 20
_COST_OF_A_FILE, _COST_OF_A_KEYWORD = 20_000, 500

_COMMENT = re.compile(rb"\n[ \t]*\*\*[^\n]*")
# A keyword line that ends in a comma goes on, if what follows is an option and not data.
_KEYWORD = re.compile(
    rb"\n[ \t]*\*((?:[^\n]*,\s*\n(?=[ \t]*(?:[a-z][a-z ]*=|generate\b|internal\b|unsorted\b)))*[^\n]*)",
    re.IGNORECASE,
)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass
class Block:
    keyword: str
    """In capitals and without blanks, as are the names of the options."""
    options: dict[str, str]
    lines: list[bytes] = field(default_factory=list)
    included: str = ""
    """The name of an included file that some of it comes from."""

    @property
    def body(self) -> bytes:
        return b"".join(self.lines)

    def required(self, option: str) -> str:
        if not self.options.get(option):
            raise MeshError(f"a line *{self.keyword} lacks its {option}. Add it, or export the mesh again.")
        return self.options[option]

    @contextmanager
    def discreetly(self) -> Iterator[None]:
        """An included file may be anything at all, so an error must not quote it."""
        try:
            yield
        except MeshError as error:
            if not self.included or isinstance(error, Unsupported):
                raise
            raise MeshError(
                f"the data of a *{self.keyword} that is in, or runs on into, the included file {self.included!r} "
                "cannot be read. Check that file, or export the mesh again as one file."
            ) from None


class Unsupported(MeshError):
    """A feature that is not read. The message quotes no data."""


def fields(line: str) -> list[str]:
    """Between the commas, without quotes."""
    return [found.replace('"', "").strip() for found in _FIELD.findall(line)]


def key_of(name: str) -> str:
    """Names are the same in any letter case."""
    return name.upper()


class Deck:
    def __init__(self, path: Path) -> None:
        self.budget = Budget(0, "export it flat, without parts and includes")
        self.ends_in_a_number = False
        self.last_keyword = ""
        self._path = path
        self._seen: set[Path] = set()

    def blocks(self) -> Iterator[Block]:
        """Those of the model. The steps that follow it hold no mesh."""
        block = Block("", {})
        for part, included in self._parts(self._path, ()):
            if isinstance(part, Block):
                yield block
                self.last_keyword = part.keyword
                if part.keyword == "STEP":
                    self.ends_in_a_number = False
                    return
                block = part
            elif part.strip():
                block.lines.append(part)
                self.ends_in_a_number = part[-1:] in b"0123456789."
            else:
                continue
            block.included = block.included or included
        yield block

    def _parts(self, path: Path, including: tuple[Path, ...]) -> Iterator[tuple[Block | bytes, str]]:
        """Keywords and stretches of data, each with the name of its file if that is an included one."""
        if (file := path.resolve()) in including or len(including) > DEEPEST_INCLUDE:
            raise MeshError(f"{path.name!r} includes itself, or lies too deep among includes. Remove that *INCLUDE.")
        text = _COMMENT.sub(b"", b"\n" + (unix_lines(read_bytes(path)) if including else read_text(path)))
        self.budget.file_size += 0 if file in self._seen else len(text)
        self._seen.add(file)
        first, *others = _KEYWORD.split(text)
        self.budget.spend(8 * len(text) + _COST_OF_A_FILE + _COST_OF_A_KEYWORD * len(others))
        name = path.name if including else ""
        yield first, name
        for line, data in zip(others[::2], others[1::2]):
            block = _block(decode(line))
            if block.keyword != "INCLUDE":
                self.ends_in_a_number = False
                yield block, name
            if block.keyword == "INCLUDE" or (block.keyword in ("NODE", "ELEMENT") and "INPUT" in block.options):
                yield from self._parts(self._included(block.required("INPUT"), path), (*including, file))
            yield data, name

    def _included(self, name: str, path: Path) -> Path:
        """From the folder of the file that names it, or of the first file; or beside them, if the folders differ."""
        named = Path(name.replace("\\", "/").replace("\0", ""))
        for file in (path.parent / named, self._path.parent / named, path.parent / named.name):
            if file.exists():
                return file
        raise MeshError(f"it includes {name[:200]!r}, which is missing. Copy that file along with it.")


def _block(line: str) -> Block:
    keyword, *options = fields(line) or [""]
    pairs = (option.partition("=") for option in options)
    return Block(_word(keyword), {_word(name): value.strip() for name, _, value in pairs})


def _word(text: str) -> str:
    return "".join(text.split()).upper()
