"""A mistake ends a job of 3 ranks at once, with status 2 and one message that names its cause."""

import random

import pytest
from robustness.harness import SMALL, run_all
from support import ROOT, python

DATA = ROOT / "tests" / "data"
BOX = '[mesh]\nsource = "cartesian:6x6"\n[fluid]\nviscosity = 1\n'
WALLS = '[boundary.default]\ntype = "wall"\n'
SQUARE = "Vertices\n4\n0 0\n1 0\n1 1\n0 1\ncells\n1\n4 1 2 3 4\n"
FILES = {
    "walls.toml": BOX + WALLS,
    "bare.toml": BOX + '[boundary.xmin]\ntype = "wall"\n',
    "misspelt.toml": BOX.replace("viscosity", "viscocity") + WALLS,
    "syntax.toml": BOX + "[boundary.default\n",
    "cut.typ2": SQUARE[:20],
    "billions.typ2": SQUARE.replace("\n4\n", "\n4000000000\n"),
    "billions.msh": "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4000000000\n1 0 0 0\n$EndNodes\n",
    "trapezium.typ2": SQUARE.replace("1 1\n", "1 2\n"),
    "a file": "",
}


def walls(*settings):
    return ["walls.toml", *(word for setting in settings for word in ("--set", setting))]


CORNER = "x > 0.9 and y > 0.9"  # in one cell, and so on one rank
PERIODIC = 'boundary.xmin={type="periodic", partner="xmax"}'
MISTAKES = {
    "misspelt key": (["misspelt.toml"], "misspelt.toml", "fluid.viscocity", 'did you mean "viscosity"'),
    "misspelt setting": (walls("scheme.degre=2"), 'did you mean "degree"'),
    "misspelt case": (["cavty"], "cavty", "cavity"),
    "missing case": (["absent.toml"], "absent.toml"),
    "bad TOML": (["syntax.toml"], "syntax.toml", "line 5"),
    "unknown boundary": (walls("boundary.inlet.type=wall"), "boundary.inlet", "'xmin', 'xmax', 'ymin', 'ymax'"),
    "unknown region": (walls("fluid.viscosity={oil=1}"), "no region 'oil'"),
    "no condition": (["bare.toml"], "bare.toml", "6 of 'xmax', 6 of 'ymin', 6 of 'ymax'"),
    "two conditions on one rank": (
        walls("boundary.xmax.type=wall", f'boundary.corner={{type="slip", where="{CORNER}"}}'),
        "boundary.corner",
        "boundary.xmax",
    ),
    "net inflow": (walls("boundary.xmin.velocity=[1,0]"), "net inflow of 1", "'xmin' -1", "'xmax' 0"),
    "not finite": (walls("fluid.force=[nan,0]"), "fluid.force", "finite"),
    "force not finite on one rank": (walls('fluid.force=["sqrt(1.9 - x - y)",0]'), "fluid.force", "not finite"),
    "velocity not finite on one rank": (
        walls('boundary.ymax.velocity=["log(0.95 - x)",0]'),
        "boundary.ymax.velocity",
        "not finite",
    ),
    "exact solution not finite at a wall": (
        walls('exact={velocity=["sqrt(0.99 - x)",0], pressure=0}'),
        "exact.velocity",
        "not finite",
    ),
    "long vector": (walls("boundary.ymax.velocity=[1,0,0]"), "boundary.ymax.velocity", "3 components", "2D"),
    "zero viscosity": ([*walls(), "--viscosity", "0"], "fluid.viscosity", "positive"),
    "negative viscosity": ([*walls(), "--viscosity", "-1e-3"], "fluid.viscosity", "positive"),
    "negative viscosity on one rank": (walls(f"fluid.viscosity=where({CORNER}, -1, 1)"), "positive", "0.916667"),
    "code": (walls("""fluid.force=["__import__('os').mkdir('ran')",0]"""), "fluid.force"),
    "enormous power": (walls('fluid.force=["9**9**9**9",0]'), "fluid.force", "too large"),
    "deep expression": (walls(f"fluid.viscosity={'(' * 500}1{')' * 500}"), "limit is 100"),
    "degree": ([*walls(), "--degree", "1000"], "scheme.degree", "12"),
    "enormous mesh": ([*walls(), "--mesh", "cartesian:100000x100000x100000"], "limit"),
    "too many unknowns": ([*walls(), "--mesh", "cartesian:5000x5000", "--degree", "12"], "a coarser mesh"),
    "too little memory": ([*walls(), "--mesh", "cartesian:2000x2000", "--degree", "12"], "GiB of memory"),
    "probe outside": (walls("output.probes=[[0.5,0.5],[2,0.5]]"), "output.probes", "(2, 0.5) is outside"),
    "periodic sides": (
        [*walls(PERIODIC), "--mesh", "trapezium.typ2"],
        "boundary.xmin.partner",
        "'xmax'",
    ),
    "rigid motion": (walls("boundary.default.type=slip", PERIODIC), "rigid motion", "translation along (1, 0)"),
    "missing mesh": (["--mesh", "absent.msh"], "absent.msh", "no such file"),
    "cut mesh": (["--mesh", "cut.typ2"], "cut.typ2", "damaged"),
    "cut .h5 mesh": (["--mesh", "cut.h5"], "cut.h5", "damaged"),
    "junk mesh": (["--mesh", "junk.msh"], "junk.msh"),
    "billions in typ2": (["--mesh", "billions.typ2"], "billions.typ2", "damaged"),
    "billions in Gmsh": (["--mesh", "billions.msh"], "billions.msh", "damaged"),
    "output under a file": ([*SMALL, "--output", "a file/results"], "a file/results", "cannot be written"),
    "output is a file": ([*SMALL, "--output", "a file"], "a file has that name"),
    "result is a folder": ([*SMALL, "--output", "taken"], "solution.h5", "a folder has the name"),
    "result is the mesh": (["--mesh", "mine/solution.h5", "--output", "mine"], "would replace the mesh"),
    "missing checkpoint": ([*SMALL, "--restart", "absent.h5"], "absent.h5", "cannot be read"),
    "misspelt flag": (["--degre", "3"], "did you mean --degree?"),
    "flag with one dash": (["-degree", "3"], "--degree"),
    "PETSc option with two": (["--snes_monitor"], "did you mean -snes_monitor?"),
    "launcher's flag": (["-n", "4"], "mpiexec -n 4"),
    "missing option file": (["-options_file", "absent"], "absent", "cannot be read"),
    "log in a missing folder": (["-log_view", ":absent/log.txt"], "absent/log.txt", "cannot be written"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mistakes")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    mesh = (DATA / "mesh-version-1.h5").read_bytes()
    (folder / "taken" / "solution.h5").mkdir(parents=True)
    (folder / "mine").mkdir()
    for name, data in {"mine/solution.h5": mesh, "cut.h5": mesh[:5000]}.items():
        (folder / name).write_bytes(data)
    (folder / "junk.msh").write_bytes(random.Random(0).randbytes(4000))
    return folder


@pytest.fixture(scope="module")
def endings(folder):
    return run_all(3, folder, {name: command for name, (command, *_) in MISTAKES.items()})


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_named_before_the_solve(endings, name):
    ending = endings[name]
    ending.assert_one_error(2, *MISTAKES[name][1:])
    assert "Stokes" not in ending.stdout and ending.summary is None
    assert ending.seconds < 20


def test_code_is_not_run(endings, folder):
    assert not (folder / "ran").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (MISTAKES["force not finite on one rank"][0], "not finite"),
        (["--degre", "3"], "--degree"),
        ([*SMALL, "-condensed_ksp_type", "gmress"], "KSP type gmress"),
        ([*SMALL, "--set", "solver.linear=direct", "-condensed_pc_factor_mat_solver_type", "mump"], "type mump "),
    ],
)
def test_the_launcher_passes_on_the_status_and_the_one_message(folder, arguments, cause):
    done = python("-m", "hho_mpi.run", *arguments, ranks=3, cwd=folder, timeout=60)
    (message,) = [line for line in done.stderr.splitlines() if line.startswith("error")]
    assert done.returncode == 2 and cause in message
    assert "Traceback" not in done.stderr and "PETSC ERROR" not in done.stderr
