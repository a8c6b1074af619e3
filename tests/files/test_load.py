"""Model files as people save them, and damaged ones."""

import struct
import zipfile

import control as ct
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from pytest import approx

import control_fwmor as fw

A = np.array([[-1, 2, 0], [0, -3, 1], [0, 0, -4]])
MODEL = {"A": A, "B": np.uint8([[0], [1], [200]]), "C": np.array([[1, 0, 5]])}
EXPECTED = ct.ss(*MODEL.values(), 0)
SPELLINGS = {
    "plain": MODEL,
    "lower case": {key.lower(): value for key, value in MODEL.items()},
    "mixed case": {"A": A, "b": MODEL["B"], "c": MODEL["C"]},
    "vectors": {"A": A, "B": MODEL["B"].ravel(), "C": MODEL["C"].ravel()},
    "empty D and E": {**MODEL, "D": np.zeros((0, 0)), "E": np.zeros((0, 0)), "Ts": 0},
    "zero D": {**MODEL, "D": 0},
    "mass matrix": {**MODEL, "E": 2 * np.eye(3), "A": 2 * A, "B": 2.0 * MODEL["B"]},
    "unrelated": {**MODEL, "w": np.arange(9), "a": 5, "e": np.ones(7)},
}


def save_v73(path, variables):
    """HDF5 as MATLAB lays it out."""

    def fill(group, variables):
        for name, value in variables.items():
            if isinstance(value, dict):
                fill(group.create_group(name), value)
            elif sp.issparse(value):
                fill(group, {name: {}})
                group[name].update(
                    data=value.data, ir=np.uint64(value.indices), jc=np.uint64(value.indptr)
                )
                group[name].attrs["MATLAB_sparse"] = value.shape[0]
            elif np.size(value):
                group[name] = np.atleast_2d(value).T
            else:
                group[name] = np.uint64([0, 0])
                group[name].attrs["MATLAB_empty"] = 1

    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file, variables)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_npz(path, variables):
    with open(path, "wb") as file:
        np.savez(file, **variables)


SAVERS = {"v5": scipy.io.savemat, "v7.3": save_v73, "npz": save_npz}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.mat"


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("kind", SAVERS)
def test_spellings(path, kind, spelling):
    SAVERS[kind](path, SPELLINGS[spelling])
    loaded = fw.load(path)
    assert isinstance(loaded, ct.StateSpace) and loaded.dt == 0
    assert loaded(1j) == approx(EXPECTED(1j))


@pytest.mark.parametrize("kind", ["v5", "v7.3"])
@pytest.mark.parametrize(("time", "dt"), [({"Ts": 0.1}, 0.1), ({"dt": 2}, 2), ({"ts": -1}, True)])
def test_a_struct_with_a_sparse_matrix(path, kind, time, dt):
    SAVERS[kind](
        path, {"plant": {**MODEL, "A": sp.csc_array(A * 1.0), **time}, "options": {"tol": 1}}
    )
    loaded = fw.load(str(path))
    assert loaded.dt == dt and (loaded.dt is True) == (dt is True)
    assert loaded(1j) == approx(EXPECTED(1j))


@pytest.mark.parametrize(
    ("pattern", "stem"),
    [
        ("{}.mtx", ""),
        ("rod.{}", "rod"),
        ("rod_{}.mtx", "rod"),
        ("rod_{}.mtx", ""),
        ("rod{}.mtx", "rod"),
    ],
)
def test_matrix_market(tmp_path, pattern, stem):
    for name, value in {**MODEL, "A": sp.coo_array(A), "B": MODEL["B"] * 1.0}.items():
        with open(tmp_path / pattern.format(name), "wb") as file:
            scipy.io.mmwrite(file, value)
    assert fw.load(tmp_path / stem)(1j) == approx(EXPECTED(1j))


def test_a_large_sparse_model_stays_sparse(path):
    n = 30_000
    scipy.io.savemat(
        path, {"A": -sp.eye(n), "E": 2 * sp.eye(n), "B": sp.eye(n, 2), "C": sp.eye(1, n)}
    )
    loaded = fw.load(path)
    assert isinstance(loaded, fw.SparseSystem)
    assert loaded(1) == approx(np.array([[1 / 3, 0]]))


@pytest.mark.parametrize("kind", ["v5", "v7.3"])
@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"A": A, "B": MODEL["B"]}, "C is missing"),
        ({"plant": MODEL, "controller": MODEL}, "more than one model.*plant"),
        ({**MODEL, **SPELLINGS["lower case"]}, "more than one model"),
        ({"x": 1}, "no matrix named A"),
        ({**MODEL, "B": np.ones((2, 2))}, "B must have 3 rows"),
        ({**MODEL, "Ts": 0.1, "dt": 0.2}, "more than one sampling time"),
        ({**MODEL, "E": np.zeros((3, 3))}, "E is singular"),
    ],
)
def test_files_without_one_model(path, kind, variables, message):
    SAVERS[kind](path, variables)
    with pytest.raises(ValueError, match=rf"model\.mat.*{message}"):
        fw.load(path)


@pytest.mark.parametrize("kind", SAVERS)
@pytest.mark.parametrize("share", [0.02, 0.6, 0.97])
def test_a_truncated_file(path, kind, share):
    SAVERS[kind](path, MODEL)
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match="truncated"):
        fw.load(path)


def test_opaque_objects(path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    reference = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1))
    reference += element(1, b"") + element(6, struct.pack("<I", 1))
    names = b"".join(element(1, name) for name in (b"sys", b"MCOS", b"ss"))
    ss = element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, reference))
    for variables in ({}, MODEL):
        scipy.io.savemat(path, variables)
        path.write_bytes(path.read_bytes() + ss)
        if variables:
            assert fw.load(path)(1j) == approx(EXPECTED(1j))
        else:
            with pytest.raises(ValueError, match=r"opaque.*ssdata"):
                fw.load(path)
    save_v73(path, {"sys": 1})
    with h5py.File(path, "r+") as file:
        file["sys"].attrs["MATLAB_object_decode"] = 3
    with pytest.raises(ValueError, match="opaque"):
        fw.load(path)


def test_nothing_is_unpickled(path):
    save_npz(path, {**MODEL, "notes": {"any": "object"}})
    assert fw.load(path).nstates == 3
    save_npz(path, {**MODEL, "A": sp.csr_array(A)})
    with pytest.raises(ValueError, match="unpickled"):
        fw.load(path)


def test_a_declared_size_past_the_limit(tmp_path):
    for name in "ABC":
        header = "%%MatrixMarket matrix coordinate real general\n90000000000 90000000000 1\n1 1 1\n"
        (tmp_path / f"{name}.mtx").write_text(header)
    with zipfile.ZipFile(tmp_path / "big.npz", "w") as archive, archive.open("A.npy", "w") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2}
        )
    with h5py.File(tmp_path / "big.mat", "w") as file:
        file.create_dataset("A", (10**6,) * 2, float, chunks=(8, 8))
    for name in ("", "big.npz", "big.mat"):
        with pytest.raises(ValueError, match="past the limit"):
            fw.load(tmp_path / name)


def test_what_is_no_model_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        fw.load(tmp_path / "absent.mat")
    (tmp_path / "notes.txt").write_text("A B C")
    with pytest.raises(ValueError, match="not a MAT, npz or Matrix Market"):
        fw.load(tmp_path / "notes.txt")


def test_octaves_text_format_is_named(tmp_path):
    (tmp_path / "model.mat").write_text(
        "# Created by Octave 7.3.0\n# name: A\n# type: scalar\n-1\n"
    )
    with pytest.raises(ValueError, match="option -v7"):
        fw.load(tmp_path / "model.mat")


@pytest.mark.parametrize("kind", SAVERS)
def test_a_sampling_time_in_single_precision(path, kind):
    SAVERS[kind](path, {**MODEL, "Ts": np.float32(0.002), "dt": 0.002})
    assert fw.load(path).dt == 0.002


@pytest.mark.parametrize("kind", SAVERS)
@pytest.mark.parametrize("name", ["M", "mass_matrix"])
def test_a_mass_matrix_under_another_name_is_named(path, kind, name):
    SAVERS[kind](path, {**MODEL, name: 2 * np.eye(3), "P": np.eye(3), "m": 1.0})
    with pytest.warns(fw.ReductionWarning, match=f"^{name} in .* left out"):
        fw.load(path)
    SAVERS[kind](path, {**MODEL, name: 2 * np.eye(3), "E": np.eye(3)})
    assert fw.load(path)(1j) == approx(EXPECTED(1j))


def test_version_4_and_text_under_the_name_of_a_mat_file(path):
    scipy.io.savemat(path, MODEL, format="4")
    assert fw.load(path)(1j) == approx(EXPECTED(1j))
    np.savetxt(path, A)
    with pytest.raises(ValueError, match="saved as text"):
        fw.load(path)
