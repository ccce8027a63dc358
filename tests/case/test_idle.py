import pytest

from hho_mpi.case import Case, builtin_names
from hho_mpi.case.idle import idle_keys


@pytest.mark.parametrize(
    ("key", "value", "cure"),
    [
        ("mesh.scale", 1e-3, {"mesh.box": None}),
        ("mesh.curved", False, {"mesh.source": "builtin:dfg2d"}),
        ("scheme.eta", 2, {"scheme.convection": "hdg"}),
        ("accuracy.max_degree", 4, {"accuracy.tolerance": 1e-3}),
        ("output.show_mesh", True, {"output.formats": ["png"]}),
        ("parameters.speed", 2, {"boundary.ymax.velocity": ["speed", 0]}),
    ],
)
def test_a_key_with_no_effect_is_named(key, value, cure):
    case = Case("cavity", {"mesh.box": [[0, 0], [1, 1]], "output.formats": [], "scheme": {}, key: value})
    assert [remark.split()[0] for remark in idle_keys(case)] == [key]
    assert not list(idle_keys(case.replace(cure)))


def test_built_in_and_stored_cases_get_no_remark():
    assert not [remark for name in builtin_names() for remark in idle_keys(Case(Case(name).to_dict()))]
