import pytest

from precordia.recordings.files import atomic_write, write_file
from precordia.stream.errors import PrecordiaError


def test_a_file_is_replaced_only_when_the_new_one_is_complete(tmp_path):
    path = tmp_path / "new" / "a"
    write_file(path, b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"part")
        raise KeyboardInterrupt
    assert (path.read_bytes(), list(path.parent.iterdir())) == (b"old", [path])
    with atomic_write(path) as file:
        file.write(b"new")
        assert path.read_bytes() == b"old"
    assert (path.read_bytes(), list(path.parent.iterdir())) == (b"new", [path])


def test_a_disk_error_names_the_file(tmp_path):
    (tmp_path / "a").touch()
    with pytest.raises(PrecordiaError, match="b: cannot be written: "):
        write_file(tmp_path / "a" / "b", b"")
