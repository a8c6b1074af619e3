"""A plant that is given by samples, judged on the model from which they were taken."""

import warnings

import control as ct
import numpy as np
import pytest
from pytest import approx
from reference import is_stable

import control_fwmor as fw

s = ct.tf("s")
RESONANT = ct.ss(900 / s**2 / (s**2 + 0.6 * s + 900))
NOTCHED = 2 * (s + 0.7) / (s / 12 + 1) * (s + 0.1) / s * (s**2 + 0.6 * s + 900) / (s + 30) ** 2


def measure(P, omega, noise=0.0):
    values = P(np.exp(1j * omega * P.dt) if P.dt else 1j * omega)
    errors = np.random.default_rng(0).standard_normal((len(omega), 2)) @ [1, 1j]
    return ct.frd(values * (1 + noise * errors), omega, dt=P.dt)


def step_change(P, K, Kr, end):
    times = np.arange(0, end, P.dt or end / 3000)
    return abs(ct.step_response(ct.feedback(P * K) - ct.feedback(P * Kr), times).outputs).max()


@pytest.mark.parametrize("dt", [0, 0.02])
def test_noisy_samples_of_an_unstable_plant_serve_as_the_plant_does(dt):
    P, W = ct.ss(2 / (s - 1) / (s / 20 + 1) ** 2), (s + 0.5) / s
    P, W = (ct.c2d(P, dt), ct.c2d(W, dt)) if dt else (P, W)
    K = fw.ncfsyn(P, W)[0]
    Kr, info = fw.conred(measure(P, np.geomspace(0.01, 150, 300), 0.02), K, 2, full_output=True)
    change = step_change(P, K, Kr, 15)
    assert change <= 1.2 * step_change(P, K, fw.conred(P, K, 2), 15) + 0.005
    assert info.estimated and info.step_change == approx(change, abs=0.005)


def test_an_exact_dead_time_with_an_ideal_pid_in_a_list():
    omega = np.geomspace(1e-3, 30, 500)
    lags = ct.ss(1 / (5 * s + 1) / (s + 1))
    data = [ct.frd(np.exp(-1j * dead * omega) * lags(1j * omega), omega) for dead in (2, 2.5)]
    models = [lags * ct.tf(*ct.pade(dead, 8)) for dead in (2, 2.5)]
    Kr, info = fw.conred(data, 1 + 0.17 / s + 0.3 * s, structure="pi", full_output=True)
    assert all(is_stable(ct.feedback(P * Kr)) for P in models)
    assert info.margin_after == approx(fw.ncfmargin(models, Kr), rel=0.01)
    assert fw.ncfmargin(data, Kr) == approx(fw.ncfmargin(models, Kr), rel=0.01)


def test_a_resonance_behind_a_notch_stays_stable():
    Kr = fw.conred(measure(RESONANT, np.geomspace(0.02, 300, 1500), 0.005), NOTCHED, 2)
    assert fw.ncfmargin(RESONANT, Kr) >= 0.65 * fw.ncfmargin(RESONANT, NOTCHED)


@pytest.mark.parametrize(
    ("omega", "message"),
    [
        (np.geomspace(4, 300, 1000), "begin at 4 rad/s"),
        (np.geomspace(0.02, 3.5, 100), "end at 3.5 rad/s"),
        (np.r_[np.geomspace(0.02, 0.3, 50), np.geomspace(9, 300, 999)], "between 0.3 and 9 rad/s"),
    ],
)
def test_missing_frequencies_are_named(omega, message):
    with pytest.warns(fw.ReductionWarning, match=message):
        fw.ncfmargin(measure(RESONANT, omega), NOTCHED)


def test_a_notch_above_the_samples_is_announced():
    with pytest.warns(fw.ReductionWarning, match="notch or a resonance near 30"):
        fw.conred(measure(RESONANT, np.geomspace(0.02, 15, 300)), NOTCHED, 3)


@pytest.mark.parametrize("gain", [-1, 30])
def test_encirclements_that_no_stable_loop_has(gain):
    data = measure(ct.ss(1 / (s + 1) ** 3), np.geomspace(1e-3, 100, 400))
    K = gain * (0.5 + 0.2 / s)
    assert fw.ncfmargin(data, K) == 0
    with pytest.raises(ValueError, match="does not seem to stabilize"):
        fw.conred(data, K, 1)


def test_bad_input():
    with pytest.raises(ValueError, match=r"end at 1 rad/s.*crossover are missing"):
        fw.conred(measure(RESONANT, np.geomspace(0.01, 1, 50)), NOTCHED, 2)
    with pytest.raises(ValueError, match="one time base"):
        fw.conred(measure(RESONANT, np.geomspace(0.01, 100, 50)), ct.c2d(NOTCHED, 0.01), 2)
    with pytest.raises(ValueError, match="only 3 frequencies"):
        fw.ncfmargin(measure(RESONANT, np.array([1.0, 2, 50])), NOTCHED)


@pytest.mark.parametrize("count", [50, 60, 70, 120])
def test_a_resonance_between_the_samples_is_never_exposed_in_silence(count):
    notch = s**2 + 6 * s + 1500**2
    P = ct.ss(1 / (5 * s**2)) * ct.ss(1500**2 / notch)
    K = ct.ss(3e4 * (s / 40 + 1) / (s / 600 + 1) * (1 + 10 / s)) * ct.ss(notch / (s + 1500) ** 2)
    with warnings.catch_warnings(record=True, action="always") as said:
        Kr = fw.conred(measure(P, np.geomspace(6, 12000, count)), K, structure="pid")
    assert is_stable(ct.feedback(P * Kr)) or "too sparse" in str([one.message for one in said])
