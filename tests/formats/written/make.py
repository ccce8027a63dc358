"""Make the files in this folder, with writers that the tests do not install. Each step names what it needs.

python make.py openfoam       Gmsh, and OpenFOAM's tools on the path
python make.py zones          likewise, with OpenFOAM v2412
python make.py cgns           Gmsh, this project, and cgnsconvert
python make.py netgen         the package netgen-mesher
python make.py salome         the package medcoupling, which is Salome's own library for MED
"""

import gzip
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1]))
CORNERS = {
    "triangle": [(0, 0, 0), (1, 0, 0), (0, 1, 0)],
    "quadrilateral": [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)],
    "tetrahedron": [(0, 0, 0), (0, 1, 0), (1, 0, 0), (0, 0, 1)],
    "pyramid": [(0, 0, 0), (0, 1, 0), (1, 1, 0), (1, 0, 0), (0.5, 0.5, 1)],
    "prism": [(0, 0, 0), (0, 1, 0), (1, 0, 0), (0, 0, 1), (0, 1, 1), (1, 0, 1)],
    "hexahedron": [(0, 0, 0), (0, 1, 0), (1, 1, 0), (1, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1), (1, 0, 1)],
}


def keep(name, source=None):
    (HERE / f"{name}.gz").write_bytes(gzip.compress(Path(source or name).read_bytes(), mtime=0))


def run(command):
    subprocess.run(command, shell=True, check=True, stdout=subprocess.DEVNULL)


def gmsh_duct(name, cells, **options):
    from formats.ducts import duct
    from formats.gmsh_models import save, session

    with session():
        duct(3, cells)
        save(name, **options)


def shapes_in_a_row(dimension):
    shapes = list(CORNERS.items())[:2] if dimension == 2 else list(CORNERS.items())[2:]
    return [(shape, [(x + 2 * at, y, z) for x, y, z in corners]) for at, (shape, corners) in enumerate(shapes)]


def write_dictionaries(**more):
    Path("system").mkdir(exist_ok=True)
    settings = more | {
        "controlDict": "deltaT 1; writeInterval 1; writePrecision 17;",
        "fvSchemes": "divSchemes {} gradSchemes {} laplacianSchemes {}",
        "fvSolution": "",
    }
    for name, text in settings.items():
        header = f"FoamFile {{ version 2.0; format ascii; class dictionary; object {name}; }}\n"
        Path("system", name).write_text(header + text)


def openfoam():
    write_dictionaries()
    for name, cells, step in (("mixed", "mixed", "true"), ("polyhedral", "tetrahedra", "polyDualMesh 60 -overwrite")):
        gmsh_duct("duct.msh", cells, version=2.2)
        run(f"rm -rf constant && gmshToFoam duct.msh && rm constant/polyMesh/*Zones && {step} && foamMeshToFluent")
        keep(f"openfoam-{name}.msh", next(Path("fluentInterface").glob("*.msh")))


def zones():
    """The housed duct in each of OpenFOAM's formats, as one archive."""
    from formats.ducts import housed_duct
    from formats.gmsh_models import save, session

    patches = "patches { master { name plate; type wall; } slave { name back; type wall; } }"
    write_dictionaries(
        createBafflesDict=f"internalFacesOnly true; baffles {{ a {{ type faceZone; zoneName plate; {patches} }} }}",
        decomposeParDict="numberOfSubdomains 2; method simple; coeffs { n (2 1 1); }",
    )
    with session():
        housed_duct(3)
        save("duct.msh", version=2.2)
    run("gmshToFoam duct.msh && mkdir cases && mv constant/polyMesh/sets .")
    settings = "foamDictionary system/controlDict -entry"
    collate = "decomposePar -fileHandler collated && rm -r constant"
    steps = {
        "text": "true",
        "gzipped": f"{settings} writeCompression -set on && foamFormatConvert -constant",
        "binary": f"{settings} writeFormat -set binary && foamFormatConvert -constant",
        "baffles": "createBaffles -overwrite",
        "collated": collate,
        "rejoined": f"{collate} && reconstructParMesh -constant && rm -r proc*",
        "from-fluent": "foamMeshToFluent && rm -r constant && fluent3DMeshToFoam fluentInterface/*.msh",
    }
    for name, step in steps.items():
        run(f"mkdir cases/{name} && cp -r system constant cases/{name} && cd cases/{name} && {step} && rm -r system")
    run("rm -r cases/*/fluentInterface && tar --sort=name --owner=0 --group=0 --mtime=@0 -C cases -cf zones.tar .")
    keep("openfoam-zones.tar", "zones.tar")


def cgns():
    gmsh_duct("duct.cgns", "mixed")
    run("cgnsconvert -a duct.cgns adf.cgns")
    keep("adf.cgns")


def netgen():
    from netgen import meshing, occ

    box, plate = occ.Box((0, 0, 0), (2, 1, 1)), occ.Rectangle(2, 1).Face()
    for shape, faces, dimension in ((box, box.faces, 3), (plate, plate.edges, 2)):
        shape.name, faces.name = "fluid", "sides"
        faces.Min(occ.X).name, faces.Max(occ.X).name = "inlet", "outlet"
        faces.Min(occ.Y).name = faces.Max(occ.Y).name = "wall"
        mesh = occ.OCCGeometry(shape, dim=dimension).GenerateMesh(maxh=0.7, quad_dominated=dimension == 2)
        mesh.Save(f"netgen-{dimension}d.vol")
        keep(f"netgen-{dimension}d.vol")
    mesh = occ.OCCGeometry(box).GenerateMesh(maxh=0.7)
    for name, kind in (("netgen.inp", "Abaqus Format"), ("netgen.msh", "Fluent Format")):
        mesh.Export(name, kind)
        keep(name)

    pipe = occ.OCCGeometry(occ.Cylinder((0, 0, 0), occ.X, 0.5, 1))
    for name, bend in (("second-order", lambda mesh: mesh.SecondOrder()), ("curved", lambda mesh: mesh.Curve(4))):
        bend(mesh := pipe.GenerateMesh(maxh=2, curvaturesafety=1))
        mesh.Save(f"netgen-{name}.vol")
        keep(f"netgen-{name}.vol")
    for dimension, element in ((2, meshing.Element2D), (3, meshing.Element3D)):
        mesh = meshing.Mesh(dim=dimension)
        mesh.Add(meshing.FaceDescriptor(surfnr=1, domin=1, bc=1))
        for _, corners in shapes_in_a_row(dimension):
            mesh.Add(element(1, [mesh.Add(meshing.MeshPoint(meshing.Pnt(*corner))) for corner in corners]))
        mesh.SecondOrder()
        mesh.Save(f"netgen-shapes-{dimension}d.vol")
        keep(f"netgen-shapes-{dimension}d.vol")


def salome():
    import medcoupling as med

    def write(name, cells, groups=()):
        file = med.MEDFileUMesh()
        cells.setName("mesh")
        file.setMeshAtLevel(0, cells)
        if groups:
            file.setMeshAtLevel(-1, skin)
            file.setGroupsAtLevel(-1, groups)
        file.write(name, 2)
        keep(name)

    grid = med.MEDCouplingCMesh("mesh")
    grid.setCoords(*(med.DataArrayDouble(axis) for axis in ([0, 0.7, 2], [0, 0.4, 1], [0.0, 1])))
    cells = grid.buildUnstructured()
    skin, groups = cells.computeSkin(), []
    centres = skin.computeCellCenterOfMass().getValuesAsTuple()
    for name, axis, places in (("inlet", 0, [0]), ("outlet", 0, [2]), ("wall", 1, [0, 1]), ("sides", 2, [0, 1])):
        groups.append(med.DataArrayInt([face for face, at in enumerate(centres) if round(at[axis], 9) in places]))
        groups[-1].setName(name)
    cells.convertToPolyTypes([2, 3])
    skin.convertAllToPoly()
    skin.setName("mesh")
    write("salome-polyhedral.med", cells, groups)

    for name, kinds, complete in (("shapes", (med.NORM_TETRA4, med.NORM_PYRA5, med.NORM_PENTA6, med.NORM_HEXA8), 0),
                                  ("hexahedron27", (med.NORM_HEXA8,), 1)):  # fmt: skip
        cells, points = med.MEDCouplingUMesh("mesh", 3), []
        cells.allocateCells()
        for kind, (_, corners) in zip(kinds, shapes_in_a_row(3)[-len(kinds) :]):
            cells.insertNextCell(kind, list(range(len(points), len(points) + len(corners))))
            points += corners
        cells.setCoords(med.DataArrayDouble([float(value) for point in points for value in point], len(points), 3))
        cells.convertLinearCellsToQuadratic(complete)
        write(f"salome-{name}.med", cells)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        {step.__name__: step for step in (openfoam, zones, cgns, netgen, salome)}[sys.argv[1]]()
