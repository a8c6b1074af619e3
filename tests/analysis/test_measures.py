"""Errors, Hankel singular values, gradients and Butterworth weights."""

import os
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.signal
from pytest import approx
from reference import h2_error, random_problem, random_system, rotated

import control_fwmor as fw


def some_reduction(sys, seed=0):
    rsys = random_system(np.random.default_rng(seed), 3, sys.noutputs, sys.ninputs, sys.dt)
    return ct.ss(rsys.A, rsys.B, rsys.C, sys.D, sys.dt)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_both_norms(dt):
    sys, Wi, Wo = random_problem(1, dt)
    rsys = some_reduction(sys)
    assert fw.weighted_error(sys, rsys, Wi, Wo) == approx(h2_error(sys, rsys, Wi, Wo), rel=1e-8)
    peak = ct.linfnorm(Wo * (sys - rsys) * Wi)[0]
    assert fw.weighted_error(sys, rsys, Wi, Wo, p="inf") == approx(peak, rel=1e-7)


def test_the_discrete_norm_is_the_sum_over_the_impulse_response():
    sys, Wi, Wo = random_problem(2, dt=0.2)
    rsys = 2 * some_reduction(sys)
    error = Wo * (sys - rsys) * Wi
    state, total = error.B, np.sum(error.D**2)
    for _ in range(20_000):
        state, total = error.A @ state, total + np.sum((error.C @ state) ** 2)
    assert fw.weighted_error(sys, rsys, Wi, Wo) == approx(np.sqrt(total))


@pytest.mark.parametrize("p", [2, "inf"])
def test_an_error_of_1e_8_of_the_norm(p):
    sys, Wi, Wo = random_problem(3)
    extra = some_reduction(0 * sys)
    expected = 1e-8 * ct.norm(Wo * extra * Wi, p)
    assert fw.weighted_error(rotated(sys + 1e-8 * extra), sys, Wi, Wo, p) == approx(
        expected, rel=1e-4
    )


def test_a_sharp_peak_is_found():
    resonance = ct.tf(1, [1, 2e-7, 1])
    assert fw.weighted_error(resonance, 0, p="inf") == approx(5e6, rel=1e-6)
    assert fw.weighted_error(resonance, 0) == approx(np.sqrt(2.5e6), rel=1e-6)


def test_infinite_errors():
    lag, integrator = ct.tf(1, [1, 1]), ct.tf(1, [1, 0])
    assert fw.weighted_error(lag, ct.tf(1, [1, -1])) == np.inf
    assert fw.weighted_error(lag, lag + 1) == np.inf
    assert fw.weighted_error(lag, lag + 1, p="inf") == approx(1)
    assert fw.weighted_error(lag + integrator, 1.001 * integrator, p="inf") == np.inf
    assert fw.weighted_error(lag + ct.tf(1, [1, -1]), ct.tf(1, [1, -1.001])) == np.inf
    assert fw.weighted_error(lag + 1e-6 * ct.tf(1, [1, -1]), lag) == np.inf


def test_unstable_parts_that_cancel():
    lag, rest = ct.ss(-1, 1, 1, 0), ct.ss(ct.tf([1, 3], [1, -2, 0, 0]))
    assert fw.weighted_error(rotated(lag + rest), rest) == approx(0.5**0.5)
    assert fw.weighted_error(ct.tf(1, [1, 0]), 0, ct.tf([1, 0], [1, 1])) == approx(0.5**0.5)


@pytest.mark.parametrize("name", ["beam", "building", "cdplayer", "iss"])
def test_published_hankel_values(data, name):
    published = scipy.io.loadmat(Path(os.environ["CONTROL_FWMOR_DATA"], f"{name}.mat"))[
        "hsv"
    ].ravel()
    values = fw.weighted_hsv(fw.examples.slicot(name))
    assert len(values) == len(published)
    assert values[:20] == approx(np.sort(published)[::-1][:20], rel=1e-5)


def test_unstable_poles_have_infinite_hankel_values():
    assert fw.weighted_hsv(ct.tf(1, [1, 1]) + ct.tf(1, [1, 0])) == approx([np.inf, 0.5])


@pytest.mark.parametrize("dt", [0, 0.2])
def test_gradients_by_finite_differences(dt):
    sys, Wi, Wo = random_problem(11, dt)
    rsys, step = some_reduction(sys), 1e-6
    found = fw.optimality(sys, rsys, Wi, Wo)
    for name in "ABC":
        gradient = np.zeros_like(getattr(rsys, name))
        for index in np.ndindex(gradient.shape):
            for sign in (1, -1):
                moved = {key: getattr(rsys, key).copy() for key in "ABCD"}
                moved[name][index] += sign * step
                error = fw.weighted_error(sys, ct.ss(*moved.values(), dt), Wi, Wo)
                gradient[index] += sign * error**2 / (2 * step)
        assert getattr(found, name) == approx(la.norm(gradient, 2) / 2, rel=1e-6)


def test_stationarity_ignores_the_basis():
    sys, Wi, Wo = random_problem(12)
    rsys = some_reduction(sys)
    other = ct.similarity_transform(rsys, np.triu(np.ones((3, 3))) * [1e3, 1, 1e-2])
    share = fw.optimality(sys, rsys, Wi, Wo).stationarity
    assert 0.1 < share < 1
    assert fw.optimality(sys, other, Wi, Wo).stationarity == approx(share)


def test_a_wrong_gain_is_all_removable():
    assert fw.optimality(ct.tf(1, [1, 1]), ct.tf(2, [1, 1])).stationarity == approx(1)
    with pytest.raises(ValueError, match="rsys"):
        fw.optimality(ct.tf(1, [1, 1]), ct.tf(2, [1, -1]))


@pytest.mark.parametrize("dt", [0, 0.2])
def test_peak_gain_of_many_states(dt):
    """Poles and residues serve for the first model. The others defeat them."""
    sys = random_system(np.random.default_rng(3), 120, 2, 3, dt, feedthrough=True)
    assert fw.weighted_error(sys, np.zeros((2, 3)), p="inf") == approx(ct.linfnorm(sys)[0], 1e-7)

    small = 1e-7 * random_system(np.random.default_rng(4), 2, 2, 3, dt)
    assert fw.weighted_error(sys + small, sys, p="inf") == approx(ct.linfnorm(small)[0], 1e-3)

    n, pole = 120, 0.5 if dt else -0.5
    chain = ct.ss(pole * np.eye(n) + 0.5 * np.eye(n, k=1), np.eye(n)[:, -1:], np.eye(1, n), 0, dt)
    assert fw.weighted_error(chain, 0, p="inf") == approx(2)
