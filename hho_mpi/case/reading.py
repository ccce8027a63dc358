"""From nested dictionaries to checked sections, with the rules that span several keys."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from hho_mpi.case import schema, values
from hho_mpi.case.expressions import MAX_PARAMETERS, Expression, Scope
from hho_mpi.case.keys import NamedTables, check_keys, keys_of
from hho_mpi.case.mistakes import Mistake, UnknownKey, closest, describe, under
from hho_mpi.case.moments import check_time
from hho_mpi.case.schema import FORMAT_VERSION
from hho_mpi.case.sections.boundary import BoundarySection
from hho_mpi.case.sections.heat import SPECIES_CONDITIONS, THERMAL_CONDITIONS, check_transport, has_no_fluid
from hho_mpi.case.values import FrozenDict

_TOP_LEVEL = keys_of(schema.CaseFile)
_TYPE_OF_KEY = {name: declared.implies for name, declared in keys_of(BoundarySection).items() if declared.implies}


def read_case(data: dict[str, Any], added_parameters: Collection[str] = ()) -> dict[str, Any]:
    """The sections by name. `added_parameters` are those that an override brought in."""
    try:
        return _read_sections(data, added_parameters)
    except UnknownKey as unknown:
        homes = [title for title, section in schema.SECTIONS.items() if unknown.name in keys_of(section)]
        headers = " or ".join(
            f"[{title}.NAME]" if title in ("boundary", "region", "species") else f"[{title}]" for title in homes
        )
        raise Mistake(f"unknown key; it belongs under {headers}" if homes else unknown.message, unknown.key) from None


def _read_sections(data: dict[str, Any], added_parameters: Collection[str]) -> dict[str, Any]:
    with under("version"):  # first, as a later format may have keys that this one lacks
        _check_version(data.get("version", FORMAT_VERSION))
    check_keys(data, _TOP_LEVEL)
    if has_no_fluid(data):  # then any fluid is at rest, whatever its viscosity
        data = data | {"fluid": {"viscosity": 1}, "boundary": {"default": {"type": "wall"}} | data.get("boundary", {})}

    def section(name: str, scope: Scope) -> Any:
        if name not in data and _TOP_LEVEL[name].default is None:
            return None
        with under(name):
            return _TOP_LEVEL[name].read(data.get(name, {}), scope)

    # The viscosity may use parameters, and parameters may use nu: so read them without nu first, then with it.
    early, scope = Scope("time" in data), Scope("time" in data)
    _define_parameters(data, early)
    fluid = section("fluid", early)
    scope.fix_viscosity(fluid.nu)
    sections: dict[str, Any] = {"parameters": _define_parameters(data, scope)}
    sections |= {name: section(name, scope) for name in schema.SECTIONS if name != "boundary"}
    with under("boundary"):
        sections["boundary"] = _read_boundaries(data.get("boundary", {}), scope)
    with under("scheme"):
        sections["scheme"] = _settle_viscous_form(sections["scheme"], "viscous" in data.get("scheme", {}), fluid)
        if sections["scheme"].convection != "upwind" and "stabilisation" not in data.get("scheme", {}):
            sections["scheme"] = replace(sections["scheme"], stabilisation="diameter")
    check_transport(sections)
    check_time(sections)
    if sections["accuracy"].tolerance and "goals" not in data["accuracy"]:
        scalars = ["temperature"] * bool(sections["heat"]) + [f"species.{name}" for name in sections["species"]]
        sections["accuracy"] = replace(sections["accuracy"], goals=("velocity", *scalars))
    for name in added_parameters:
        likely = closest(name, set(sections["parameters"]) - set(added_parameters))
        if likely and name not in scope.used:
            with under("parameters"), under(name):
                raise Mistake(f'no expression uses this new parameter; did you mean "{likely}"?')
    return sections | {"_names_used": frozenset(scope.used)}


def _check_version(value: Any) -> None:
    version = _TOP_LEVEL["version"].read(value, Scope())
    if version > FORMAT_VERSION:
        raise Mistake(f"the case has format {version}, and this release reads up to {FORMAT_VERSION}; upgrade hho_mpi")


def _define_parameters(data: dict[str, Any], scope: Scope) -> FrozenDict[float | Expression]:
    parameters = {}
    with under("parameters"):
        table = values.table(data.get("parameters", {}))
        if len(table) > MAX_PARAMETERS:
            raise Mistake(f"there are {len(table)} parameters, and the limit is {MAX_PARAMETERS}")
        for name, value in table.items():
            with under(name):
                parameters[name] = values.formula(value, scope)
                scope.define(name, parameters[name])
    return FrozenDict(parameters)


def _settle_viscous_form(scheme: schema.SchemeSection, chosen: bool, fluid: schema.FluidSection) -> Any:
    if not chosen and fluid.nu is None:
        scheme = replace(scheme, viscous="symmetric")
    if fluid.rheology is not None and scheme.viscous != "symmetric":
        raise Mistake('a fluid with a rheology needs the "symmetric" form; remove this key', "viscous")
    if scheme.viscous == "symmetric" and scheme.degree == 0:
        reason = "" if chosen else ", the default where the viscosity varies,"
        raise Mistake(f"the symmetric viscous form{reason} needs degree 1 or more", "degree")
    return scheme


def _read_boundaries(value: Any, scope: Scope) -> FrozenDict[BoundarySection]:
    for name, table in values.table(value).items():
        if name in keys_of(BoundarySection) and not isinstance(table, dict):
            raise Mistake("it belongs under a boundary's name, as [boundary.inlet] or [boundary.default]", name)
    given = NamedTables(BoundarySection)(value, scope)
    named_by = {boundary.partner: name for name, boundary in given.items() if boundary.partner is not None}
    boundaries = {}
    for name, boundary in given.items():
        if name in named_by and boundary.partner is None and boundary.type in ("", "periodic"):
            boundary = replace(boundary, partner=named_by[name])  # a table that only places the other side of a pair
        with under(name):
            boundaries[name] = _with_type(boundary)
            if name == "default" and boundary.where is not None:
                raise Mistake("default is every face that no other table covers; give this table a name", "where")
    for name, boundary in boundaries.items():
        if boundary.partner is not None:
            with under(name), under("partner"):
                _check_pair(name, boundary.partner, named_by.get(boundary.partner, name), boundaries)
    return FrozenDict(boundaries)


def _with_type(boundary: BoundarySection) -> BoundarySection:
    present = [key for key in _TYPE_OF_KEY if getattr(boundary, key) is not None]
    if boundary.partner is not None and "flow_rate" in present:
        if boundary.profile is not None:
            raise Mistake("the flow through a periodic side finds its own profile; remove it", "profile")
        present.remove("flow_rate")
    if boundary.slip_length == 0 and present == ["slip_length"] and boundary.type in ("", "slip"):
        return _with_type(replace(boundary, type="wall", slip_length=None))
    if boundary.hydrostatic and boundary.traction is not None:
        raise Mistake("only a pressure varies with depth by itself; put that into the traction", "hydrostatic")
    if len(present) > 1:
        raise Mistake(f"{present[0]} and {present[1]} exclude each other; keep one")
    implied = _TYPE_OF_KEY[present[0]] if present else ""
    if boundary.profile is not None and boundary.flow_rate is None:
        raise Mistake("a profile is that of a flow_rate, and this table has none", "profile")
    if boundary.feature_angle is not None and boundary.shape is None:
        raise Mistake('it has no effect without a shape; add shape = "smooth", or remove it', "feature_angle")
    if boundary.shape is not None and boundary.partner is not None:
        raise Mistake("a periodic side takes no shape, and follows the walls that it meets; remove it", "shape")
    for key in ("resistance", "backflow", "hydrostatic"):
        if getattr(boundary, key) is not None:
            if implied not in ("", "outflow"):
                raise Mistake(f"only an outflow has this key, and with {present[0]} this boundary is none", key)
            present, implied = present or [key], "outflow"
    if not (boundary.type or implied):
        if any(getattr(boundary, key) is not None for key in (*THERMAL_CONDITIONS, *SPECIES_CONDITIONS)):
            return replace(boundary, type="wall")
        raise Mistake(
            'no condition is given; add velocity = [...], flow_rate or pressure, or type = "wall", "outflow", "slip" '
            'or "periodic"'
        )
    if implied and boundary.type not in ("", implied):
        raise Mistake(f'type "{boundary.type}" takes no {present[0]}; remove it, or set type = "{implied}"', present[0])
    if not implied and boundary.type in ("velocity", "periodic"):
        missing = "velocity" if boundary.type == "velocity" else "partner"
        others = "; or give flow_rate or speed" * (boundary.type == "velocity")
        raise Mistake(f'type "{boundary.type}" needs this key, and it is missing{others}', missing)
    profile = None if "flow_rate" not in present else boundary.profile or "developed"
    return replace(boundary, type=boundary.type or implied, profile=profile)


def _check_pair(name: str, partner: str, last_claimant: str, boundaries: dict[str, BoundarySection]) -> None:
    if "default" in (name, partner):
        raise Mistake("a periodic pair needs two named boundaries, and default is not one")
    if partner == name:
        raise Mistake("a boundary cannot be its own periodic partner; name the opposite side")
    if last_claimant != name:
        raise Mistake(f"{describe(partner)} is also the partner of {describe(last_claimant)}")
    if partner in boundaries and None not in (boundaries[name].flow_rate, boundaries[partner].flow_rate):
        raise Mistake(f"{describe(partner)} has a flow_rate too; give it only to the side where the fluid enters")
    if partner in boundaries and boundaries[partner].partner != name:
        raise Mistake(f"{describe(partner)} has another condition of its own; remove that table")
