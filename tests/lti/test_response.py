"""Every quick way to a frequency response, against one dense solve for each point."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from factored import factored
from pytest import approx
from reference import POINTS, random_system, response, rotated

import control_fwmor as fw
from control_fwmor.linalg.triangular import real_schur, solve_shifted
from control_fwmor.lti import norms
from control_fwmor.lti.modal import Modal


@pytest.mark.parametrize(("p", "m"), [(1, 3), (3, 2)])
def test_response_by_back_substitution(p, m):
    sys = random_system(np.random.default_rng(2), 41, p, m, feedthrough=True)
    assert factored(sys).response(POINTS) == approx(response(sys, POINTS))


@pytest.mark.parametrize("kind", ["modes", "units", "chain", "difference"])
def test_many_points_at_once_lose_no_digits(kind):
    sys = random_system(np.random.default_rng(0), 104, 2, 2)
    if kind == "units":
        sys = np.diag([1, 1e-12]) * sys * np.diag([1e9, 1])
    if kind == "chain":  # all but defective, and rolling off steeply
        A = np.eye(104, k=1) - np.diag(np.linspace(1, 2, 104))
        sys = ct.ss(A, np.eye(104)[:, -1:], np.eye(104)[[0, 90]], 0)
    if kind == "difference":
        sys = sys - (1 + 1e-6) * sys
    points, model = 1j * np.geomspace(0.1, 30, 1500), factored(sys)
    shares = model.response(points)[::50] / response(sys, points[::50])
    assert shares == approx(1, rel=1e-6 if kind == "difference" else 1e-9)


@pytest.mark.parametrize("fault", ["everywhere, unannounced", "at one point, announced"])
def test_faults_of_poles_and_residues_are_caught(fault, monkeypatch):
    sys, points = random_system(np.random.default_rng(0), 104), 1j * np.geomspace(0.1, 30, 1500)
    honest = Modal.response

    def faulty(self, points):
        values, noise = honest(self, points)
        errors = (
            1e-7 * abs(values) * (("everywhere" in fault) | (points == points[5]))[:, None, None]
        )
        return values + errors, noise + errors * ("unannounced" not in fault)

    monkeypatch.setattr(Modal, "response", faulty)
    assert factored(sys).response(points)[5] == approx(response(sys, points[5])[0], rel=1e-10)


@pytest.mark.parametrize("gap", [0, 1e-13, 1e-6])
def test_poles_and_residues_of_a_symmetric_structure(gap):
    rng, points = np.random.default_rng(0), 1j * np.geomspace(0.1, 30, 200)
    half = random_system(rng, 60).A
    B, C = rng.standard_normal((120, 2)), rng.standard_normal((2, 120))
    sys = rotated(ct.ss(la.block_diag(half, (1 + gap) * half), B, C, 0), rng)
    assert factored(sys).modal.response(points)[0] == approx(response(sys, points), rel=1e-9)


@pytest.mark.parametrize("changed", [None, *"ABCD"])
def test_one_filter_on_each_channel_or_all_but_so(changed):
    one, points = factored(random_system(np.random.default_rng(0), 3)), 1j * np.arange(200) / 20
    weight = one.repeat_on_channels(3)
    if changed:
        getattr(weight, changed)[-1, -1] += 1e-6
    expected = response(ct.ss(weight.A, weight.B, weight.C, weight.D), points)
    assert weight.response(points) == approx(expected, rel=1e-10)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("count", [1, 12, 13, 700])
@pytest.mark.parametrize("n", [1, 2, 11, 40])
@pytest.mark.parametrize("coupling", ["full", "none", "one entry"])
def test_shifted_solves(coupling, n, count, transposed):
    rng, shifts = np.random.default_rng(n), 1j * np.linspace(0.5, 9, count)
    T = real_schur(rng.standard_normal((n, n)))[0]
    if coupling != "full":
        pairs = np.diag(T.diagonal(-1) != 0, -1)
        T = T * (np.eye(n, dtype=bool) | pairs | pairs.T)
    if coupling == "one entry" and n > 2:
        T[n // 3, n // 3 + 2] = 1
    X = rng.standard_normal((n, 2, count)) + 1j
    shifted = shifts[:, None, None] * np.eye(n) - (T.T if transposed else T)
    expected = np.linalg.solve(shifted, X.transpose(2, 0, 1)).transpose(1, 2, 0)
    assert (
        abs(solve_shifted(T, shifts, X, transposed) - expected).max() < 1e-12 * abs(expected).max()
    )


def test_a_shift_on_a_pole_spoils_no_other():
    T, shifts = np.array([[0.0, 1], [0, -1]]), np.array([0, 1j])
    with np.errstate(all="ignore"):
        X = solve_shifted(T, shifts, np.ones((2, 1, 2)))[:, 0]
    assert not np.isfinite(X[0, 0])
    assert X[:, 1] == approx(np.linalg.solve(1j * np.eye(2) - T, np.ones(2)))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_cheap_bound_lies_above_the_peak(dt):
    sys = fw.examples.flexible(8) + 0.3
    sys = ct.c2d(sys, dt) if dt else sys
    bound = norms.bound_peak(factored(sys))
    assert 1 <= bound / ct.linfnorm(sys)[0] < 3
