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
        ({"A": A, "B": MODEL["B"]}, 'C is missing.*C="B.T"'),
        ({"plant": MODEL, "controller": MODEL}, "more than one model.*plant"),
        ({**MODEL, **SPELLINGS["lower case"]}, "more than one model"),
        ({"x": 1}, "no matrix named A"),
        ({**MODEL, "B": np.ones((2, 2))}, "B must have 3 rows"),
        ({**MODEL, "Ts": 0.1, "dt": 0.2}, "more than one sampling time"),
        ({**MODEL, "A": 0 * A, "E": np.ones((3, 3))}, "singular for every s"),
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


STRUCTURE = {"M": np.diag([1.0, 2, 3]), "K": A.T @ A * 1.0, "B": np.ones((3, 1))}
DAMPING, SENSOR = 0.1 * np.eye(3), np.array([[1.0, 0, 2]])


def receptance(s, damping=DAMPING):
    M, K, B = STRUCTURE.values()
    return (SENSOR @ np.linalg.solve(K + s * damping + s * s * M, B)).item()


@pytest.mark.parametrize("kind", SAVERS)
@pytest.mark.parametrize(
    ("damping", "output"), [("D", "C"), ("E", "C"), ("damping", "c"), ("C", "Cp")]
)
def test_a_model_of_second_order(path, kind, damping, output):
    SAVERS[kind](path, {**STRUCTURE, damping: DAMPING, output: SENSOR})
    assert fw.load(path)(2j) == approx(receptance(2j))


@pytest.mark.parametrize("kind", SAVERS)
def test_what_a_structure_lacks_or_leaves_out_is_named(path, kind):
    SAVERS[kind](path, {**STRUCTURE, "C": DAMPING})
    with pytest.raises(ValueError, match=r'C is missing.*C="B.T".*damping'):
        fw.load(path)
    assert fw.load(path, Cv=SENSOR)(2j) == approx(2j * receptance(2j))
    assert fw.load(path, C=SENSOR)(2j) == approx(receptance(2j))
    SAVERS[kind](path, {**STRUCTURE, "C": SENSOR, "Damp": DAMPING})
    with pytest.warns(fw.ReductionWarning, match='damping="Damp"'):
        assert fw.load(path)(2j) == approx(receptance(2j, 0))
    assert fw.load(path, damping="Damp")(2j) == approx(receptance(2j))
    SAVERS[kind](path, {**STRUCTURE, "C": SENSOR, "D": DAMPING, "E": DAMPING})
    with pytest.raises(ValueError, match="both D and E"):
        fw.load(path)
    assert fw.load(path, damping="E")(2j) == approx(receptance(2j))


@pytest.mark.parametrize("kind", SAVERS)
def test_keywords_name_the_variables(path, kind):
    SAVERS[kind](
        path, {"K": -2 * A, "C": 2 * np.eye(3), "load": np.uint8([[0], [2], [4]]), "h": 0.5}
    )
    loaded = fw.load(path, A="-K", E="C", B="load", C="load.T", dt="h")
    assert loaded.dt == 0.5
    assert loaded(1j) == approx(ct.ss(A, [[0], [1], [2]], [0, 2, 4], 0)(1j))
    with pytest.raises(ValueError, match="no mass, which E= names; it has C, K, h, load"):
        fw.load(path, A="-K", E="mass")
    with pytest.raises(ValueError, match="give one kind"):
        fw.load(path, A="-K", M="C")


def test_a_keyword_chooses_among_structs(path):
    scipy.io.savemat(path, {"plant": MODEL, "other": {**MODEL, "A": 2 * A}})
    assert fw.load(path, A="plant.A")(1j) == approx(EXPECTED(1j))
    with pytest.raises(ValueError, match="more than one A"):
        fw.load(path, A="A")


def test_keywords_name_files_and_constraints_are_not_left_out_in_silence(tmp_path):
    parts = {
        "rod_A": 2 * A,
        "rod_B": 2.0 * MODEL["B"],
        "rod_C": MODEL["C"],
        "mass_1": 2 * np.eye(3),
    }
    for name, value in parts.items():
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", value)
    assert fw.load(tmp_path, E="mass_1.mtx")(1j) == approx(EXPECTED(1j))
    scipy.io.mmwrite(tmp_path / "rod_G.mtx", np.ones((3, 1)))
    with pytest.warns(fw.ReductionWarning, match=r"rod_G\.mtx"):
        fw.load(tmp_path, E="mass_1")


def test_a_singular_e_is_kept(path):
    scipy.io.savemat(path, {**MODEL, "E": np.diag([1.0, 1, 0])})
    exact = MODEL["C"] @ np.linalg.solve(np.diag([1j, 1j, 0]) - A, MODEL["B"])
    assert fw.load(path)(1j) == approx(exact.item()) == fw.fwbt(fw.load(path), 2)(1j)
