"""A write that fails leaves everything as it was."""

import os

import pytest

from structgm.errors import InputError
from structgm.files.writing import write_file, write_folder


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def fail_on_call(monkeypatch, name, number, error):
    real, calls = getattr(os, name), iter(range(1000))

    def flaky(*arguments):
        if next(calls) == number:
            raise error
        return real(*arguments)

    monkeypatch.setattr(os, name, flaky)


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize(
    ("call", "number"), [("fsync", 0), ("fsync", 1), *(("replace", k) for k in range(4))]
)
def test_a_failure_at_any_step_keeps_the_old_folder(tmp_path, monkeypatch, call, number, error):
    write_folder(tmp_path, {"a": "old", "b": "old", "theirs": "kept"})
    before = snapshot(tmp_path)
    fail_on_call(monkeypatch, call, number, error)
    with pytest.raises((InputError, KeyboardInterrupt)):
        write_folder(tmp_path, {"a": "new", "c": "new"}, ours=["a", "b"])
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("write", [write_file, lambda path, text: write_folder(path, {"a": text})])
def test_a_failure_leaves_no_new_folders(tmp_path, monkeypatch, write):
    fail_on_call(monkeypatch, "fsync", 0, OSError(28, "No space left on device"))
    with pytest.raises(InputError, match="No space left"):
        write(tmp_path / "deep" / "down" / "out", "text")
    assert snapshot(tmp_path) == {}


def test_only_a_marked_file_is_replaced(tmp_path):
    path = tmp_path / "picture"
    write_file(path, b"ours, first", mark=b"ours")
    write_file(path, b"theirs now", mark=b"ours")
    with pytest.raises(InputError, match="did not write it"):
        write_file(path, b"ours, again", mark=b"ours")
    assert path.read_bytes() == b"theirs now"


def test_a_folder_and_a_file_do_not_replace_each_other(tmp_path):
    write_file(tmp_path / "file", "text")
    with pytest.raises(InputError, match="not a file"):
        write_file(tmp_path, "text")
    with pytest.raises(InputError, match="not a folder"):
        write_folder(tmp_path / "file", {"a": "text"})
