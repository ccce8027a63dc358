"""Flows as a user would set them up, in ten lines with no scheme or solver key. Each must pass its check.

    python examples/run.py [NAME ...] [--output FOLDER] [--foam FOLDER] [--pictures] [--set KEY=VALUE]...

It runs under mpiexec too. Each flow is a case file in flows/, and gets a folder with its mesh and its picture.
`--foam` is the folder that benchmarks/foam_pipes.py wrote. A flow whose mesh is not at hand is reported as left out.
`--pictures` replaces the small pictures that the manual shows.
"""

import argparse
import sys
import time
from pathlib import Path

from mpi4py import MPI
from PIL import Image

import hho_mpi
from hho_mpi.case.settings import parse_setting
from hho_mpi.case.toml_text import parse_toml

HERE = Path(__file__).resolve().parent
FLOWS = {path.stem: path for path in sorted(HERE.glob("flows/*.toml"))}
CHECKS = parse_toml((HERE / "checks.toml").read_text(encoding="utf-8"))


def mesh_of(name: str, folder: Path, foam: Path) -> str | None:
    source = parse_toml(FLOWS[name].read_text(encoding="utf-8"))["mesh"]["source"]
    if ":" in source:
        return source
    if "/" not in source:
        import meshes

        folder.mkdir(parents=True, exist_ok=True)
        return str(meshes.write(Path(source).stem, folder / source))
    place, rest = source.split("/", 1)
    path = {"shared": HERE.parents[1] / "shared", "foam": foam}[place] / rest
    return str(path) if path.exists() else None


def checked_case(name: str, source: str, changes: dict | None = None) -> hho_mpi.Case:
    """With the probe that its check reads."""
    probes = {"output.probes": [CHECKS[name]["probe"]]} if "probe" in CHECKS[name] else {}
    return hho_mpi.Case(FLOWS[name], {"mesh.source": source, **probes, **(changes or {})})


def compare(name: str, summary: dict) -> tuple[float, float]:
    """The checked number, and its relative difference from the reference."""
    check, value = CHECKS[name], summary
    for key in check["quantity"].split("."):
        value = value[int(key) if key.isdigit() else key]
    value -= check.get("less", 0)
    return value, abs(value / check["reference"] - 1)


def save_small(picture: Path, path: Path, width: int = 720) -> None:
    image = Image.open(picture).convert("RGB")
    image = image.resize((width, image.height * width // image.width), Image.LANCZOS)
    image.quantize(128, Image.MEDIANCUT, kmeans=1, dither=Image.NONE).save(path, optimize=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", default=list(FLOWS))
    parser.add_argument("--output", type=Path, default=Path("results/examples"))
    parser.add_argument("--foam", type=Path, default=Path("foam"))
    parser.add_argument("--pictures", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options, comm = parser.parse_args(), MPI.COMM_WORLD
    if unknown := set(options.names) - set(FLOWS):
        parser.error(f"there is no {', '.join(unknown)}; there are {', '.join(FLOWS)}")

    def say(line: str) -> None:
        if comm.rank == 0:
            print(line, flush=True)

    say("flow                   cells  unknowns  Newton   CPU s       number   off by  limit  solver, warnings")
    steps, failures = {}, []
    for name in options.names:
        folder = options.output / name
        source = comm.bcast(mesh_of(name, folder, options.foam) if comm.rank == 0 else None)
        if source is None:
            say(f"{name:<20}left out: its mesh is not here")
            continue
        changes = {"output.formats": ["png"], **dict(map(parse_setting, options.set))}
        began, failure = time.process_time(), ""
        try:
            summary = hho_mpi.solve(checked_case(name, source, changes), output=folder).summary
        except hho_mpi.ConvergenceError as error:
            summary, failure = error.solution.summary, f"\n    {error}"
        (value, difference), limit = compare(name, summary), CHECKS[name]["tolerance"]
        if not failure and not difference <= limit:
            failure = f"\n    It misses the reference, {CHECKS[name]['reference']:g}."
        if failure:
            failures.append(name)
        elif options.pictures and comm.rank == 0:
            save_small(folder / "solution.png", HERE / f"pictures/{name}.png")
        steps[name] = summary["newton_iterations"]
        notes = [summary["linear_solver"], *dict.fromkeys(warning["kind"] for warning in summary["warnings"])]
        counts = f"{summary['mesh']['cells']:>8,}{summary['unknowns']:>10,}{steps[name]:>8}"
        numbers = f"{time.process_time() - began:>8.1f}{value:>13.6g}{difference:>9.1e}{limit:>7.0e}"
        say(f"{name:<20}{counts}{numbers}  {', '.join(notes)}{failure}")
    most = max(steps, key=steps.__getitem__, default="none")
    say(f"{len(steps) - len(failures)} of {len(steps)} passed. Most steps: {most}, with {steps.get(most, 0)}")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
