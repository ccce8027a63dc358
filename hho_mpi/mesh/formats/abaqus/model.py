"""What the keywords of an Abaqus file define: parts, their instances, and the nodes, elements and sets of each."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.abaqus import placement
from hho_mpi.mesh.formats.abaqus.elements import element_table, node_table, real_lines
from hho_mpi.mesh.formats.abaqus.keywords import Block, Deck, Unsupported, fields, key_of
from hho_mpi.mesh.formats.source import damaged, integers, text_precision
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.text import decode

_GENERATING = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
_COST_OF_A_NAME = 500

Members = list[tuple[str, Ints]]
"""Numbers of elements or nodes, with the instance that has them: '' for the scope of the set itself."""


@dataclass(frozen=True)
class Set:
    name: str
    is_shown: bool
    """Abaqus/CAE makes internal sets for its own use."""
    members: Members


@dataclass
class Scope:
    """A part, an instance, or all that lies outside them."""

    nodes: list[tuple[Ints, Floats]] = field(default_factory=list)
    elements: list[tuple[str, str, Ints]] = field(default_factory=list)
    sets: dict[tuple[str, str], Set] = field(default_factory=dict)
    """By ELSET or NSET, and name."""
    surfaces: list[Block] = field(default_factory=list)
    place: placement.Placement = placement.IN_PLACE
    size: int = 0
    """What it takes from the budget each time that it is copied."""

    def copy(self) -> Scope:
        sets = {key: replace(found, members=list(found.members)) for key, found in self.sets.items()}
        return Scope(list(self.nodes), list(self.elements), sets, list(self.surfaces))


class Model:
    def __init__(self, deck: Deck) -> None:
        self.budget = deck.budget
        self.instances = {"": Scope()}
        self.tied: set[str] = set()
        self.sections: dict[str, set[str]] = {"SOLIDSECTION": set(), "FLUIDSECTION": set()}
        """The sets of elements that have each."""
        self.notes: list[str] = []
        self._parts: dict[str, Scope] = {}
        self._open = [("", self.instances[""])]
        self._system = placement.IN_PLACE
        self._stated_points: list[Floats] = []
        for block in deck.blocks():
            with block.discreetly():
                self._read(block)
        if len(self._open) > 1:
            raise damaged(f"a *{self._open[-1][0]} has no *END {self._open[-1][0]}")
        if self._parts and len(self.instances) == 1:
            self.instances |= self._parts
            self.notes.append("No instance places the parts, so each is used once: was the file cut short before them?")
        self.precision = text_precision(np.concatenate([np.zeros((0, 3)), *self._stated_points]))

    def _read(self, block: Block) -> None:
        keyword, scope = block.keyword, self._open[-1][1]
        spent = self.budget.spent
        if keyword in ("PART", "ASSEMBLY", "INSTANCE"):
            self._open.append((keyword, self._begin(block)))
            self._system = placement.IN_PLACE
            return
        if keyword in ("ENDPART", "ENDASSEMBLY", "ENDINSTANCE"):
            if "END" + self._open.pop()[0] != keyword:
                raise damaged(f"an *END {keyword[3:]} has no *{keyword[3:]}")
            self._system = placement.IN_PLACE
        elif keyword == "SYSTEM":
            self._system = placement.of_system(real_lines(block.body))
        elif keyword == "NODE":
            numbers, points = node_table(block.body)
            self._stated_points.append(points)
            scope.nodes.append(
                (numbers, self._system.of(placement.cartesian(points, block.options.get("SYSTEM", "R"))))
            )
            self._add(scope, "NSET", block, [("", numbers)], is_shown=False)
        elif keyword == "ELEMENT":
            scope.elements.append(element_table(block.required("TYPE").upper(), block.body))
            self._add(scope, "ELSET", block, [("", scope.elements[-1][2][:, 0])])
        elif keyword in ("ELSET", "NSET"):
            block.required(keyword)
            self._add(scope, keyword, block, self._listed(scope, block), "INTERNAL" not in block.options)
        elif keyword == "SURFACE":
            scope.surfaces.append(block)
        elif keyword == "TIE":
            self.tied |= {key_of(name) for line in decode(block.body).split("\n") for name in fields(line)}
        elif keyword in self.sections:
            self.sections[keyword].add(key_of(block.options.get("ELSET", "")))
        elif keyword in _GENERATING:
            raise Unsupported(f"it makes its mesh with *{keyword}, which is not read. Write it out from Abaqus/CAE.")
        scope.size += 4 * len(block.body) + 10 * _COST_OF_A_NAME + self.budget.spent - spent

    def _begin(self, block: Block) -> Scope:
        if block.keyword == "ASSEMBLY":
            return self.instances[""]
        name, known = block.required("NAME"), self._parts if block.keyword == "PART" else self.instances
        if key_of(name) in known:
            raise damaged(f"there are two of the *{block.keyword} {name!r}")
        scope = Scope()
        if block.keyword == "INSTANCE":
            if (part := self._parts.get(key_of(block.required("PART")))) is None:
                raise damaged(f"the part of the instance {name!r} is not defined before it")
            self.budget.spend(part.size)
            scope = replace(part.copy(), place=placement.of_instance(real_lines(block.body)))
        known[key_of(name)] = scope
        return scope

    def _add(self, scope: Scope, kind: str, block: Block, members: Members, is_shown: bool = True) -> None:
        """A set that is defined again grows."""
        if name := block.options.get(kind):
            scope.sets.setdefault((kind, key_of(name)), Set(name, is_shown, [])).members.extend(members)

    def _listed(self, scope: Scope, block: Block) -> Members:
        instance = key_of(block.options.get("INSTANCE", ""))
        if instance not in self.instances:
            raise damaged(f"the set {block.options[block.keyword]!r} is of an instance that is not defined before it")
        if "GENERATE" in block.options:
            members = [("", self._generated(line)) for line in block.body.split(b"\n") if line.strip(b", \t")]
        else:
            members = self.members(self.instances[instance] if instance else scope, block.keyword, block.body)
        return [(owner or instance, numbers) for owner, numbers in members]

    def _generated(self, line: bytes) -> Ints:
        numbers = integers(line.replace(b",", b" ")).tolist()
        if len(numbers) not in (2, 3) or numbers[1] < numbers[0] or min(numbers) < 0:
            raise damaged("a generated set lacks its first number, its last or its step")
        first, last, step = [*numbers, 1][:3]
        self.budget.spend(8 * (last - first) // (step or 1) + _COST_OF_A_NAME)
        return np.arange(first, last + 1, step or 1)

    def members(self, scope: Scope, kind: str, text: bytes) -> Members:
        """From numbers and the names of sets, each of which may follow the name of an instance and a dot."""
        if not re.search(rb"[^0-9,\s]", text):
            return [("", integers(text.replace(b",", b" ")))]
        members: Members = []
        numbers: dict[str, list[int]] = {}
        for name in dict.fromkeys(name for line in decode(text).split("\n") for name in fields(line) if name):
            instance, _, inner = key_of(name).partition(".")
            if (kind, key_of(name)) in scope.sets or not inner or instance not in self.instances:
                instance, inner = "", key_of(name)
            if found := (self.instances[instance] if instance else scope).sets.get((kind, inner)):
                self.budget.spend(sum(8 * len(listed) + _COST_OF_A_NAME for _, listed in found.members))
                members += [(owner or instance, listed) for owner, listed in found.members]
            elif re.fullmatch(r"[0-9]{1,18}", inner):
                numbers.setdefault(instance, []).append(int(inner))
            else:
                raise MeshError(f"it uses the set {name[:80]!r} before any *{kind} defines it. Define it first.")
        return members + [(instance, np.array(listed)) for instance, listed in numbers.items()]
