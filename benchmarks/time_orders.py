"""The order in time and the response to the tolerance, on a flow that degree 2 holds exactly in space."""

import numpy as np

import hho_mpi

U, V = "sin(3 * t + 1) * y^2", "cos(2 * t) * x^2"
CASE = {
    "mesh": {"source": "cartesian:2x2"},
    "scheme": {"degree": 2, "convection": "hdg", "eta": 1},
    "fluid": {
        "viscosity": 0.05,
        "force": [
            f"(3 * cos(3 * t + 1) * y^2 + 2 * sin(3 * t + 1) * (y * {V} - nu)) + cos(3 * t)",
            f"-2 * sin(2 * t) * x^2 + 2 * cos(2 * t) * (x * {U} - nu)",
        ],
    },
    "boundary": {"default": {"velocity": [U, V]}},
    "initial": {"velocity": [U, V]},
    "exact": {"velocity": [U, V], "pressure": "cos(3 * t) * (x - 0.5)"},
}
END = 2.0


def errors(**time: float) -> tuple[int, np.ndarray]:
    """The steps; and at the end, the errors of the velocity, the pressure and the force on one side."""
    solution = hho_mpi.solve(CASE | {"time": {"end": END, **time}})
    force = abs(solution.boundaries["xmax"]["force"][0] - np.cos(3 * END) / 2)
    return solution.summary["time"]["steps"], np.array(
        [*map(solution.errors.get, ("velocity_l2", "pressure_l2")), force]
    )


if __name__ == "__main__":
    print(f"{'':18}steps  velocity  pressure     force")
    for key, values in (("step", 0.1 / 2 ** np.arange(4)), ("tolerance", 10.0 ** -np.arange(3, 9))):
        before = None
        for value in values:
            steps, found = errors(**{key: value})
            orders = "" if before is None or key != "step" else f"   orders {np.log2(before / found).round(2)}"
            print(f"{key:10}{value:<8g}{steps:5d}" + "".join(f"{each:10.2e}" for each in found) + orders)
            before = found
