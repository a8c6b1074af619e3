"""Published models, against exact solves that share no code with the package."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from pytest import approx
from reference import response
from scipy.sparse.linalg import splu

import control_fwmor as fw


def misfit(model, rsys, low, high):
    points, B = 1j * np.geomspace(low, high, 30), model.B + 0j
    exact = np.array([model.C @ splu(sp.csc_array(s * model.E - model.A)).solve(B) for s in points])
    return np.linalg.norm(response(rsys, points) - exact) / np.linalg.norm(exact)


def test_a_power_system_keeps_its_unstable_pole(real):
    model = fw.load(real / "bips98_606.mat")
    rsys, info = fw.fwbt(model, 40, fw.bandpass(1, 15), full_output=True)
    assert info.kept == 1 and rsys.poles().real.max() == approx(0.00294, rel=0.01)
    assert misfit(model, rsys, 1, 15) < 0.03


def test_an_improper_circuit(real):
    model, band = fw.load(real / "mna1.mat", C="B.T"), fw.lowpass(1e8)
    with pytest.warns(fw.ReductionWarning, match="improper") as caught:
        rsys = fw.fwbt(model, 20, band)
    assert len(caught) == 1 and misfit(model, rsys, 1e4, 1e8) < 1e-3


def test_a_barely_stable_circuit_with_an_indefinite_e(real):
    model = fw.load(real / "peec.mat")
    rsys, info = fw.fwbt(model, 80, fw.bandpass(1, 5), full_output=True)
    assert info.kept == 0 and misfit(model, rsys, 1, 5) < 2 * info.relative_error < 0.05


@pytest.mark.parametrize("top", np.linspace(1200, 1202, 5))  # each rounds its poles otherwise
def test_a_shaft_that_is_all_but_undamped(real, top):
    path, port = real / "shaft.mat", np.eye(400, 1, -19)
    model, band = fw.load(path, B=port, C=port.T), fw.bandpass(30, top)
    assert (model.damping != scipy.io.loadmat(path)["C"]).nnz == 0
    rsys, info = fw.fwh2red(model, 10, band, band, full_output=True)
    assert info.kept == 0 and misfit(model, rsys, 30, 1200) < 0.005
