"""The parsers of industrial formats, on files as people save them and on files that are cut or altered."""

import pytest
from formats.gmsh_models import contents
from formats.industrial_samples import BINARY, TEXT, source_of, write_samples
from formats.test_saved_and_damaged import ABSURD, SAVINGS, altered, check_result_or_our_error
from hypothesis import given, settings
from hypothesis import strategies as st

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats import read_raw

pytestmark = pytest.mark.filterwarnings("ignore:`product` is deprecated")  # by h5py


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maillages é")
    return folder, write_samples(folder)


@pytest.fixture
def sample(written, name):
    """The file, what a user would give for it, and its content."""
    folder, originals = written
    (folder / name).write_bytes(originals[name])
    return folder / name, source_of(folder, name), originals[name]


@pytest.mark.parametrize("name", TEXT)
def test_as_people_save_them(sample):
    path, _, data = sample
    expected = contents(read_raw(path))
    for saving, encode in SAVINGS.items():
        if (saving, path.suffix) == ("fortran", ".bdf"):  # it would move the fixed fields
            continue
        path.write_bytes(encode(data.decode()))
        assert contents(read_raw(path)) == expected, saving


@pytest.mark.parametrize("name", [name for name in TEXT + BINARY if not name.endswith(".inp")])
def test_no_cut_is_silent(sample):
    path, source, data = sample
    expected = contents(read_raw(source))
    for length in range(len(data) - 1, 0, -(1 + len(data) // (40 if b"\0" not in data else 4))):
        path.write_bytes(data[:length])
        try:
            raw = read_raw(source)
        except MeshError:
            continue
        assert contents(raw) == expected or any("cut short" in note for note in raw.notes), length


@pytest.mark.filterwarnings("error", "ignore:`product` is deprecated")
@pytest.mark.parametrize("name", TEXT + BINARY)
def test_altered_files_give_a_result_or_our_error(sample):
    path, source, data = sample
    places = st.integers(0, 9999).map(lambda step: step / 10_000)
    edit = st.tuples(places, st.sampled_from([None, 0, 1, 4, 8]), st.sampled_from(ABSURD) | st.binary(max_size=4))

    @settings(max_examples=8 if b"\0" in data else 25)
    @given(st.lists(edit, min_size=1, max_size=3))
    def check(edits):
        keeps_length = [(where, len(new), new) for where, _, new in edits]  # or a container's first check would fail
        path.write_bytes(altered(data, keeps_length if b"\0" in data else edits))
        check_result_or_our_error(source)

    check()
