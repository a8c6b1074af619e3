"""Fits that are passive, have no feedthrough, hold a DC gain or bound their gain."""

import warnings

import control as ct
import numpy as np
import pytest
import skrf
from pytest import approx
from reference import least_real_part, mobility

import control_fwmor as fw

OMEGA = np.linspace(0.5, 110, 400)


def measure(sys, noise=0.01, omega=OMEGA):
    values = sys(np.exp(1j * omega * sys.dt) if sys.dt else 1j * omega, squeeze=False)
    errors = np.random.default_rng(0).standard_normal((*values.shape, 2)) @ [1, 1j]
    return ct.frd(values + noise * np.median(abs(values)) * errors, omega, dt=sys.dt)


@pytest.mark.parametrize("dt", [0, 0.02])
@pytest.mark.parametrize("ports", [1, 2])
def test_a_passive_fit_is_as_close_as_the_true_model(ports, dt):
    sys = mobility(0, ports, 4)
    sys = ct.c2d(sys, dt, "tustin") if dt else sys
    data = measure(sys, 0.05)
    rsys, info = fw.fitfrd(data, 8, passive=True, full_output=True)
    assert least_real_part(rsys) >= -1e-10
    assert info.error == approx(fw.weighted_error(data, rsys))
    assert info.error <= fw.weighted_error(data, sys)


def test_a_network_gives_its_scattering_parameters():
    eye = ct.ss([], [], [], np.eye(2))
    sys = 2 * ct.feedback(eye, 20 * mobility(1, 2, 3)) - eye
    data = measure(sys)
    network = skrf.Network(f=OMEGA / 2 / np.pi, f_unit="Hz", s=np.moveaxis(data.frdata, 2, 0))
    rsys = fw.fitfrd(network, 6, passive=True)
    assert ct.linfnorm(rsys, 1e-12)[0] <= 1 + 1e-9
    assert fw.weighted_error(network, rsys) <= fw.weighted_error(data, sys)


def test_active_data_are_described():
    data = measure(ct.ss(ct.tf(1.2, [0.1, 1])), 0)
    with pytest.warns(fw.ReductionWarning, match=r"not passive: at 0\.5 rad/s the gain is 1\.198"):
        assert ct.linfnorm(fw.fitfrd(data, 1, passive="scattering"))[0] <= 1 + 1e-9


def test_all_wishes_at_once():
    sys = mobility(2, 2, 3)
    rsys = fw.fitfrd(measure(sys), 6, passive=True, feedthrough="zero", match_dc=0, max_gain=1)
    assert not rsys.D.any() and abs(rsys.dcgain()).max() < 1e-9 and least_real_part(rsys) >= -1e-10
    assert fw.weighted_error(measure(sys), rsys) <= 1.01 * fw.weighted_error(measure(sys), sys)


def test_the_dc_gain_from_a_sample_or_a_value():
    omega = np.linspace(0, 20, 200)
    data = ct.frd(np.exp(-np.sqrt(1j * omega)), omega)
    assert fw.fitfrd(data, 3, match_dc=True).dcgain() == approx(1, abs=1e-10)
    assert fw.fitfrd(data, 3, fw.band(1, 20), match_dc=0.9).dcgain() == approx(0.9, abs=1e-10)


def test_max_gain_bounds_the_gain_beyond_the_data():
    omega = np.linspace(0.02, 1, 50)
    data = measure(ct.ss(ct.tf(6.76, [1, 0.416, 6.76])), 0.01, omega)
    beyond, top = 1j * np.geomspace(1, 1e8, 5000), abs(data.frdata).max()
    free, held = (fw.fitfrd(data, 2, max_gain=bound) for bound in (np.inf, 1.5))
    assert abs(held(beyond)).max() <= 1.5 * top < abs(free(beyond)).max()
    assert fw.weighted_error(data, free) < fw.weighted_error(data, held) < 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"match_dc": True}, "give the DC gain itself"),
        ({"match_dc": np.ones((2, 2))}, "shape of data"),
        ({"match_dc": -1.0, "passive": True}, "DC gain of data is not passive"),
        ({"match_dc": 100.0, "max_gain": 2}, "above max_gain"),
        ({"passive": True, "stable": False}, "passive model is stable"),
        ({"feedthrough": "keep"}, "feedthrough must"),
        ({"magnitude": "upper"}, "magnitude must"),
        ({"magnitude": True, "passive": True}, "does not go with"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        fw.fitfrd(measure(mobility(0, 1, 2)), 4, **options)


@pytest.mark.parametrize("r", [2, 3])
def test_a_dc_gain_that_contradicts_the_data_is_held_all_the_same(r):
    lags = ct.ss(-np.diag([0.1, 3, 50]), np.ones((3, 1)), [[0.1, 1.5, 10]], 0)
    with warnings.catch_warnings(action="ignore", category=fw.ReductionWarning):
        rsys = fw.fitfrd(measure(lags, 0.002, np.geomspace(0.01, 1e3, 200)), r, match_dc=-1.7)
    assert rsys.dcgain() == approx(-1.7)
