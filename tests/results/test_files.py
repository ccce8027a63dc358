import errno

import pytest

from hho_mpi.errors import OutputError
from hho_mpi.runtime import files


def test_a_file_appears_only_when_whole(tmp_path):
    path = tmp_path / "résumé 1.json"
    with files.atomic(path) as temporary:
        temporary.write_text("new")
        assert temporary.suffix == ".json"
        assert not path.exists()
    assert path.read_text() == "new"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [(OSError(errno.ENOSPC, "full"), OutputError, "No space left.*unchanged"), (KeyError("bug"), KeyError, "bug")],
)
def test_a_failure_keeps_the_earlier_file(tmp_path, fault, kind, message):
    path = tmp_path / "summary.json"
    path.write_text("old")
    with pytest.raises(kind, match=message), files.atomic(path) as temporary:
        temporary.write_text("ne")
        raise fault
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_preparing_a_folder_clears_only_our_temporaries(tmp_path):
    folder = tmp_path / "a" / "b"
    files.prepare_folder(folder)
    for path in (files.temporary_path(folder / "checkpoint.h5"), folder / ".partial-notes", folder / "solution.h5"):
        path.touch()
    files.prepare_folder(folder)
    assert sorted(path.name for path in folder.iterdir()) == [".partial-notes", "solution.h5"]


@pytest.mark.parametrize("name", ["file", "file/below"])
def test_a_folder_that_cannot_be_made_is_named(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(OutputError, match=f"{name}: the output folder cannot be written"):
        files.prepare_folder(tmp_path / name)
