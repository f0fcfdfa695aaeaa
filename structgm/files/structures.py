"""Atomic structures and their magnetic moments, through ASE."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from structgm.errors import InputError
from structgm.extras import require
from structgm.files.text import FilePath, read_text
from structgm_backends.arrays import Array

# The names under which files store a moment per atom, the computed ones first.
_MOMENT_NAMES = ("magmoms", "magmom", "magnetic_moments", "moments", "moment", "initial_magmoms")
# Formats that are read through `read_text`, so that marks and code pages do no harm.
_PLAIN_TEXT = ("extxyz", "xyz", "vasp")


@dataclass(frozen=True)
class Structure:
    """An `ase.Atoms`, with its moments and the name that they had, if the file holds any."""

    atoms: Any
    moments: Array | None
    source: str | None


def read_structures(path: FilePath, form: str | None = None) -> list[Structure]:
    """Every frame of a file. `form` is ASE's name for a format that it cannot guess."""
    formats = require("ase.io.formats", "materials")
    # ASE takes some relative names for the addresses of databases.
    file = Path(path).expanduser().absolute()
    if not file.is_file():
        raise InputError(f"cannot read {path}: there is no such file")
    try:
        form = form or formats.filetype(str(file))
        source = io.StringIO(read_text(path).rstrip() + "\n") if form in _PLAIN_TEXT else str(file)
        frames = formats.read(source, ":", form, do_not_split_by_at_sign=True)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each of ASE's hundred readers fails in its own way.
        raise InputError(
            f"ASE cannot read {path} as {form or 'a structure'} ({type(error).__name__}: {error}); "
            "if that is the wrong format, name the right one with --format"
        ) from error
    if not frames:
        raise InputError(f"{path} holds no structure")
    return [_with_moments(atoms) for atoms in frames]


def _with_moments(atoms: Any) -> Structure:
    stored = {**atoms.arrays, **getattr(atoms.calc, "results", {})}
    stored = {name.lower(): np.asarray(value) for name, value in stored.items()}
    for name in _MOMENT_NAMES:
        # A calculation's `magmom` is the cell's total, and a column of zeros is a placeholder.
        if name in stored and stored[name].shape[:1] == (len(atoms),) and np.any(stored[name]):
            return Structure(atoms, stored[name], name)
    return Structure(atoms, None, None)
