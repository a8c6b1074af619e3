"""The weight "step", judged on simulated step responses."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from reference import least_real_part

import control_fwmor as fw


def ladder(n=40, decades=4):
    """A heat sink in SI units: the power at its first node, and two temperatures."""
    heat = np.geomspace(0.05, 0.05 * 10**decades, n)
    G = 40 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).toarray()
    G[0, 0] /= 2
    return ct.ss(-G / heat[:, None], np.eye(n, 1) / heat[0], np.eye(n)[[0, n // 2]], 0)


def transient(sys):
    return ct.ss(sys.A, np.linalg.solve(sys.A, sys.B), sys.C, 0)


def test_it_is_as_good_as_reducing_the_transient():
    sys = ladder()
    rsys, info = fw.fwh2red(sys, 4, "step", feedthrough="optimal", full_output=True)
    _, known = fw.fwh2red(transient(sys), 4, full_output=True)
    assert rsys.dcgain() == approx(sys.dcgain(), rel=1e-9)
    assert info.error == approx(fw.weighted_error(transient(sys), transient(rsys)), rel=1e-3)
    assert info.error <= 1.005 * known.error
    assert info.relative_error == approx(known.relative_error, rel=0.01)
    assert fw.weighted_error(sys, rsys, "step") == approx(info.error)
    assert fw.weighted_error(sys, fw.fwh2red(sys, 4), "step") == np.inf


def test_in_discrete_time_it_sums_the_squared_errors():
    sys = ct.c2d(ladder(10, 2), 0.05)
    rsys, info = fw.fwh2red(sys, 2, Wo="step", full_output=True)
    gaps = np.asarray(ct.step_response(sys - rsys, np.arange(3000) * 0.05).outputs)
    assert info.error == approx(np.linalg.norm(gaps), rel=1e-3) and abs(gaps[..., -1]).max() < 1e-8
    assert info.error < fw.weighted_error(sys, fw.fwbt(sys, 2, "step"), "step")


def test_a_sparse_model_gives_what_the_dense_one_does():
    sys = ladder(600)
    sparse = fw.SparseSystem(sp.csc_array(sys.A), sys.B, sys.C)
    one, other = (fw.fwh2red(model, 4, "step") for model in (sparse, sys))
    assert one.dcgain() == approx(sys.dcgain(), rel=1e-7)
    assert fw.weighted_error(sys, one, "step") <= 1.01 * fw.weighted_error(sys, other, "step")


def test_with_max_error_passivity_and_an_integrator():
    sys = ladder()[0, 0]
    rsys, info = fw.fwh2red(sys, Wi="step", max_error=1e-3, passive=True, full_output=True)
    assert 1e-5 < info.relative_error <= 1e-3 and least_real_part(rsys) >= -1e-10
    ramp = fw.fwh2red(sys + ct.ss(0, 1, 1e-4, 0), rsys.nstates + 1, "step")
    assert fw.weighted_error(sys + ct.ss(0, 1, 1e-4, 0), ramp, "step") <= 1.01 * info.error


def test_the_plot_shows_the_step_responses():
    sys = ladder()
    _, infos = fw.fwh2red(sys, [2, 3], "step", full_output=True)
    full, reduced = infos[1].plot().lines[0, 0]
    assert full.get_ydata()[-1] == approx(sys.dcgain()[0, 0], rel=0.01)
    assert reduced.get_label() == "order 3" and len(infos.plot().lines[1, 0]) == 3


def test_other_functions():
    table = fw.compare(ladder(), 3, "step")
    for method in (fw.fwbt, fw.fwh2red):
        expected = fw.weighted_error(ladder(), method(ladder(), 3, "step"), "step")
        assert table.error[method.__name__] == approx(expected) and expected < np.inf
    with pytest.raises(ValueError, match="needs the DC gain matched"):
        fw.fwitia(ladder(), 3, "step")
    with pytest.raises(ValueError, match="both 'step'"):
        fw.fwh2red(ladder(), 3, "step", "step")
    with pytest.raises(ValueError, match="needs a model"):
        fw.fitfrd(ct.frd(ladder(), np.geomspace(0.1, 10, 30)), 3, "step")


@pytest.mark.parametrize("extra", [ct.ss(0, 1, 1e-3, 0), ct.ss(ct.tf(1, [1, 0.004, 1]))])
def test_the_plot_follows_a_ramp_and_a_ringing_mode(extra):
    sys = ladder(10, 2)[0, 0] + extra
    line = fw.fwh2red(sys, 4, "step", full_output=True)[1].plot().lines[0, 0][0]
    times = np.linspace(0, line.get_xdata()[-1], 2000)
    exact = np.asarray(ct.step_response(sys, times).outputs)
    assert np.interp(times, *line.get_data()) == approx(exact, abs=0.06 * abs(exact).max())
