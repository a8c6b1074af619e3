"""What `save` writes comes back whole, now and from every earlier version of the format."""

from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.io

import control_fwmor as fw

STORED = Path(__file__).parent / "saved"
NAMES = {
    "inputs": ["Wärme", "u[1]"],
    "outputs": ["温度 "],
    "states": ["a", "b", "c"],
    "name": "oven$r",
}
OVEN = ct.ss(
    np.arange(9).reshape(3, 3) / 7, np.eye(3, 2) / 3, [[1, 1e-300, np.pi]], [[0, 2]], 0.1, **NAMES
)


def assert_same(one, other):
    assert type(one) is ct.StateSpace and (one.dt, type(one.dt) is bool) == (
        other.dt,
        other.dt is True,
    )
    for key in ("A", "B", "C", "D", "input_labels", "output_labels", "state_labels"):
        assert np.array_equal(getattr(one, key), getattr(other, key))


@pytest.mark.parametrize("suffix", ["mat", "npz", "MAT"])
@pytest.mark.parametrize(
    "sys",
    [
        OVEN,
        ct.ss(0, 0, 0, 0),
        ct.ss(0.5, 1, 1, 0, True),
        ct.ss([], [], [], [[1, 2]]),
        ct.ss(-1, 1, 1, 0, None),
    ],
)
def test_the_way_out_and_back(tmp_path, sys, suffix):
    fw.save(tmp_path / f"model.{suffix}", sys)
    assert_same(fw.load(tmp_path / f"model.{suffix}"), sys)
    assert [file.name for file in tmp_path.iterdir()] == [f"model.{suffix}"]


@pytest.mark.parametrize("file", ["version-1.mat", "version-1.npz", "version-1-by-octave.mat"])
def test_the_files_of_version_1(file):
    """These files must never be written again."""
    loaded = fw.load(STORED / file)
    assert_same(loaded, OVEN)
    assert loaded.name == OVEN.name


def test_other_programs_read_the_matrices(tmp_path):
    fw.save(tmp_path / "oven.mat", OVEN)
    fw.save(tmp_path / "oven.npz", OVEN)
    for found in (scipy.io.loadmat(tmp_path / "oven.mat"), np.load(tmp_path / "oven.npz")):
        assert np.array_equal(found["B"], OVEN.B) and found["Ts"] == 0.1
    assert scipy.io.loadmat(tmp_path / "oven.mat")["InputName"][0, 0] == "Wärme"
    assert fw.load(tmp_path / "oven.mat", dt=0.5).dt == 0.5


def test_a_newer_version_is_refused(tmp_path):
    with np.load(STORED / "version-1.npz") as found:
        np.savez(tmp_path / "new.npz", **{**found, "control_fwmor_format": 2})
    with pytest.raises(ValueError, match=r"version 2 .* upgrade control_fwmor"):
        fw.load(tmp_path / "new.npz")


def test_a_write_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(stream, variables):
        stream.write(b"half")
        raise OSError("No space left on device")

    fw.save(tmp_path / "oven.mat", OVEN)
    monkeypatch.setattr(scipy.io, "savemat", fail)
    with pytest.raises(OSError, match="No space"):
        fw.save(tmp_path / "oven.mat", 2 * OVEN)
    assert_same(fw.load(tmp_path / "oven.mat"), OVEN)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_file_that_is_cut_off(tmp_path):
    for suffix in ("mat", "npz"):
        (tmp_path / f"cut.{suffix}").write_bytes(
            (STORED / f"version-1.{suffix}").read_bytes()[:500]
        )
        with pytest.raises(ValueError, match="truncated"):
            fw.load(tmp_path / f"cut.{suffix}")


def test_bad_input(tmp_path):
    with pytest.raises(ValueError, match=r"\.mat or \.npz"):
        fw.save(tmp_path / "oven.txt", OVEN)
    with pytest.raises(TypeError, match="comes first"):
        fw.save(OVEN, tmp_path / "oven.mat")
    with pytest.raises(FileNotFoundError, match="no folder"):
        fw.save(tmp_path / "missing" / "oven.mat", OVEN)
