"""`[fluid]`."""

from dataclasses import dataclass

from hho_mpi.case import values
from hho_mpi.case.expressions import Expression
from hho_mpi.case.keys import Table, key
from hho_mpi.case.mistakes import Mistake
from hho_mpi.case.sections.rheology import RheologySection

VISCOSITY_KEYS = ("viscosity", "dynamic_viscosity", "rheology")


@dataclass(frozen=True)
class FluidSection:
    viscosity: values.Scalar | values.FrozenDict[float] | None = key(
        values.viscosity,
        None,
        help="The kinematic viscosity ν > 0: a number; a field; or numbers by region, `{ water = 1e-3, oil = 0.1 }`.",
        shown="required",
        synonyms=("nu", "re", "reynolds", "kinematic_viscosity"),
    )
    force: values.Vector | None = key(
        values.vector, None, help="The vector `f`, an acceleration, such as gravity.", synonyms=("gravity", "g")
    )
    density: float = key(
        values.positive,
        1.0,
        help="ρ > 0. Pressures, tractions, forces and stresses, given and reported, carry it.",
        synonyms=("rho",),
    )
    dynamic_viscosity: values.Scalar | values.FrozenDict[float] | None = key(
        values.viscosity, None, help="μ = ρν, in place of `viscosity` and in any of its forms.", synonyms=("mu",)
    )
    rheology: RheologySection | None = key(
        Table(RheologySection),
        None,
        help="A [viscosity that follows the shear rate](fluids.md), in place of `viscosity`.",
    )

    def __post_init__(self) -> None:
        given = [name for name in VISCOSITY_KEYS if getattr(self, name) is not None]
        if not given:
            raise Mistake(
                "this key is required, and is missing; or give " + " or ".join(VISCOSITY_KEYS[1:]), "viscosity"
            )
        if len(given) > 1:
            raise Mistake(f"{given[0]} and {given[1]} exclude each other, as each sets the viscosity; keep one")

    @property
    def nu(self) -> float | None:
        """The kinematic viscosity, where it is one number."""
        if isinstance(self.dynamic_viscosity, float):
            return self.dynamic_viscosity / self.density
        return self.viscosity if isinstance(self.viscosity, float) else None

    @property
    def thermal_law(self) -> Expression | None:
        """The viscosity that is given, where it follows the temperature."""
        given = self.viscosity or self.dynamic_viscosity
        return given if isinstance(given, Expression) and "temperature" in given.variables else None
