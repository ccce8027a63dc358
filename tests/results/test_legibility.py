"""Pictures and field files that answer the question, on the kinds of flow where they once did not."""

from dataclasses import replace

import numpy as np
import pytest
from flows.solving import saved
from matplotlib.figure import Figure
from mesh_builders import grid
from mpi4py import MPI
from results.analytic import numbered_flow, part_of, write_fields
from support import on_ranks

import hho_mpi
from hho_mpi.case.sections.output import OutputSection, Slice
from hho_mpi.mesh.cleanup.pipeline import clean
from hho_mpi.mesh.distribution import distribute
from hho_mpi.mesh.raw import Elements, RawMesh
from hho_mpi.results.fields import subdivision
from hho_mpi.results.fields.subdivision import Subdivision
from hho_mpi.results.flow import Flow, Sampler
from hho_mpi.results.pictures import graphs, picture, raster
from hho_mpi.results.pictures.bodies import find_bodies
from hho_mpi.results.pictures.framing import choose_views
from hho_mpi.results.pictures.scene import gather_scene
from hho_mpi.results.surface.contours import Contour

STOKES = {"fluid": {"viscosity": 1}, "scheme": {"degree": 1, "convection": "none"}}


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr(raster, "PIXELS", 60 * 60)


def scene_of(comm, **case):
    return gather_scene(hho_mpi.solve(STOKES | case, comm)._flow, OutputSection(), {})


def with_island(folder):
    """The unit square less a block of 2 by 2 cells in 12 by 12."""
    raw = grid((12, 12))
    is_kept = (abs(raw.points[raw.blocks[0].corners].mean(axis=1) - 0.5) > 0.08).any(axis=1)
    cells = Elements(raw.blocks[0].shape, raw.blocks[0].corners[is_kept])
    return {"source": saved(clean(RawMesh(raw.points, [cells])), folder / "island")}


def test_labels_name_the_quantity_its_level_and_one_power_of_ten(tmp_path, monkeypatch):
    ends = {"xmin": {"flow_rate": 1e-4}, "xmax": {"pressure": 101325}}
    walls = {"walls": {"where": "1e-9 < x < 1e-3 - 1e-9", "type": "wall"}}
    mesh = with_island(tmp_path) | {"box": [[0, 0], [1e-3, 2e-4]]}
    flow = hho_mpi.solve(STOKES | {"mesh": mesh, "boundary": ends | walls, "fluid": {"viscosity": 1e-3}})._flow
    dye = Sampler((), lambda cells, points: np.exp(-8e3 * points[..., 0]))
    scene, figures = gather_scene(replace(flow, derived={"dye": dye}), OutputSection(), {}), []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *arguments, **options: figures.append(figure))
    picture.draw(scene, "")
    scales = {axes.get_ylabel(): axes.get_yscale() for axes in figures[0].axes}
    assert (scales["dye"], scales["pressure − 101325"]) == ("log", "linear")
    assert {figures[0].axes[0].get_xlabel()[3:], figures[0].axes[0].get_ylabel()[3:]} == {r"  ($\times 10^{-3}$)"}
    assert {curve.name for curve in graphs.wall_curves(scene)} == {"walls, lower", "walls, upper", "walls, loop"}


def test_the_weight_of_the_fluid_does_not_hide_a_pressure_drop():
    """Poiseuille's drop is 12, and the weight adds 1000 from the roof to the floor."""
    ends = {"xmin": {"flow_rate": 1}, "xmax": {"pressure": 0}, "default": {"type": "wall"}}
    fluid = {"viscosity": 1, "force": [0, -1000]}
    scene = scene_of(MPI.COMM_SELF, mesh={"source": "cartesian:2x2"}, fluid=fluid, boundary=ends)
    assert scene.pressure_name == "pressure − hydrostatic"
    np.testing.assert_allclose(scene.raster.pressure, 12 * (1 - scene.raster.coordinates[..., 0]), atol=1e-6)
    for wall in scene.walls:
        np.testing.assert_allclose(wall.pressure, 12 * (1 - wall.points[..., 0]), atol=1e-6)


def test_the_walls_of_a_downward_flow_are_drawn_against_their_length():
    raw = grid((2, 4))
    funnel = np.c_[(raw.points[:, 0] - 0.5) * (0.1 + 0.7 * raw.points[:, 1]), raw.points[:, 1]]
    flow = Flow(distribute(MPI.COMM_SELF, clean(RawMesh(funnel, raw.blocks))), 1, lambda _, x: (0 * x, x[..., 0]))
    points = funnel[raw.points[:, 0] == 1][None]
    wall = Contour("side", False, points, 0 * points, *np.zeros((3, *points.shape[:2])))
    scene = replace(gather_scene(flow, OutputSection(), {}), walls=[wall], is_through_flow=True)
    assert [curve.abscissa for curve in graphs.wall_curves(scene)] == [graphs.ALONG_THE_WALL]


def test_a_thin_arc_is_unrolled():
    raw = grid((200, 1))
    spokes = (2 + 0.01 * raw.points[:, 1]) * np.exp(1j * np.radians(100 + 150 * raw.points[:, 0])) + 5
    part = distribute(MPI.COMM_SELF, clean(RawMesh(np.c_[spokes.real, spokes.imag], raw.blocks)))
    flow = Flow(part, 1, lambda cells, points: ((points - [5, 0])[..., ::-1] * [-1, 1], points[..., 0]))
    view, _ = choose_views(flow, OutputSection())
    np.testing.assert_allclose([view.box[:, 0] % 360, view.radius + view.box[:, 1]], [[100, 250], [2, 2.01]], rtol=1e-4)
    assert np.nanmax(abs(raster.gather_raster(flow, view).rates - [180 / np.pi, 0])) < 0.01


def test_a_round_section_is_no_ring():
    part = part_of(MPI.COMM_SELF, hho_mpi.Case("pipe").mesh.source)
    flow, across = Flow(part, 1, lambda cells, points: (points, points[..., 0])), np.ptp(part.bounding_box, axis=0) > 2
    view, _ = choose_views(flow, OutputSection(slice=Slice(part.bounding_box.mean(axis=0), 1.0 * across)))
    np.testing.assert_allclose(np.ptp(view.box, axis=0), 1, rtol=0.02)


def framed_in_parallel(comm, island):
    raster.PIXELS = 60 * 60
    sides = {"xmin": {"partner": "xmax"}, "ymin": {"partner": "ymax"}, "unnamed": {"type": "wall"}}
    cell = hho_mpi.solve(STOKES | {"mesh": island, "boundary": sides, "fluid": {"viscosity": 1, "force": [1, 0]}}, comm)
    # Poiseuille flow over a floor at y = 0, whose shear is 1.
    conditions = {
        "xmin": {"pressure": 1},
        "xmax": {"pressure": 0},
        "ymin": {"type": "wall"},
        "default": {"type": "slip"},
    }
    half = scene_of(comm, mesh={"source": "cartesian:3x1x2"}, boundary=conditions)
    flow = cell._flow
    return choose_views(flow, OutputSection())[0].box, find_bodies(flow.part, flow.surface), half


def test_a_periodic_cell_is_whole_and_a_part_is_cut_on_its_symmetry_with_the_shear_on_its_wall(tmp_path):
    box, bodies, half = on_ranks(2, framed_in_parallel, with_island(tmp_path))[0]
    np.testing.assert_allclose([box, *bodies], [[[0, 0], [1, 1]], *[[[5 / 12] * 2, [7 / 12] * 2]] * 2], atol=1e-12)
    assert half.raster.view.plane_name() in (" at z = 0", " at z = 1")
    shear = half.wall_image.shear
    assert np.isfinite(shear).mean() > 0.9 and np.nanmax(abs(shear - 1)) < 1e-6


def test_points_are_joined_but_not_across_a_plate():
    part = part_of(MPI.COMM_SELF, "cartesian:2x1")
    whole = Subdivision(numbered_flow(part, 0)).points
    assert sorted(whole.values[:, -1]) == [0, 0, 0.5, 0.5, 1, 1]
    raw = grid((1, 1))
    doubled = RawMesh(
        np.r_[raw.points, np.add(raw.points, [3, 0])],
        [Elements(raw.blocks[0].shape, np.r_[raw.blocks[0].corners, raw.blocks[0].corners + 4])],
    )
    apart = distribute(MPI.COMM_SELF, clean(doubled))
    points = np.where(apart.mesh.points > 2, apart.mesh.points - 2, apart.mesh.points)
    plated = replace(apart, mesh=replace(apart.mesh, points=points))
    assert sorted(Subdivision(numbered_flow(plated, 0)).points.values[:, -1]) == [0, 0, 0, 0, 1, 1, 1, 1]


def test_vtk_traces_streamlines_through_a_pipe(tmp_path, monkeypatch):
    pytest.importorskip("vtkmodules")
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkPolyData
    from vtkmodules.vtkFiltersFlowPaths import vtkStreamTracer
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    monkeypatch.setattr(subdivision, "SMOOTH_SIMPLICES", 0)
    part = part_of(MPI.COMM_SELF, hho_mpi.Case("pipe").mesh.source)
    axis = np.eye(3)[np.ptp(part.bounding_box, axis=0).argmax()]
    write_fields(Flow(part, 2, lambda cells, points: (0 * points + axis, points[..., 0])), tmp_path, ["vtu"], "")
    reader, tracer = vtkXMLUnstructuredGridReader(), vtkStreamTracer()
    reader.SetFileName(str(tmp_path / "solution.vtu"))
    seeds, points = vtkPolyData(), vtkPoints()
    for offset in np.random.default_rng(0).uniform(-0.3, 0.3, (100, 3)):
        points.InsertNextPoint(part.bounding_box.mean(axis=0) + offset * (1 - axis) - 2.49 * axis)
    seeds.SetPoints(points)
    tracer.SetInputConnection(reader.GetOutputPort())
    tracer.SetSourceData(seeds)
    tracer.SetMaximumPropagation(10)
    tracer.Update()
    lines = tracer.GetOutput()
    lengths = [lines.GetCell(line).GetLength2() ** 0.5 for line in range(lines.GetNumberOfCells())]
    assert np.count_nonzero(np.array(lengths) > 4.7) >= 97
