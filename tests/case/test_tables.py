"""Tables of measured data: how they are read and interpolated, and the fluxes that they give."""

import pickle

import numpy as np
import pytest
from flows.solving import summaries

from hho_mpi import Case, CaseError, solve

SPELLINGS = [
    "y,u,v\n0,1.5,0\n1,2.5,-1\n",
    "Profile at x, y = 0;;\r\n;;\r\nV;U;Y;note\r\n-1;2,5;1;late\r\n\r\n0;1,5;0;\r\n;;\r\n",
    "# y [m] u [m/s] v [m/s]\n0 1.5d0 0\n 1\t2.5  −1",
    '"Points:1","Points:2","U:0","U:1","U:2"\nm,m,m/s,m/s,m/s\n0,7,1.5,0,0\n0,7,1.5,0,0\n1,7,2.5,-1,0\n',
]


def channel(folder, text, d=2, source="cartesian:2x5", **options):
    path = folder / f"{len(list(folder.iterdir()))}.csv"
    path.write_text(text, encoding="utf-8")
    ends = {"xmin": {"velocity": {"table": path, **options}}, "xmax": {"type": "outflow"}}
    mesh = {"source": source if d == 2 or source.count("x") == 2 else "cartesian:1x2x2"}
    flow = {"fluid": {"viscosity": 1}, "scheme": {"degree": 1, "convection": "none"}}
    return Case({"mesh": mesh, **flow, "boundary": {**ends, "default": {"type": "wall"}}})


def inflow(case, points):
    return case.field("boundary.xmin.velocity", case.boundary["xmin"].velocity)(np.array(points))


def csv(head, *columns):
    return "\n".join([head, *(",".join(map(str, row)) for row in np.column_stack(columns).tolist())])


@pytest.mark.parametrize("text", SPELLINGS)
def test_spellings(text, tmp_path):
    case = channel(tmp_path, text)
    np.testing.assert_allclose(inflow(case, [[9, 0.25], [0, 1.05]]), [[1.75, -0.25], [2.5, -1]])
    assert Case(case.to_dict()) == case
    (tmp_path / "0.csv").unlink()  # as on a rank that cannot see it
    assert pickle.loads(pickle.dumps(case)).replace({"scheme.degree": 1}).boundary == case.boundary


def test_a_column_is_chosen_and_scaled_from_beside_the_case(tmp_path):
    (tmp_path / "a.csv").write_text("y (mm)\tp [kPa]\tq\n0\t1\t5\n1000\t3\t7\n")
    (tmp_path / "a.toml").write_text(
        'mesh.source = "cartesian:2x2"\nfluid.viscosity = { table = "a.csv", scale = 1e-3, column = "Q" }\n'
        'boundary.xmin.pressure = { table = "a.csv", scale = 1e-3, factor = 1e3 }\n'
    )
    case, point = Case(tmp_path / "a.toml"), np.array([0, 0.5])
    assert case.field("pressure", case.boundary["xmin"].pressure)(point) == pytest.approx(2000)
    assert case.field("viscosity", case.fluid.viscosity)(point) == pytest.approx(6)
    assert case.replace({"fluid.viscosity": {"table": "2 * 3"}}).fluid.viscosity == {"table": 6}


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_scattered_points_give_a_linear_field_and_hold_it_beyond_them(dimensions, tmp_path):
    random = np.random.default_rng(0)
    frame = np.linalg.qr(random.normal(size=(3, 3)))[0][:dimensions]
    corners = np.indices((2,) * dimensions).reshape(dimensions, -1).T
    points = (np.r_[corners, random.random((60, dimensions))] @ frame + 3).round(6)
    case = channel(tmp_path, csv("x,y,z,u,v,w", points, 2 * points), 3)
    places = random.uniform(-0.04, 1.04, (300, dimensions))
    np.testing.assert_allclose(inflow(case, places @ frame + 3), 2 * (places.clip(0, 1) @ frame + 3), atol=1e-5)
    with pytest.raises(CaseError, match=r"is 0\.5 from its points"):
        inflow(case, [3 - 0.5 * frame[0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,y,u,v\n0,0,1,0\n0,1,1,0", "this case is steady"),
        ("y,u,v\n0,1,0\n1,,0", 'line 3, column "u": an empty cell'),
        ("y,u,v\n0,1,0\n#N/A,1,0\n1,1,0", 'line 3, column "y"'),
        ("y,u,v\n0,1,5,0\n1,2,5,0", "separate the columns by semicolons"),
        ("y\tu\tv\n0\t1,500\t0\n1\t2\t0", "mark thousands"),
        ("y,u,v\n0,1,0\n0,2,0", "lines 2 and 3 give different values"),
        ("y [mm],u,v\n0,1,0\n1000,2,0", "is in mm"),
        ("y,u\n0,1\n1,2", "no column v"),
        ("0,1,0\n1,2,0", "no header"),
        ("z,u,v\n0,1,0\n1,2,0", "the mesh is 2D"),
        ("y,u,v\n0,1,0\n0.25,1,0\n0.5,2,0", "y from 0 to 0.5"),
    ],
)
def test_refusals(text, message, tmp_path):
    with pytest.raises(CaseError, match=message):
        solve(channel(tmp_path, text))


def test_the_flux_is_that_of_the_straight_lines_between_the_points(tmp_path):
    y = np.linspace(0, 1, 41)
    grid = np.stack(np.meshgrid(y[::2], y[::4]), axis=-1).reshape(-1, 2)
    bump, zero = 36 * np.prod(grid * (1 - grid), axis=1), np.zeros((len(grid), 2))
    pyramid = "x,y,z,u,v,w\n0,0,0,0,0,0\n0,1,0,0,0,0\n0,0,1,0,0,0\n0,1,1,0,0,0\n0,0.4,0.55,3,0,0"
    cases = {  # by the trapezoidal rule, and as a third of the height
        1 - 1 / 40**2: channel(tmp_path, csv("y,u,v", y, 6 * y * (1 - y), 0 * y)),
        (1 - 1 / 20**2) * (1 - 1 / 10**2): channel(tmp_path, csv("y,z,u,v,w", grid, bump, zero), 3, "cartesian:1x3x3"),
        1: channel(tmp_path, pyramid, 3, "tetrahedral:1x2x2").replace({"solver.linear": "fieldsplit"}),
    }
    for flux, summary in summaries(None, cases).items():
        assert summary["boundaries"]["xmax"]["flux"] == pytest.approx(flux, abs=1e-5)
