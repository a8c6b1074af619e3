"""Fits to a gain with no phase."""

import control as ct
import numpy as np
import pytest
import scipy.optimize
from pytest import approx

import control_fwmor as fw

s = ct.tf("s")
OMEGA = np.geomspace(1e2, 1e6, 400)
SHAPE = 3e-6 * (s + 700) * (s**2 + 400 * s + 4e8) / (s + 2e5) / (s**2 + 500 * s + 2.5e7)


@pytest.mark.parametrize("dt", [0, 2e-6])
def test_the_minimum_phase_model_comes_back_with_its_phase(dt):
    exact = ct.c2d(SHAPE, dt, "tustin") if dt else SHAPE
    points = np.exp(1j * OMEGA * dt) if dt else 1j * OMEGA
    delayed = exact(points) * np.exp(-1e-3j * OMEGA)
    rsys, info = fw.fitfrd(
        ct.frd(delayed, OMEGA, dt=dt), max_error=1e-4, magnitude=True, full_output=True
    )
    assert rsys.nstates == 3 and rsys(points) == approx(exact(points), rel=1e-5)
    assert info.error < 1e-4


def test_noise_and_a_model_that_rolls_off():
    exact = SHAPE / (s / 3e4 + 1)
    gains = abs(exact(1j * OMEGA)) * np.exp(0.1 * np.random.default_rng(0).standard_normal(400))
    rsys, info = fw.fitfrd(
        ct.frd(gains, OMEGA), 4, magnitude=True, feedthrough="zero", full_output=True
    )
    decibels = 20 * np.log10(abs(rsys(1j * OMEGA)) / gains)
    assert info.error == approx(np.sqrt(np.mean(decibels**2))) and not rsys.D.any()
    assert abs(rsys(1j * OMEGA)) == approx(abs(exact(1j * OMEGA)), rel=0.15)


def test_no_general_optimizer_finds_a_tighter_cover():
    omega = np.geomspace(0.01, 100, 200)
    delays = np.linspace(0, 1, 21)[:, None]
    gains = abs(1.2 * np.exp(-1j * omega * delays) - 1).max(axis=0)
    models = fw.fitfrd(ct.frd(gains, omega), [0, 1, 3], magnitude="cover")
    ratios = [abs(model(1j * omega)) / gains for model in models]
    assert all(1 <= ratio.min() < 1 + 1e-6 for ratio in ratios)
    assert ratios[0].max() > ratios[1].max() > ratios[2].max()

    def spread(x):
        return np.ptp(
            np.log(abs((1j * omega + np.exp(x[0])) / (1j * omega + np.exp(x[1]))) / gains)
        )

    best = scipy.optimize.minimize(spread, [-1, 1], method="Nelder-Mead").fun
    assert np.log(ratios[1].max()) <= 1.002 * best


def test_what_is_announced_or_refused():
    gains = abs(SHAPE(1j * OMEGA))
    with pytest.warns(fw.ReductionWarning, match="magnitude=True"):
        fw.fitfrd(ct.frd(gains, OMEGA), 2)
    dipped = np.where(np.arange(400) == 200, 1e-3, 1 + 0 * OMEGA) * gains
    with pytest.warns(fw.ReductionWarning, match="cover is loose"):
        fw.fitfrd(ct.frd(dipped, OMEGA), 1, magnitude="cover")
    with pytest.raises(ValueError, match="decibels"):
        fw.fitfrd(ct.frd(20 * np.log10(gains), OMEGA), 2, magnitude=True)
    with pytest.raises(ValueError, match="one channel"):
        fw.fitfrd(ct.frd(np.array([[gains, gains]]), OMEGA), 2, magnitude=True)
