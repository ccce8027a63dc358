"""`[scheme]`."""

from dataclasses import dataclass

from hho_mpi.case import values
from hho_mpi.case.keys import key

MAX_DEGREE = 12


@dataclass(frozen=True)
class SchemeSection:
    degree: int = key(
        values.or_auto(values.integer(0, MAX_DEGREE), 2),
        2,
        help=f'The polynomial degree k, from 0 to {MAX_DEGREE}. `"auto"` takes the highest that is forecast to solve '
        "within a minute and to fit in memory, and says why.",
        synonyms=("order", "k"),
    )
    viscous: str = key(
        values.choice("gradient", "reconstruction", "symmetric"),
        "gradient",
        help='Also `"reconstruction"` and `"symmetric"`. The last needs k ≥ 1, and is the default where the viscosity '
        "varies.",
    )
    convection: str = key(
        values.choice("upwind", "hho", "hdg", "none", synonyms={"stokes": "none"}),
        "upwind",
        help='Which is `"hdg"` with η = 1. Also `"hho"`, the paper\'s form, `"hdg"`, and `"none"` for Stokes flow.',
    )
    eta: float = key(
        values.not_negative,
        0.0,
        help='The upwinding of `"hdg"`, η ≥ 0.',
    )
    damping: bool = key(
        values.flag,
        False,
        help="[Damp the velocity's jumps](method.md#damping). A solve that cannot do without sets it in the summary.",
    )
    stabilisation: str = key(
        values.choice("thickness", "diameter"),
        "thickness",
        help='What scales it [on thin cells](method.md#thin-cells). The paper\'s `"diameter"` is the default with any '
        '`convection` but `"upwind"`.',
    )

    @property
    def is_degree_open(self) -> bool:
        return isinstance(self.degree, values.Auto)
