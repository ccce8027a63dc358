import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT

from hho_mpi.case import Case, manual, parse_setting
from hho_mpi.errors import CaseError

SMALLEST = {"mesh": {"source": "cartesian:2x2"}, "fluid": {"viscosity": 1}}
POWER_LAW = {"model": "power_law", "consistency": 1, "index": 0.5}


def test_defaults_are_filled_in():
    filled = Case(SMALLEST).to_dict()
    expected = {
        "version": 1,
        "parameters": {},
        "mesh": {"source": "cartesian:2x2", "grading": "uniform"},
        "fluid": {"viscosity": 1},
        "scheme": {"degree": 2, "viscous": "gradient", "convection": "upwind", "eta": 0, "stabilisation": "thickness"},
        "boundary": {},
        "solver": {"linear": "auto", "tolerance": 1e-10, "max_iterations": 200},
        "output": {"probes": [], "formats": ["xdmf"]},
    }
    assert filled.pop("version") == expected.pop("version")
    for title, keys in expected.items():
        assert keys.items() <= filled[title].items()


def test_the_reference_of_keys_is_current():
    written = (ROOT / "docs/case-keys.md").read_text(encoding="utf-8")
    assert written == manual.page(), "run: python -m hho_mpi.case.manual > docs/case-keys.md"


def test_a_case_survives_json_and_pickle():
    case = Case(ROOT / "tests/data/case-version-1.toml", {"fluid.viscosity": 2e-3})
    assert Case(json.loads(json.dumps(case.to_dict()))) == case
    copy = pickle.loads(pickle.dumps(case))
    assert (copy, copy.name, copy.origin) == (case, "case-version-1", case.origin)
    assert copy.replace({"scheme.degree": 1}) != case


def test_a_case_cannot_be_changed():
    data = {**SMALLEST, "scheme": {"degree": 1}}
    case = Case(data)
    data["scheme"]["degree"] = 5
    assert case.replace({}).scheme.degree == 1
    with pytest.raises(AttributeError):
        case.scheme.degree = 3
    with pytest.raises(AttributeError, match="replace"):
        case.mesh = None
    with pytest.raises(TypeError, match="replace"):
        case.boundary["inlet"] = None


@pytest.mark.parametrize(
    ("viscosity", "viscous"),
    [("1 / 800", "gradient"), ("1 + x", "symmetric"), ({"oil": 1, 3: 2}, "symmetric"), (np.hypot, "symmetric")],
)
def test_the_default_viscous_form_follows_the_viscosity(viscosity, viscous):
    assert Case(SMALLEST).replace({"fluid.viscosity": viscosity}).scheme.viscous == viscous


def test_viscosity_and_parameters_may_use_each_other():
    case = Case(SMALLEST, {"parameters": {"Re": 400, "twice": "2 * nu"}, "fluid.viscosity": "1 / Re"})
    case = case.replace({"parameters.Re": 800})
    assert (case.fluid.viscosity, case.parameters["twice"].constant) == (1 / 800, 1 / 400)


def test_boundary_types_follow_from_their_keys():
    tables = {
        "a": {"velocity": np.array([1, 0])},
        "b": {"pressure": 0},
        "c": {"traction": (0, "x")},
        "d": {"partner": 3},
        3: {"where": "x > 1"},
        "e": {"type": " Slip"},
    }
    boundary = Case({**SMALLEST, "boundary": tables}).boundary
    assert [table.type for table in boundary.values()] == ["velocity", *["outflow"] * 2, *["periodic"] * 2, "slip"]
    assert (boundary["d"].partner, boundary["3"].partner) == ("3", "d")


def test_none_removes_a_key_and_quotes_protect_a_dot():
    case = Case("cavity", {"boundary.ymax": None, "scheme.degree": None, 'boundary."lid.1".type': "slip"})
    assert (list(case.boundary), case.scheme.degree) == (["default", "lid.1"], 2)


@pytest.mark.parametrize(
    ("overrides", "key", "cause"),
    [
        ({"fluid.viscocity": 1}, "fluid.viscocity", 'did you mean "viscosity"'),
        ({"fluid.nu": 1}, "fluid.nu", 'did you mean "viscosity"'),
        ({"Solver.linear": "direct"}, "Solver", 'did you mean "solver"'),
        ({"degree": 3}, "degree", "belongs under [scheme]"),
        ({"boundary.type": "wall"}, "boundary.type", "under a boundary's name"),
        ({"mesh": None}, "mesh.source", "required"),
        ({"version": 2, "time": {}}, "version", "upgrade"),
        ({"fluid.dynamic_viscosity": 1}, "fluid", "exclude each other"),
        ({"fluid.viscosity": None}, "fluid.viscosity", "or give dynamic_viscosity"),
        ({"fluid.rheology": POWER_LAW}, "fluid", "exclude each other"),
        ({"fluid": {"rheology": {**POWER_LAW, "index": -1}}}, "fluid.rheology.index", "must be positive, not -1"),
        ({"fluid": {"rheology": {**POWER_LAW, "time": 1}}}, "fluid.rheology.time", "takes no time"),
        ({"fluid": {"rheology": {**POWER_LAW, "model": "carreau"}}}, "fluid.rheology.zero", "missing"),
        ({"fluid": {"rheology": {"model": "expression", "viscosity": "rate + x"}}}, "fluid.rheology.viscosity", "on x"),
        ({"fluid": {"rheology": POWER_LAW}, "scheme.viscous": "gradient"}, "scheme.viscous", "symmetric"),
        ({"boundary.a": {"flow_rate": 1, "speed": 1}}, "boundary.a", "exclude each other"),
        ({"boundary.a": {"speed": 1, "profile": "uniform"}}, "boundary.a.profile", "of a flow_rate"),
        ({"boundary.a": {"flow_rate": 1, "resistance": 1}}, "boundary.a.resistance", "only an outflow"),
        ({"boundary.a": {"type": "wall", "backflow": "stable"}}, "boundary.a.backflow", "takes no backflow"),
        ({"boundary.a.resistance": -1}, "boundary.a.resistance", "zero or positive"),
        ({"mesh.scale": 0}, "mesh.scale", "positive"),
        ({"fluid.density": 0}, "fluid.density", "positive"),
        ({"fluid.viscosity": 0}, "fluid.viscosity", "positive"),
        ({"fluid.viscosity": "1 - 2"}, "fluid.viscosity", "positive"),
        ({"fluid.viscosity": {"oil": -1}}, "fluid.viscosity.oil", "positive"),
        ({"fluid.viscosity": float("nan")}, "fluid.viscosity", "finite"),
        ({"fluid.viscosity": 10**5000}, "fluid.viscosity", "finite"),
        ({"fluid.viscosity": True}, "fluid.viscosity", "not true"),
        ({"fluid.viscosity.oil": 1}, "fluid.viscosity", "as a whole"),
        ({"parameters.a": "nu", "fluid.viscosity": "a"}, "fluid.viscosity", "viscosity itself"),
        ({"fluid.viscosity": "1 + x", "fluid.force": ["nu", 0]}, "fluid.force[0]", "one number"),
        ({"fluid.viscosity": "1 + x", "scheme.degree": 0}, "scheme.degree", "degree 1 or more"),
        ({"fluid.force": [0, 5, 9, 81]}, "fluid.force", "not a comma"),
        ({"fluid.force": "x"}, "fluid.force", "expected a list"),
        ({"scheme.degree": 13}, "scheme.degree", "0 to 12"),
        ({"scheme.degree": 1.5}, "scheme.degree", "integer"),
        ({"scheme.eta": -1}, "scheme.eta", "zero or positive"),
        ({"scheme.convection": "stokes"}, "scheme.convection", 'did you mean "none"'),
        ({"solver.tolerance": 1e10}, "solver.tolerance", "below 1"),
        ({"mesh.box": [[0, 2], [0, 1]]}, "mesh.box", "the order is"),
        ({"mesh.source": "builtin:cylindre"}, "mesh.source", '"builtin:cylinder"'),
        ({"output.probes": [0.5, 0.5]}, "output.probes", "brackets of its own"),
        ({"output.probes": [[0, "x"]]}, "output.probes[0][1]", "depends on x"),
        ({"output.formats": ["vtk"]}, "output.formats[0]", 'did you mean "vtu"'),
        ({"parameters": {"a": "b", "b": 1}}, "parameters.a", "defined above"),
        ({"parameters.x": 1}, "parameters.x", "already has a meaning"),
        ({"exact.velocity": [0, 0]}, "exact.pressure", "required"),
        ({"boundary.a": {}}, "boundary.a", "no condition"),
        ({"boundary.a.type": "noslip"}, "boundary.a.type", 'did you mean "wall"'),
        ({"boundary.a.type": "periodic"}, "boundary.a.partner", "missing"),
        ({"boundary.a": {"type": "wall", "velocity": [1, 0]}}, "boundary.a.velocity", "takes no velocity"),
        ({"boundary.a": {"pressure": 0, "traction": [1, 0]}}, "boundary.a", "exclude each other"),
        ({"boundary.a.partner": "a"}, "boundary.a.partner", "its own"),
        ({"boundary.a.partner": "b", "boundary.b.type": "wall"}, "boundary.a.partner", "another condition"),
        ({"boundary.a.partner": "c", "boundary.b.partner": "c"}, "boundary.a.partner", "also the partner"),
        ({"boundary.default.partner": "b"}, "boundary.default.partner", "two named"),
        ({"boundary.default": {"type": "wall", "where": "x > 0"}}, "boundary.default.where", "give this table a name"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_names_its_key_and_cause(overrides, key, cause):
    with pytest.raises(CaseError) as raised:
        Case(SMALLEST, overrides)
    assert str(raised.value).startswith(f"case: {key}: ")
    assert cause in str(raised.value)


def test_a_misspelt_parameter_override_is_not_silently_ignored():
    with pytest.raises(CaseError, match='did you mean "peak"'):
        Case("cylinder", {"parameters.peek": 1.5})


def test_names_cannot_steer_the_terminal():
    with pytest.raises(CaseError) as raised:
        Case({**SMALLEST, "boundary": {"\x1b[2J\x9b": {}}})
    assert str(raised.value).isprintable()


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("scheme.degree=3", ("scheme.degree", 3)),
        ("scheme.convection = hdg", ("scheme.convection", "hdg")),
        ("a=1.5D-3", ("a", 1.5e-3)),
        ("a=x <= 1/2", ("a", "x <= 1/2")),
        ("a=cartesian:8x8", ("a", "cartesian:8x8")),
        ("a=1#2.msh", ("a", "1#2.msh")),
        ("a=[[0, 1], [2, 3]]", ("a", [[0, 1], [2, 3]])),
        ("a=[vtu,png]", ("a", ["vtu", "png"])),
        ("a=[min(x, y), 0]", ("a", ["min(x, y)", 0])),
        ("a=[]", ("a", [])),
        ("a={ oil = 0.1 }", ("a", {"oil": 0.1})),
        ('boundary."a=b".type=wall', ('boundary."a=b".type', "wall")),
    ],
)
def test_parse_setting(setting, expected):
    assert parse_setting(setting) == expected


@pytest.mark.parametrize("setting", ["degree", "=3", "a=", "a..b=1", "a=[1, 2", "a={type=wall}"])
def test_a_malformed_setting_is_refused(setting):
    with pytest.raises(CaseError, match="--set"):
        parse_setting(setting)


def test_cases_need_no_heavy_import():
    code = "import sys; from hho_mpi.case import Case; Case(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True, timeout=60).split()
    assert not {"mpi4py", "petsc4py", "scipy", "h5py", "hho_mpi.mesh"} & set(modules)
