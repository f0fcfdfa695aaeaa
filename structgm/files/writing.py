"""Writes that are all or nothing: everything is made beside its place, then renamed into it."""

import os
import secrets
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from structgm.errors import InputError
from structgm.files.text import FilePath


def write_file(path: FilePath, contents: str | bytes, mark: bytes | None = None) -> None:
    """Write one file. With `mark`, replace only a file that holds it, as ours do."""
    target = Path(path).expanduser().resolve()
    with _reporting(path):
        check_replaceable(path, mark)
        with _new_parents(target):
            draft = _beside(target)
            try:
                _write(draft, contents)
                os.replace(draft, target)
            finally:
                draft.unlink(missing_ok=True)


def check_replaceable(path: FilePath, mark: bytes | None) -> None:
    """Refuse a path where something stands that is not an empty file or a file with `mark`."""
    target = Path(path).expanduser()
    with _reporting(path):
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it exists and is not a file")
        old = target.read_bytes() if mark is not None and target.exists() else b""
    if old and mark is not None and mark not in old:
        raise InputError(
            f"{path} exists and structgm did not write it. Choose another name, or remove it"
        )


def write_folder(
    directory: FilePath, files: Mapping[str, str | bytes], ours: Collection[str] = ()
) -> None:
    """Put these files in a folder, all of them or none, in order.

    `ours` names the files of an earlier write, which go. No other file is replaced or removed.
    """
    target = Path(directory).expanduser().resolve()
    with _reporting(directory):
        if target.exists() and not target.is_dir():
            raise InputError(f"cannot write to {directory}: it is a file, not a folder")
        for name in files:
            if os.path.lexists(target / name) and name not in ours:
                raise InputError(
                    f"{Path(directory, name)} is not as structgm wrote it, so it will not be "
                    "replaced. Choose another folder, or move the file"
                )
        with _new_parents(target):
            exists = target.exists()
            draft = _beside(target / "files" if exists else target)
            draft.mkdir()
            try:
                for name, contents in files.items():
                    _write(draft / name, contents)
                if exists:
                    _exchange(target, draft, list(files), list(ours))
                else:
                    draft.rename(target)
            finally:
                shutil.rmtree(draft, ignore_errors=True)


def _exchange(target: Path, draft: Path, new: list[str], old: list[str]) -> None:
    """Move the old files out and the new ones in, and move them all back if one move fails."""
    retired = _beside(target / "old")
    retired.mkdir()
    moves = [(target / name, retired / name) for name in old]
    moves += [(draft / name, target / name) for name in new]
    try:
        for source, destination in moves:
            os.replace(source, destination)
    except BaseException:
        for source, destination in reversed(moves):
            if destination.exists() and not source.exists():
                os.replace(destination, source)
        retired.rmdir()
        raise
    shutil.rmtree(retired)


def _beside(target: Path) -> Path:
    return target.with_name(f".structgm-{secrets.token_hex(6)}")


def _write(path: Path, contents: str | bytes) -> None:
    with path.open("xb") as file:
        file.write(contents.encode() if isinstance(contents, str) else contents)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _new_parents(target: Path) -> Iterator[None]:
    """Make the folders above the target, and take them away again if the write fails."""
    missing = [parent for parent in target.parents if not parent.exists()]
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except BaseException:
        for parent in missing:
            if not any(parent.iterdir()):
                parent.rmdir()
        raise


@contextmanager
def _reporting(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
