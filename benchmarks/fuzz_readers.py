"""Feed altered files to the readers of industrial formats and to the clean-up, under a cap on memory.

    python benchmarks/fuzz_readers.py [--seconds 120] [--seed 0] [--folder DIR] [READER ...]

Each reader gets that much CPU time, in a process of its own. Anything but a mesh or a MeshError is a fault: another
exception, a warning, want of memory, ten seconds on one file, or a crash. The files that cause faults are kept.
"""

import argparse
import multiprocessing
import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

from mesh_reading import cpu_seconds

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT / folder) for folder in ("", "tests")]

MEMORY = 1 << 30
SECONDS_A_FILE = 10
READERS = {
    "fluent": "plane.cas solid.msh binary.cas",
    "cff": "binary.cas.h5",
    "exodus": "shapes.exo polyhedra.e",
    "openfoam": " ".join(
        f"{case}/constant/polyMesh/{noun}Zones" for case in ("text", "binary") for noun in ("cell", "face")
    ),
    "cgns": "blocks.cgns polyhedra.cgns plane.cgns parents.cgns",
    "adf": "adf.cgns",
    "abaqus": "assembly.inp plane.inp",
    "unv": "salome.unv duct.unv",
    "netgen": "netgen-2d.vol netgen-curved.vol",
    "med": "salome-polyhedral.med duct.med",
    "medit": "second.mesh a.meshb",
    "nastran": "duct.bdf",
    "simvascular": "folder/mesh-surfaces/inflow.vtp",
}
NUMBERS = [0, 1, 2, 3, 4, 5, 8, 20, 22, 23, -1, -2, 255, 65536, 2**31 - 1, -(2**31), 2**62, -(2**63)]
WORDS = [b"", b"(", b")", b'"', b",", b"*", b"\n", b"\0", b"-1", b"nan", b"1e308", b"0.5", b"ffffffff", b"9" * 30]


def altered_bytes(data: bytes, chance: random.Random) -> bytes:
    for _ in range(chance.randint(1, 3)):
        at, kind = chance.randrange(len(data) + 1), chance.random()
        if b"\0" in data and kind < 0.9:
            number = (chance.choice(NUMBERS) % 2**64).to_bytes(8, "little")[: chance.choice([1, 4, 8])]
            new = chance.choice([number, chance.randbytes(1)])
            data = data[:at] + new + data[at + len(new) :]
        elif kind < 0.6 and (word := re.compile(rb"[\w.+-]+").search(data, at)):
            other = chance.choice(re.findall(rb"[\w.+-]+", data))
            new = chance.choice([chance.choice(WORDS), b"%d" % chance.choice(NUMBERS), other])
            data = data[: word.start()] + new + data[word.end() :]
        elif kind < 0.97:
            lines = data.splitlines(keepends=True) or [b""]
            line, source = chance.randrange(len(lines)), chance.randrange(len(lines))
            lines[line : line + chance.randint(0, 2)] = lines[source : source + chance.randint(0, 3)]
            data = b"".join(lines)
        else:
            data = data[:at]
    return data


def alter_hdf5(path: Path, chance: random.Random) -> None:
    """Changes that HDF5's own checks let through."""
    import h5py
    import numpy as np

    with h5py.File(path, "r+") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        names: list[str] = []
        file.visit(names.append)
        name, kind = chance.choice(names), chance.random()
        item, number = file[name], np.array(chance.choice(NUMBERS))
        if kind < 0.15:
            del file[name]
        elif isinstance(item, h5py.Group) or (item.attrs and kind < 0.3):
            item.attrs[chance.choice([*item.attrs, "NUM"])] = chance.choice(
                [number, np.bytes_("Zone_t"), "text", [1.5]]
            )
        else:
            values, attributes = np.ravel(item[()]), dict(item.attrs)
            values = values.view(np.uint8) if values.dtype.kind == "S" else values
            if not len(values):
                return
            if kind < 0.7:
                values = values.astype(np.int64) if values.dtype == np.int32 else values
                values[chance.randrange(len(values))] = number.astype(values.dtype)
            else:
                values = chance.choice([values[:-1], values[:0], np.tile(values, 2), values.astype(float), values[0]])
            del file[name]
            file.create_dataset(name, data=values).attrs.update(attributes)


def fuzz(folder: Path, reader: str, seconds: float, seed: int) -> None:
    from formats.forking import start_by_fork
    from formats.industrial_samples import source_of

    from hho_mpi.errors import MeshError
    from hho_mpi.mesh.formats import isolation
    from hho_mpi.mesh.load import load_mesh

    isolation.start = start_by_fork
    originals = {name: (folder / name).read_bytes() for name in READERS[reader].split()}
    for name in originals:
        load_mesh(str(source_of(folder, name)))
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + MEMORY, used + MEMORY))
    warnings.simplefilter("error", RuntimeWarning)
    chance, end, faults, tries, read = random.Random(seed), cpu_seconds() + seconds, set(), 0, 0
    while cpu_seconds() < end:
        name, tries = chance.choice(list(originals)), tries + 1
        is_structural = originals[name].startswith(b"\x89HDF") and chance.random() < 0.5
        (folder / name).write_bytes(originals[name] if is_structural else altered_bytes(originals[name], chance))
        if is_structural:
            alter_hdf5(folder / name, chance)
        signal.setitimer(signal.ITIMER_PROF, SECONDS_A_FILE)  # ends the process, even inside a library
        try:
            load_mesh(str(source_of(folder, name)))
            read += 1
        except Exception as error:
            is_ours = isinstance(error, MeshError) and "not enough memory" not in str(error)
            if (
                not is_ours
                and (where := (type(error), *traceback.extract_tb(error.__traceback__)[-1][:2])) not in faults
            ):
                faults.add(where)
                kept = shutil.copy(folder / name, folder / f"fault-{tries}-{Path(name).name}")
                print(kept, "".join(traceback.format_exception(error, limit=-3)), flush=True)
        (folder / name).write_bytes(originals[name])
    print(f"{reader:<12}{tries:>8,} files, of which {read:,} were read; {len(faults)} faults", flush=True)
    sys.exit(bool(faults))


def write(folder: Path) -> None:
    from formats.industrial_samples import write_samples

    write_samples(folder)
    shutil.unpack_archive(ROOT / "tests/formats/written/openfoam-zones.tar.gz", folder)


def run(function, *arguments) -> int:
    process = multiprocessing.get_context("spawn").Process(target=function, args=arguments)
    process.start()
    process.join()
    return process.exitcode or 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("readers", nargs="*", metavar="READER", help=", ".join(READERS))
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="where to make a folder for the files")
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="fuzz-", dir=options.folder))
    failed = run(write, folder)
    for reader in options.readers or READERS:
        if (status := run(fuzz, folder, reader, options.seconds, options.seed)) < 0:
            print(f"{reader}: ended by {signal.Signals(-status).name}, on the newest of its files in {folder}")
        failed |= status != 0
    if not failed:
        shutil.rmtree(folder)
    return failed


if __name__ == "__main__":
    sys.exit(main())
