"""Forms and structures of models, orders at the edges, and the shape of results."""

import copy
import dataclasses

import control as ct
import numpy as np
import pytest
import scipy.signal
import threadpoolctl
from pytest import approx
from reference import (
    POINTS,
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
from control_fwmor import runtime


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


def test_equal_hankel_values_at_the_cut():
    all_pass = ct.ss(ct.tf(np.poly([1, 2, 3]), np.poly([-1, -2, -3])))
    with pytest.warns(fw.ReductionWarning) as caught:
        fw.fwbt(all_pass, 2)
    assert "equal Hankel" in str(caught[0].message)
    assert fw.fwh2red(all_pass, 2, full_output=True)[1].relative_error < 1


@pytest.mark.parametrize(
    "sys", [ct.ss(-np.eye(3), np.zeros((3, 1)), np.ones(3), 4), ct.ss([], [], [], 4), 4]
)
def test_models_without_dynamics(reduce, sys):
    with pytest.warns(fw.ReductionWarning, match="order 0"):
        rsys, info = reduce(sys, 2, fw.lowpass(1), full_output=True)
    assert (rsys.nstates, rsys.D.item(), info.error) == (0, 4, 0)


def test_orders_at_the_edges(reduce):
    sys, Wi, Wo = random_problem(4)
    static, whole = reduce(sys, [0, 8], Wi, Wo)
    assert static.nstates == 0 and np.array_equal(static.D, sys.D)
    assert np.array_equal(whole.A, sys.A) and not np.shares_memory(whole.A, sys.A)
    for model, r in ((sys, 9), (rotated(sys + 0 * sys), 11), (rotated(0.5 * sys + 0.5 * sys), 20)):
        with pytest.warns(fw.ReductionWarning, match="order 8"):
            assert_same_response(reduce(model, r, Wi, Wo), sys)
    assert_same_response(reduce(rotated(sys + 0 * sys), 8, Wi, Wo), sys)


def test_an_order_above_what_the_weights_see(reduce):
    sys = ct.ss(-np.diag([1.0, 2, 3, 4]), [[1, 0], [1, 0], [0, 1], [0, 1]], np.ones(4), 0)
    with pytest.warns(fw.ReductionWarning, match="rounding at order 2"):
        assert reduce(sys, 3, np.array([[1], [0]]), full_output=True)[1].relative_error < 1e-10


def test_max_error_picks_the_smallest_order(reduce):
    sys, Wi = random_system(np.random.default_rng(5), 10), fw.lowpass(2)
    rsys, info = quietly(reduce, sys, Wi=Wi, max_error=0.02, full_output=True)
    assert h2_error(sys, rsys, Wi) <= 0.02 * h2_error(sys, 0 * sys, Wi)
    lower = quietly(reduce, sys, range(rsys.nstates), Wi, full_output=True)[1]
    assert min(one.relative_error for one in lower) > 0.02 >= info.relative_error


def test_a_sequence_of_orders_gives_a_list(reduce, small):
    for orders in ([2], (2,), np.array([2]), iter([2])):
        assert [rsys.nstates for rsys in reduce(small[0], orders)] == [2]


def test_names(reduce, small):
    named = ct.ss(small[0], inputs="force", outputs="tip", name="arm")
    rsys = reduce(named, 2)
    assert type(rsys) is ct.StateSpace
    assert (rsys.name, rsys.input_labels, rsys.output_labels) == ("arm$reduced", ["force"], ["tip"])
    rsys = reduce(named, 2, name="short", inputs="u", outputs=["y"])
    assert (rsys.name, rsys.input_labels, rsys.output_labels) == ("short", ["u"], ["y"])
    assert "$" not in reduce(small[0], 2).name


@pytest.mark.parametrize("method", [fw.fwbt, fw.fwitia])
def test_info_has_the_bases_in_the_users_states(method, small):
    sys = rotated(small[0] + ct.ss(1, 1, 1, 0))
    rsys, info = method(sys, 3, *small[1:], full_output=True)
    assert info.W.T @ info.V == approx(np.eye(3), abs=1e-9)
    assert info.W.T @ sys.A @ info.V == approx(rsys.A, abs=1e-8)
    assert (info.W.T @ sys.B, sys.C @ info.V) == (approx(rsys.B), approx(rsys.C))
    assert "1 kept" in str(info)
    with pytest.raises(dataclasses.FrozenInstanceError):
        info.error = 0


def test_arguments_are_never_changed(reduce):
    problem = random_problem(6)
    for part in problem:
        for name in "ABCD":
            setattr(part, name, np.asfortranarray(getattr(part, name)))
    before = copy.deepcopy([[getattr(part, name) for name in "ABCD"] for part in problem])
    quietly(reduce, problem[0], 3, *problem[1:], solver="slicot", full_output=True)
    np.testing.assert_equal([[getattr(part, name) for name in "ABCD"] for part in problem], before)


def test_settings_are_restored_after_an_interrupt(small, monkeypatch):
    def settings():
        return threadpoolctl.threadpool_info(), np.geterr(), np.random.get_state()[1].tolist()

    def interrupt(*_):
        assert {pool["num_threads"] for pool in settings()[0] if pool["user_api"] == "blas"} == {1}
        raise KeyboardInterrupt

    with threadpoolctl.threadpool_limits(2):
        before = settings()
        fw.fwh2red(small[0], 2)(POINTS)
        assert settings() == before
        monkeypatch.setattr(runtime.Run, "step", interrupt)
        with pytest.raises(KeyboardInterrupt):
            fw.fwh2red(small[0], 2)
        assert settings() == before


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


@pytest.mark.parametrize("dt", [0, 0.5])
def test_an_exact_model_that_breaks_the_margin_warns(dt):
    sys = ct.ss(np.diag([-0.01, -1, -5]), np.ones((3, 1)), np.ones(3), 0)
    sys = ct.c2d(sys, dt) if dt else sys
    with pytest.warns(fw.ReductionWarning, match="decays at 0.01, below margin=0.5"):
        fw.fwh2red(sys, max_error=0.01, margin=0.5)
    assert fw.fwh2red(sys, 3, margin=0.01).nstates == 3
