import pickle

import numpy as np
import pytest

from structgm.errors import InputError
from structgm.files.arrays import read_array

X = np.arange(24.0).reshape(2, 3, 4)


class Trap:
    """Creates a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("stored", [X, np.asfortranarray(X), X.astype(">f4"), X.astype("u1")])
def test_npy_is_mapped_not_loaded(tmp_path, stored):
    np.save(tmp_path / "x.npy", stored)
    values = read_array(tmp_path / "x.npy").values
    assert isinstance(values, np.memmap)
    assert np.array_equal(values, X)


def test_labels_beside_the_array_are_kept(tmp_path):
    labels = {"site": np.array([b"a", b"b", b"c"]), "hour": np.float32([0.1, 0.2, 0.3, 0.4])}
    np.savez_compressed(tmp_path / "x.npz", X=X, axes=["day", "site", "hour"], **labels)
    stored = read_array(tmp_path / "x.npz")
    assert stored.axes == ("day", "site", "hour")
    assert stored.labels == {"site": ["a", "b", "c"], "hour": [0.1, 0.2, 0.3, 0.4]}


def test_an_archive_of_several_arrays_asks_which(tmp_path):
    np.savez(tmp_path / "x.npz", train=X, test=-X)
    with pytest.raises(InputError, match=r"Which one.*'train' \(2, 3, 4\), 'test'"):
        read_array(tmp_path / "x.npz")
    with pytest.raises(InputError, match="no array 'tset'"):
        read_array(tmp_path / "x.npz", "tset")
    assert np.array_equal(read_array(tmp_path / "x.npz", "test").values, -X)


def test_pickles_are_never_loaded(tmp_path):
    trap = np.array([[Trap(tmp_path / "sprung")]])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", X=trap)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(trap))
    for name, cause in [("a.npy", "pickled"), ("b.npz", "pickled"), ("c.npy", "not a .npy")]:
        with pytest.raises(InputError, match=cause):
            read_array(tmp_path / name)
    np.savez(tmp_path / "d.npz", X=X, axes=trap[0].repeat(3))
    assert read_array(tmp_path / "d.npz").axes is None
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("name", ["x.npy", "x.npz"])
def test_a_file_cut_anywhere_is_an_input_error(tmp_path, name):
    path = tmp_path / name
    (np.save if name.endswith("npy") else np.savez_compressed)(path, X)
    whole = path.read_bytes()
    for length in range(0, len(whole), 7):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=name):
            read_array(path)


def test_a_header_that_promises_too_much_allocates_nothing(tmp_path):
    with (tmp_path / "x.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="cut short"):
        read_array(tmp_path / "x.npy")


@pytest.mark.parametrize(
    ("stored", "cause"), [(X + 1j, "complex"), (X.astype(str), "not real"), (X[:0], "empty")]
)
def test_only_real_numbers_are_read(tmp_path, stored, cause):
    np.save(tmp_path / "x.npy", stored)
    with pytest.raises(InputError, match=cause):
        read_array(tmp_path / "x.npy")
