"""Cross-check cases as plain files, and the answers that another program puts beside them."""

import json
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from structgm.checking.cross.form import Case, draw_cases
from structgm.checking.cross.grading import Unanswered
from structgm.errors import InputError
from structgm.files.text import FilePath, read_text
from structgm.files.writing import write_folder
from structgm_backends.arrays import Array

MANIFEST = "manifest.json"
FORMAT, VERSION = "structgm cases", 1


def export_cases(cases: list[Case], seed: int, directory: FilePath) -> None:
    """Write each input as a CSV file with no header, and a manifest. Nothing is replaced."""
    files: dict[str, str | bytes] = {}
    listed = []
    for case in cases:
        stem, described = f"case{case.number:04d}", {}
        for name, value in case.inputs.items():
            array = np.asarray(value, dtype=float)
            rows = array.reshape(len(array) if array.ndim else 1, -1).tolist()
            lines = (",".join(repr(x).removesuffix(".0") for x in row) + "\n" for row in rows)
            files[f"{stem}_{name}.csv"] = "".join(lines)
            described[name] = {"file": f"{stem}_{name}.csv", "shape": list(array.shape)}
        variable = case.problem().variables[0]
        numbers = [f"{at + 1}" for at in range(len(variable.parts))]
        suffixes = [""] if variable.parts[0] is variable else numbers
        answers = [f"{stem}_answer{suffix}.csv" for suffix in suffixes]
        listed.append(
            {"case": case.number, "kind": case.kind, "inputs": described, "answers": answers}
        )
    manifest = {"format": FORMAT, "version": VERSION, "family": cases[0].family, "seed": seed}
    files[MANIFEST] = json.dumps(manifest | {"cases": listed}, indent=1) + "\n"
    if Path(directory, MANIFEST).exists():
        raise InputError(f"{directory} already holds a {MANIFEST}; export to another folder")
    write_folder(directory, files)


def read_cases(family: str, directory: FilePath) -> list[tuple[Case, Any]]:
    """Each exported case, with a solver that reads the answer from its files."""
    path = Path(directory, MANIFEST)
    try:
        manifest = json.loads(read_text(path))
        if manifest["format"] != FORMAT:
            raise KeyError("format")
        if manifest["version"] != VERSION:
            raise InputError(f"{path} has version {manifest['version']}; this reads {VERSION}")
        if manifest["family"] != family:
            raise InputError(f"{path} holds cases of {manifest['family']!r}, not of {family!r}")
        model = draw_cases(family, 1, 0)[0].inputs
        tasks = [_task(family, Path(directory), entry, model) for entry in manifest["cases"]]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not a manifest that --export wrote ({error!r})") from error
    if not tasks:
        raise InputError(f"{path} lists no case")
    return tasks


def _task(family: str, folder: Path, entry: Any, model: dict[str, Any]) -> tuple[Case, Any]:
    given = {}
    for name, example in model.items():
        described = entry["inputs"][name]
        path = _inside(folder, described["file"])
        array = _numbers(path)
        if array.size != np.prod(described["shape"]):
            raise InputError(f"{path} should hold an array of shape {described['shape']}")
        array = array.reshape(described["shape"]).astype(np.asarray(example).dtype)
        given[name] = array if array.ndim else array.item()
    case = Case(family, int(entry["case"]), str(entry["kind"]), given)
    variable = case.problem().variables[0]
    paths = [_inside(folder, name) for name in entry["answers"]]
    return case, partial(_answer, paths, variable.parts[0] is not variable, variable.parts[0].axes)


def _inside(folder: Path, name: str) -> Path:
    if Path(name).name != name:
        raise InputError(f"the manifest names {name!r}, which is not a file in its own folder")
    return folder / name


def _answer(paths: list[Path], several: bool, axes: int, *_: Any) -> Any:
    for path in paths:
        if not path.exists():
            raise Unanswered("missing", f"there is no {path.name}")
    try:
        arrays = [_numbers(path) for path in paths]
    except InputError as error:
        raise Unanswered("malformed", str(error)) from error
    arrays = [array.ravel() if axes == 1 and 1 in array.shape else array for array in arrays]
    return arrays if several else arrays[0]


def _cells(line: str) -> list[str]:
    """Beside semicolons, a comma is a decimal mark, as R's `write.csv2` has it."""
    if ";" in line:
        line = line.replace(",", ".").replace(";", ",")
    return re.split(r"\s*,\s*|\s+", line.strip().removesuffix(","))


def _numbers(path: Path) -> Array:
    """Rows of numbers, with commas, semicolons or spaces. R's and pandas' labels are skipped."""
    lines = [(at, line) for at, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    rows = [(at, _cells(line)) for at, line in lines if line.strip(",; \t")]
    first = rows[0][1] if rows else []
    if first[:1] == ['""'] or first == ["", *map(str, range(len(first) - 1))]:
        rows = [(at, cells[1:]) for at, cells in rows[1:]]
    elif rows and all(re.fullmatch(r'"?(V\d+|x)"?', cell) for cell in rows[0][1]):
        rows = rows[1:]
    table = []
    for at, cells in rows:
        try:
            table.append([float(cell.strip('"')) for cell in cells])
        except ValueError:
            raise InputError(f"{path}, line {at}: expected only numbers and commas") from None
        if len(cells) != len(table[0]):
            raise InputError(f"{path}, line {at}: {len(cells)} numbers, not {len(table[0])}")
    if not table:
        raise InputError(f"{path} holds no numbers")
    return np.array(table)
