"""A small file for each of the parsers of industrial formats, to save in other ways, cut and alter."""

import gzip
from pathlib import Path

import meshio
from formats.ducts import duct
from formats.gmsh_models import save, session
from formats.industrial_writers import as_cff, fluent, polyhedral_cgns, polyhedral_exodus
from formats.test_abaqus import ASSEMBLY
from formats.test_cgns import by_parents, structured_duct
from formats.test_converted import SOLID, salome_unv, simvascular_folder
from formats.test_exodus import every_side

from hho_mpi.mesh.load import load_mesh

TEXT = ["plane.cas", "solid.msh", "assembly.inp", "plane.inp", "salome.unv", "netgen-2d.vol", "netgen-curved.vol"]
TEXT += ["duct.unv", "duct.bdf", "second.mesh"]
BINARY = ["binary.cas", "adf.cgns", "blocks.cgns", "polyhedra.cgns", "plane.cgns", "salome-polyhedral.med", "a.meshb"]
BINARY += ["duct.med", "folder/mesh-surfaces/inflow.vtp", "binary.cas.h5", "shapes.exo", "polyhedra.e"]
BINARY += ["parents.cgns"]


def source_of(folder, name):
    """What a user would give."""
    return folder / name.partition("/")[0]


def write_samples(folder):
    for name in ("netgen-2d.vol", "netgen-curved.vol", "adf.cgns", "salome-polyhedral.med"):
        (folder / name).write_bytes(
            gzip.decompress(Path(__file__).with_name("written").joinpath(f"{name}.gz").read_bytes())
        )
    (folder / "plane.cas").write_bytes(fluent(load_mesh("hexagonal:2x2")))
    (folder / "solid.msh").write_bytes(fluent(load_mesh("voronoi:2x1x2")))
    (folder / "binary.cas").write_bytes(fluent(load_mesh("voronoi:2x1x2"), "<8"))
    as_cff(folder / "binary.cas")
    every_side(folder / "shapes.exo")
    polyhedral_exodus(folder / "polyhedra.e", load_mesh("voronoi:2x1x2"), hdf5=True)
    (folder / "assembly.inp").write_text(ASSEMBLY)
    (folder / "salome.unv").write_text(salome_unv(), encoding="utf-8")
    structured_duct(folder / "blocks.cgns")
    polyhedral_cgns(folder / "polyhedra.cgns", load_mesh("voronoi:2x1x2"), offsets=False)
    by_parents(folder / "parents.cgns", "ParentData")
    meshio.write(folder / "a.meshb", SOLID)
    simvascular_folder(folder / "folder")
    with session() as model:
        duct(2, size=1)
        model.mesh.setOrder(2)
        for name in ("plane.inp", "plane.cgns", "second.mesh"):
            save(folder / name)
    with session():
        duct(3, size=1)
        for name in ("duct.unv", "duct.med", "duct.bdf"):
            save(folder / name)
    return {name: (folder / name).read_bytes() for name in TEXT + BINARY}
