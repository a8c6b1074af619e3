"""Forms and structures of models, orders at the edges, and the shape of results."""

import control as ct
import numpy as np
import pytest
import scipy.signal
from pytest import approx
from reference import (
    assert_same_response,
    h2_error,
    is_stable,
    quietly,
    random_problem,
    random_system,
    response,
    rotated,
)

import control_fwmor as fw


def test_forms_of_one_model(reduce, small):
    sys, Wi, Wo = small
    expected, tf = reduce(sys, 2, Wi, Wo), ct.tf(sys)
    lti = scipy.signal.lti(tf.num[0][0], tf.den[0][0])
    single = scipy.signal.StateSpace(*(M.astype("f4") for M in (sys.A, sys.B, sys.C, sys.D)))
    for form in (
        tf,
        ct.zpk(lti.zeros, lti.poles, lti.num[0]),
        lti,
        lti.to_zpk(),
        lti.to_ss(),
        single,
    ):
        assert_same_response(reduce(form, np.uint8(2), ct.tf(Wi), Wo), expected, 1e-4)


def test_unsigned_integers_do_not_wrap_around():
    sys = scipy.signal.StateSpace(
        [[-1, 0], [0, -2]], np.uint8([[1], [200]]), np.uint8([[3, 200]]), 0
    )
    assert fw.weighted_error(sys, ct.tf(40000, [1, 2])) == approx(3 / np.sqrt(2))


def test_a_discrete_scipy_system_keeps_its_sampling_time(reduce):
    assert reduce(scipy.signal.dlti([1, 0], [1, -0.7, 0.1], dt=0.5), 1, 2.0).dt == 0.5
    assert reduce(ct.tf([1, 0], [1, -0.7, 0.1], True), 1, fw.lowpass(1, dt=0.5)).dt == 0.5


def test_a_transfer_matrix_counts_shared_poles_once():
    sys = random_system(np.random.default_rng(0), 4, 2, 3) + ct.ss(0, [[1, 2, 3]], [[1], [1]], 0)
    tf = ct.tf(sys)
    assert len(fw.weighted_hsv(tf)) == 5
    assert_same_response(fw.fwbt(tf, 3), fw.fwbt(sys, 3))


@pytest.mark.parametrize("decades", [7, 11])
def test_a_transfer_function_over_many_decades(decades):
    poles, zeros = -np.logspace(-3, decades - 3, 18), -np.logspace(-2.8, decades - 3.3, 17)
    points = 1j * abs(poles)
    exact = np.prod(points[:, None] - zeros, axis=1) / np.prod(points[:, None] - poles, axis=1)
    rsys = fw.fwbt(ct.tf(np.poly(zeros), np.poly(poles)), 18)
    assert is_stable(rsys)
    assert response(rsys, points).ravel() == approx(exact, rel=1e-7, abs=0)


def test_forms_of_weights(reduce):
    sys, w = random_system(np.random.default_rng(1), 8, 2, 2), fw.lowpass(3)
    matrix = np.array([[1, 2], [0, 3]])
    for Wi, same in ((w, ct.append(w, w)), (5, None), (matrix.tolist(), ct.ss([], [], [], matrix))):
        assert_same_response(quietly(reduce, sys, 2, Wi), quietly(reduce, sys, 2, same), 1e-4)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_an_unstable_weight_acts_by_its_magnitude(dt):
    sys, Wi, Wo = random_problem(2, dt)
    Wi, Wo = (ct.ss(np.linalg.inv(W.A) if dt else -W.A, W.B, W.C, W.D, dt) + W for W in (Wi, Wo))
    rsys, info = fw.fwh2red(sys, 2, Wi, Wo, full_output=True)
    assert info.error == approx(h2_error(sys, rsys, Wi, Wo), rel=1e-6)


def awkward():
    rng, band = np.random.default_rng(3), fw.bandpass(0.5, 2)
    plain, ones = random_system(rng, 6), (np.ones((6, 1)), np.ones(6), 0)
    pole = plain.poles()[0]
    own = np.poly([pole, pole.conjugate()]).real
    light = np.kron(np.diag([1, 2, 3]), [[-1e-7, 1], [-1, -1e-7]])
    return {
        "non-minimal model": (rotated(plain + plain), band),
        "non-minimal weight": (plain, band + band),
        "shared pole": (plain, ct.ss(ct.tf(1, own))),
        "cancelled pole": (plain, ct.ss(ct.tf(own, [1, 2, 1]))),
        "Jordan block": (rotated(ct.ss(np.eye(6, k=1) - np.eye(6), *ones)), band),
        "non-normal": (ct.ss(30 * np.eye(6, k=1) - np.diag(np.arange(1, 7)), *ones), band),
        "damping 1e-7": (ct.ss(light, *ones), band),
        "more inputs than states": (random_system(rng, 3, 5, 7), None),
    }


@pytest.mark.parametrize("kind", awkward())
def test_awkward_structures(reduce, kind):
    sys, Wi = awkward()[kind]
    rsys, info = quietly(reduce, sys, 2, Wi, full_output=True)
    assert rsys.nstates == 2 and info.stable == is_stable(rsys)
    if info.stable or reduce is not fw.fwitia:
        assert info.error == approx(h2_error(sys, rsys, Wi), rel=1e-4)
        assert info.relative_error < 1


@pytest.mark.parametrize("dt", [1e-2, 2e-3, 1e-4])
def test_coefficients_that_lose_the_model_warn(reduce, dt):
    lags = ct.zpk([], -np.arange(1.0, 8), 5040)
    with pytest.warns(fw.ReductionWarning) as caught:
        reduce(ct.c2d(lags, dt / 2), 7)
    assert any("poles of sys" in str(one.message) for one in caught)
    assert reduce(ct.c2d(ct.ss(lags), dt / 2), 4).dcgain() == approx(1, rel=0.01)


def test_a_weight_whose_coefficients_lose_it_warns():
    W = ct.tf(*scipy.signal.butter(4, [2, 10], "band", fs=2 * np.pi / 0.005), 0.005)
    with pytest.warns(fw.ReductionWarning, match="poles of Wi.*state space"):
        fw.weighted_error(ct.tf(1, [1, -0.5], 0.005), 0, W)


@pytest.mark.parametrize("integrators", [1, 2])
@pytest.mark.parametrize("dt", [0.1, 0.02])
def test_integrators_of_a_sampled_transfer_function_are_kept(integrators, dt):
    sys = ct.zpk([], [0] * integrators + [-1, -2, -5], 10)
    rsys, info = fw.fwbt(ct.c2d(sys, dt), integrators + 2, full_output=True)
    assert info.kept == integrators
    assert_same_response(rsys, fw.fwbt(ct.c2d(ct.ss(sys), dt), integrators + 2), 1e-4)
