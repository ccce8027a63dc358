"""Flat meshes round a cylinder of radius 1, whose first layer is far thinner than the bulge of its arcs."""

import meshio
import numpy as np

CIRCLE = "x^2 + y^2 - 1"


def write_ring(path, around, cells="quad", thinness=20, skew=0.0, length=0, tilt=0.0):
    """Out to radius 2. With a `length` in cells it is drawn out along z, and `tilt` shears its ends."""
    step = 2 * np.pi / around
    first, even = (1 - np.cos(step / 2)) / thinness, np.linspace(0, 1, around // 4 + 1)[1:]
    thin = np.geomspace(first, even[0], 1 + int(np.ceil(np.log2(even[0] / first))))[:-1]
    heights = np.concatenate([[0], thin, even])[:, None]
    angles = step * np.arange(around)
    angles = angles + 0.1 * np.sin(angles + 1) + skew * heights
    points = np.stack([(1 + heights) * np.cos(angles), (1 + heights) * np.sin(angles), 0 * angles], -1).reshape(-1, 3)
    numbers = np.arange(len(points)).reshape(-1, around)
    following = np.roll(numbers, -1, axis=1)
    table = np.stack([numbers[:-1], numbers[1:], following[1:], following[:-1]], axis=-1).reshape(-1, 4)
    if cells == "triangle":
        table = table[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    if length:
        table = np.vstack([np.hstack([table + i * len(points), table + (i + 1) * len(points)]) for i in range(length)])
        points = np.vstack([points + np.outer(i / 2 + tilt * points[:, 0], [0, 0, 1]) for i in range(length + 1)])
        cells = {"quad": "hexahedron", "triangle": "wedge"}[cells]
    meshio.write_points_cells(path, points, [(cells, table)])
    return str(path)


def past_cylinder(source, degree, shape):
    """Stokes flow with ψ = (r ln r − r/2 + 1/2r) sin θ, which is at rest on r = 1 alone."""
    velocity = ["(a * x^2 + b * y^2) / r2", "(a - b) * x * y / r2"]
    return {
        "mesh": {"source": source},
        "parameters": {"r2": "x^2 + y^2", "a": "(log(r2) - 1 + 1/r2) / 2", "b": "(log(r2) + 1 - 1/r2) / 2"},
        "fluid": {"viscosity": 1},
        "scheme": {"degree": degree, "convection": "none"},
        "boundary": {
            "body": {"where": "r2 < 1.0001", "type": "wall", **({"shape": shape} if shape else {})},
            "default": {"velocity": velocity},
        },
        "exact": {"velocity": velocity, "pressure": "-2 * x / r2"},
    }


def write_film(path, around, across, cells="quad", length=0):
    """The shared `bearing`, in any cells. With a `length` in cells it is drawn out along z, by 4 mm each."""
    shares, turns = np.linspace(0, 1, across + 1)[:, None], np.exp(2j * np.pi * np.arange(around) / around)
    ring = ((0.025 + 50e-6 * shares) * turns + 40e-6 * shares).ravel()
    numbers = np.arange(len(ring)).reshape(-1, around)
    following = np.roll(numbers, -1, axis=1)
    table = np.stack([numbers[:-1], numbers[1:], following[1:], following[:-1]], axis=-1).reshape(-1, 4)
    if cells in ("triangle", "wedge"):
        table = table[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    if length:
        table = np.vstack([np.hstack([table, table + len(ring)]) + i * len(ring) for i in range(length)])
    if cells == "tetra":
        table = table[:, [[0, a, b, 6] for a, b in ((1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1))]].reshape(-1, 4)
    if cells == "layered wedge":
        cells, table = "wedge", table[:, [[0, 3, 7, 1, 2, 6], [0, 7, 4, 1, 6, 5]]].reshape(-1, 6)
    points = np.vstack([np.c_[ring.real, ring.imag, np.full(len(ring), 0.004 * i)] for i in range(length + 1)])
    height = np.arange(len(points)) % len(ring) // around
    sets = {"journal": np.flatnonzero(height == 0), "bush": np.flatnonzero(height == across)}
    meshio.Mesh(points if length else points[:, :2], [(cells, table)], point_sets=sets).write(path)
    return str(path)
