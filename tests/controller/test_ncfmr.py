"""Coprime-factor truncation against LQG balancing and the chordal distance."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from pytest import approx
from reference import assert_same_response, is_stable, quietly, random_system, response, rotated

import control_fwmor as fw


def unstable_plant(seed, dt):
    P = random_system(np.random.default_rng(seed), 7, 3, 2, dt, feedthrough=True)
    return ct.ss(1.2 * P.A if dt else P.A + np.eye(7), P.B, P.C, P.D, dt)


def chordal(one, other):
    omega = np.geomspace(1e-3, 1e4, 1500)
    points = (1 + 1j * omega) / (1 - 1j * omega) if one.dt else 1j * omega
    eye = np.tile(np.eye(one.ninputs), (len(omega), 1, 1))
    U, V = (np.linalg.qr(np.hstack([response(sys, points), eye]))[0] for sys in (one, other))
    return np.linalg.norm(U - V @ V.conj().transpose(0, 2, 1) @ U, 2, axis=(1, 2)).max()


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("seed", range(3))
def test_it_is_lqg_balanced_truncation(seed, dt):
    P = unstable_plant(seed, dt)
    solve = la.solve_discrete_are if dt else la.solve_continuous_are
    X, Y = (
        solve(A, B, C.T @ C, np.eye(D.shape[1]) + D.T @ D, s=C.T @ D)
        for A, B, C, D in ((P.A, P.B, P.C, P.D), (P.A.T, P.C.T, P.B.T, P.D.T))
    )
    squares, V = la.eigh(X @ Y @ X, X)
    squares, V = squares[::-1], V[:, :2:-1]
    rsys, info = fw.ncfmr(P, 4, full_output=True)
    assert info.hsv == approx(np.sqrt(squares / (1 + squares)), rel=1e-6)
    assert_same_response(rsys, ct.ss(V.T @ X @ P.A @ V, V.T @ X @ P.B, P.C @ V, P.D, dt))
    assert rsys.dt == dt and info.stable == is_stable(rsys)
    assert max(chordal(P, rsys), info.hsv[4]) <= info.error <= 2 * info.hsv[4:].sum()


def test_max_error_takes_the_least_order_and_keeps_the_loop_stable():
    P = unstable_plant(1, 0)
    K = fw.ncfsyn(P)[0]
    margin = fw.ncfmargin(P, K)
    Kr, info = quietly(fw.ncfmr, K, max_error=margin, full_output=True)
    lower = quietly(fw.ncfmr, K, list(range(Kr.nstates)), full_output=True)[1]
    assert info.error <= margin < min(one.error for one in lower)
    assert fw.ncfmargin(P, Kr) >= margin - info.error


def test_the_ends_of_the_orders_and_the_names():
    P = ct.ss(unstable_plant(0, 0), inputs=["a", "b"], outputs=["x", "y", "z"])
    with pytest.warns(fw.ReductionWarning, match="r=9.*order 7"):
        whole, static, more = fw.ncfmr(P, [7, 0, 9])
    assert np.array_equal(whole.A, P.A) and more.nstates == 7
    assert static.nstates == 0 and approx(P.D) == static.D
    assert (whole.input_labels, static.output_labels) == (P.input_labels, P.output_labels)


def test_a_hidden_unstable_mode_is_dropped_with_a_warning():
    P = ct.ss(ct.tf([1, 3], [1, 1, -2, 0]))
    with pytest.warns(fw.ReductionWarning, match="dropped"):
        rsys = fw.ncfmr(rotated(P + ct.ss(0.5, 0, 1, 0)), 2)
    assert_same_response(rsys, fw.ncfmr(P, 2))


def test_an_unstable_result_of_a_stable_system_warns():
    P = ct.tf(1000, np.poly([-1, -1, -1]))
    with pytest.warns(fw.ReductionWarning, match="stable and the result is not"):
        assert not is_stable(fw.ncfmr(P, 2))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_stiff_controller_in_any_unit_of_time(unit):
    s = ct.tf("s")
    slow = 3 * (s + 1) * (s + 20) / s / (s + 8)
    K = ct.ss(slow * 1e8 / (s + 1e8))
    rsys = fw.ncfmr(ct.ss(unit * K.A, unit * K.B, K.C, K.D), 2)
    expected = fw.ncfmr(K, 2)
    assert rsys(unit * 2j) == approx(expected(2j), rel=1e-4)
    assert chordal(ct.ss(slow), fw.ncfmr(K, 3)) < 1e-3
