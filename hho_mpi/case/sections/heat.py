"""`[heat]` and `[species.NAME]`, and the rules that tie their keys to those of other sections."""

import re
from dataclasses import dataclass
from typing import Any

from hho_mpi.case import values
from hho_mpi.case.expressions import Scope
from hho_mpi.case.keys import key
from hho_mpi.case.mistakes import Mistake, suggest, under

THERMAL_CONDITIONS = ("temperature", "heat_flux", "transfer")
SPECIES_CONDITIONS = ("species", "species_flux")
MATERIAL_KEYS = ("conductivity", "capacity", "source", "density")
_TAKEN = ("velocity", "pressure", "temperature", "vorticity", "viscosity", "wall_shear", "heat_flux", *"sxyzuvwp")


@dataclass(frozen=True)
class HeatSection:
    conductivity: float = key(values.positive, help="k > 0.", synonyms=("k", "thermal_conductivity", "diffusivity"))
    capacity: float = key(values.positive, 1.0, help="c > 0, of unit mass.", synonyms=("cp", "c", "specific_heat"))
    source: values.Scalar = key(values.scalar, 0.0, help="The power in unit volume, a field.", synonyms=("q",))
    expansion: float = key(
        values.number, 0.0, help="β. The force becomes `fluid.force` × (1 − β (T − `reference`)).", synonyms=("beta",)
    )
    reference: float | None = key(
        values.number,
        None,
        help="The temperature at which the fluid has its `density`.",
        shown="midway between those that are given",
    )


@dataclass(frozen=True)
class SpeciesSection:
    diffusivity: float = key(values.positive, help="D > 0.", synonyms=("d", "diffusion"))
    source: values.Scalar = key(values.scalar, 0.0, help="What arises in unit volume and time, a field.")
    decay: float = key(values.not_negative, 0.0, help="The rate of a first-order decay.", synonyms=("rate",))


@dataclass(frozen=True)
class TransferSection:
    coefficient: float = key(
        values.positive, help="h > 0. The heat flux outward is h (T − `ambient`).", synonyms=("h",)
    )
    ambient: values.Scalar = key(values.scalar, help="A field.", synonyms=("temperature",))


def by_species(value: Any, scope: Scope) -> values.FrozenDict[values.Scalar]:
    if not isinstance(value, dict):
        raise Mistake("expected a value for each species by its name, as { dye = 1 }")
    return values.table_of(values.scalar, value, scope)


def has_no_fluid(data: dict[str, Any]) -> bool:
    """Heat alone: the case has no `[fluid]`, and no boundary that could move one."""
    tables = data.get("boundary", {})
    if "heat" not in data or "fluid" in data or "species" in data or not isinstance(tables, dict):
        return False
    still = {*THERMAL_CONDITIONS, "type", "partner", "where", "shape", "feature_angle"}
    return all(isinstance(table, dict) and set(table) <= still for table in tables.values())


def check_transport(sections: dict[str, Any]) -> None:
    heat, species = sections["heat"], sections["species"]
    for name in species:
        if name in _TAKEN or not re.fullmatch(r"[\w+-]+", name):
            reason = (
                "the results have a field of this name" if name in _TAKEN else "a name is letters, digits, _, + and -"
            )
            with under("species"), under(name):
                raise Mistake(f"{reason}; choose another")
    if sections["fluid"].thermal_law and not heat:
        raise Mistake("the viscosity follows the temperature, so this table is needed, with the conductivity", "heat")
    if heat and heat.expansion and sections["fluid"].force is None:
        with under("heat"):
            raise Mistake("buoyancy needs gravity; add fluid.force, as [0, -9.81]", "expansion")
    for name, region in sections["region"].items():
        with under("region"), under(name):
            _require_heat(heat, region, MATERIAL_KEYS)
            if region.density is not None and region.type != "solid":
                raise Mistake('only a region of type "solid" has a density of its own', "density")
    for name, boundary in sections["boundary"].items():
        with under("boundary"), under(name):
            _check_conditions(heat, species, boundary)


def _require_heat(heat: HeatSection | None, table: Any, keys: tuple[str, ...]) -> list[str]:
    given = [name for name in keys if getattr(table, name) is not None]
    if given and heat is None:
        raise Mistake("this key needs a [heat] table, with the conductivity", given[0])
    return given


def _check_conditions(heat: HeatSection | None, species: dict[str, SpeciesSection], boundary: Any) -> None:
    if len(given := _require_heat(heat, boundary, THERMAL_CONDITIONS)) > 1:
        raise Mistake(f"{given[0]} and {given[1]} exclude each other; keep one")
    for title in SPECIES_CONDITIONS:
        for name in getattr(boundary, title) or ():
            given.append(title)
            with under(title):
                if name not in species:
                    hint = suggest(name, species) if species else f"add a table [species.{name}]"
                    raise Mistake(f"the case has no such species; {hint}", name)
                if title == "species_flux" and name in (boundary.species or ()):
                    raise Mistake("its value is given here too; keep one", name)
    if given and boundary.type == "periodic":
        raise Mistake("a periodic side takes its values from its partner; remove it", given[0])
