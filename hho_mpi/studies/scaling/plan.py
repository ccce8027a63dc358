"""Which runs make up a study, and the record of that in the study's folder."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from hho_mpi.errors import InputError
from hho_mpi.mesh.generators import Recipe, parse_recipe
from hho_mpi.runtime.files import atomic, discard, prepare_folder

RECORD = "study.json"


@dataclass(frozen=True)
class Study:
    kind: str
    """`strong` or `weak`."""
    ranks: list[int]
    meshes: list[str]
    """One for each number of ranks."""
    arguments: list[str]
    """For `run`, the same in every run."""
    case: str
    """As JSON, so that a change to the case file is noticed."""
    converts_meshes: bool = False

    def record(self, folder: Path) -> None:
        """Refuses a folder whose runs would be mistaken for this study's. A start that came to nothing is forgotten."""
        meshes = dict(zip(self.ranks, self.meshes))
        earlier = read_study(folder) if (folder / RECORD).exists() else None
        if earlier and self._continues(earlier):
            meshes = dict(sorted((dict(zip(earlier.ranks, earlier.meshes)) | meshes).items()))
        elif earlier:
            if any(path.name in ("summary.json", "checkpoint.h5", "job.sh") for path in folder.glob("ranks-*/*")):
                raise InputError(f"{folder} holds a study with other settings. Choose another --output, or remove it")
            for ranks in earlier.ranks if earlier.converts_meshes else ():
                discard(earlier.converted_mesh(folder, ranks))
        prepare_folder(folder)
        with atomic(folder / RECORD) as temporary:
            record = asdict(self) | {"ranks": list(meshes), "meshes": list(meshes.values())}
            temporary.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")

    def converted_mesh(self, folder: Path, ranks: int) -> Path:
        return folder / ("converted.h5" if self.kind == "strong" else f"converted-{ranks}.h5")

    def _continues(self, earlier: Study) -> bool:
        meshes = dict(zip(earlier.ranks, earlier.meshes))
        if self.kind == "strong" and set(self.meshes) != set(earlier.meshes):
            return False
        return all(meshes.get(ranks, mesh) == mesh for ranks, mesh in zip(self.ranks, self.meshes)) and all(
            getattr(self, name) == getattr(earlier, name) for name in ("kind", "arguments", "case", "converts_meshes")
        )


def read_study(folder: Path) -> Study:
    try:
        return Study(**json.loads((folder / RECORD).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        raise InputError(f"{folder} has no readable {RECORD}. Name the --output folder of a scaling study") from None


def run_folder(folder: Path, ranks: int) -> Path:
    return folder / f"ranks-{ranks}"


def meshes_for(kind: str, sources: list[str], ranks: list[int]) -> list[str]:
    """A weak study refines a generated mesh, which is that of the fewest ranks, to keep the cells a rank."""
    if kind == "strong":
        if len(sources) > 1:
            raise InputError("a strong study has one mesh. Give --mesh once")
        return sources * len(ranks)
    if len(sources) == len(ranks):
        return sources
    recipe = parse_recipe(sources[0]) if len(sources) == 1 else None
    if recipe is None:
        raise InputError(
            f"a weak study needs a mesh for each of its {len(ranks)} runs. "
            "Give --mesh once for each, or once with a generator such as cartesian:64x64"
        )
    refinements = ((count / ranks[0]) ** (1 / recipe.dimension) for count in ranks)
    return [str(Recipe(recipe.name, tuple(round(n * by) for n in recipe.divisions))) for by in refinements]
