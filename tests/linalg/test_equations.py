"""The matrix equations against Kronecker solves, and the traps of our dependencies."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from factored import factored
from pytest import approx
from reference import POINTS, gramian, kronecker_sylvester, peak, random_system

from control_fwmor.linalg import riccati, slicot, triangular
from control_fwmor.linalg.base import Breakdown
from control_fwmor.linalg.blocked import solve_blocked_sylvester
from control_fwmor.linalg.riccati import solve_riccati_pair
from control_fwmor.lti import norms
from control_fwmor.lti.schur import factor
from control_fwmor.lti.stability import split_unstable
from control_fwmor.lti.sylvester import solve_tall_sylvester
from control_fwmor.lti.system import System
from control_fwmor.sparse import dissipation
from control_fwmor.sparse.pencil import SparsePencil

both_time_bases = pytest.mark.parametrize("dt", [0, 0.2])


@both_time_bases
@pytest.mark.parametrize("inputs", [1, 9], ids=["one input", "more inputs than states"])
def test_lyapunov_factor(dt, inputs):
    sys = random_system(np.random.default_rng(0), 5, 1, inputs, dt)
    model = factored(sys)
    T = np.asfortranarray(model.A)
    U = slicot.lyapunov_factor(T, model.B, bool(dt))
    assert np.array_equal(T, model.A)
    assert model.C @ U @ U.T @ model.C.T == approx(sys.C @ gramian(sys) @ sys.C.T)


@both_time_bases
def test_lyapunov_factor_of_decay_rates_that_slicot_would_raise(dt):
    T = np.array([[1 - 3e-16, 0.3], [0, 0.5]]) if dt else np.array([[-1e-9, 1], [0, -1e9]])
    U = slicot.lyapunov_factor(T, np.array([[1.0], [0]]), bool(dt))
    assert (U @ U.T)[0, 0] == approx(1 / (1 - T[0, 0] ** 2) if dt else 5e8)


def test_slicot_failures_are_raised_not_ignored():
    with pytest.raises(Breakdown, match="Lyapunov"):
        slicot.lyapunov_factor(np.eye(2), np.ones((2, 1)), discrete=False)
    with pytest.raises(Breakdown, match="not finite"):
        slicot.solve_sylvester(np.full((2, 2), np.nan), np.eye(2), np.eye(2), discrete=False)


def test_riccati_gives_the_stabilizing_solution():
    A, G, Q = np.array([[1.0, 2], [0, 3]]), np.diag([0.0, 1]), np.eye(2)
    X = slicot.solve_riccati(A, G, Q)
    assert A.T @ X + X @ A + Q == approx(X @ G @ X)
    assert np.linalg.eigvals(A - G @ X).real.max() < 0


@both_time_bases
@pytest.mark.parametrize("jordan", [False, True])
def test_dense_and_sparse_sylvester_solvers(dt, jordan):
    rng = np.random.default_rng(1)
    model, F = factored(random_system(rng, 15, dt=dt)), rng.standard_normal((15, 3))
    M = np.eye(3, k=1) - 0.5 * np.eye(3) if jordan else random_system(rng, 3, dt=dt).A
    expected = kronecker_sylvester(model.A, M, F, bool(dt))
    assert solve_tall_sylvester(model, M, F) == approx(expected)
    assert slicot.solve_sylvester(model.A, M, F, bool(dt)) == approx(expected)

    E = np.eye(15) + 0.3 * np.eye(15, k=1)
    A = E @ model.A
    pencil = SparsePencil((-sp.csc_array(A), sp.csc_array(E)), model.B, model.C, model.D, bool(dt))
    assert solve_tall_sylvester(pencil, M, F) == approx(kronecker_sylvester(A, M, F, bool(dt), E))
    assert solve_tall_sylvester(pencil.dual(), M, F) == approx(
        kronecker_sylvester(A.T, M, F, bool(dt), E.T)
    )
    assert len(pencil.kept) == (1 if jordan else 2)  # a pair and its transpose share one LU


def test_the_two_parts_of_a_split_add_up():
    rng = np.random.default_rng(3)
    A, B, C = (rng.standard_normal(shape) for shape in ((9, 9), (9, 2), (2, 9)))
    whole = factor(System(A, B, C, np.eye(2), False))
    parts = split_unstable(whole)
    assert parts.rest.n == np.sum(np.linalg.eigvals(A).real > 0) > 0
    assert (parts.stable + parts.rest).response(POINTS) == approx(whole.response(POINTS))


@pytest.mark.parametrize(("shift", "stable"), [(0, True), (1e-3, False)])
def test_proof_of_stability(shift, stable):
    A = sp.diags_array([1.0, shift - 2, 1.0], offsets=[-1, 0, 1], shape=(300, 300))
    assert dissipation.is_provably_stable(sp.csc_array(A), discrete=False) == stable


@pytest.mark.parametrize("columns", [3, 71])
def test_sylvester_equations_in_blocks(columns):
    rng = np.random.default_rng(2)
    model, M = (
        factor(
            System(
                rng.standard_normal((n, n)) - 12 * np.eye(n), *np.ones((2, n, n)), np.eye(n), False
            )
        )
        for n in (101, columns)
    )
    F = rng.standard_normal((101, columns))
    expected = la.solve_sylvester(model.A, M.A.T, -F)
    assert solve_blocked_sylvester(model.A, M.A, F, False) == approx(expected)
    assert solve_tall_sylvester(model, M.A, F) == approx(expected)


@pytest.mark.parametrize(("slowest", "calls"), [(1, 0), (1e-9, 2)])
def test_doubling_solves_both_riccati_equations_or_leaves_them_to_slicot(
    slowest, calls, monkeypatch
):
    sys, made, solve = random_system(np.random.default_rng(0), 70, 2, 2), [], slicot.solve_riccati
    A = la.block_diag(sys.A + 0.03 * np.eye(70), -slowest)
    B, C = np.vstack([sys.B, [0, 0]]), np.hstack([sys.C, [[0], [0]]])
    monkeypatch.setattr(slicot, "solve_riccati", lambda *terms: made.append(1) or solve(*terms))
    X, Z = solve_riccati_pair(A, B @ B.T, C.T @ C)
    assert len(made) == calls
    for found, terms in ((X, (A, B, C.T @ C)), (Z, (A.T, C.T, B @ B.T))):
        expected = la.solve_continuous_are(*terms, np.eye(2))
        assert found == approx(expected, abs=1e-8 * abs(expected).max())


def test_a_wrong_result_of_doubling_is_not_taken(monkeypatch):
    sys, doubled = random_system(np.random.default_rng(0), 70), riccati._solve_by_doubling
    terms = sys.A, sys.B @ sys.B.T, sys.C.T @ sys.C
    monkeypatch.setattr(
        riccati, "_solve_by_doubling", lambda *given: [1.001 * X for X in doubled(*given)]
    )
    assert np.array_equal(solve_riccati_pair(*terms)[0], slicot.solve_riccati(*terms))


def test_slicot_leaves_fortran_ordered_arrays_alone():
    given = [np.asfortranarray(M) for M in (np.tri(4), 2 * np.eye(4), 3 * np.eye(4))]
    before = np.array(given)
    slicot.solve_riccati(*given)
    assert np.array_equal(given, before)


@both_time_bases
def test_ab13dd_finds_a_peak_that_sampling_missed(dt, monkeypatch):
    sys = random_system(np.random.default_rng(0), 9, 2, 2, dt)
    monkeypatch.setattr(norms, "find_peak", lambda system: (1e-3, 1e-9))
    assert norms.certify_peak(factored(sys)) == approx(peak(sys), rel=1e-3)


def test_products_with_a_large_schur_form():
    rng = np.random.default_rng(0)
    T, X = la.schur(rng.standard_normal((230, 230)))[0], rng.standard_normal((230, 4, 3))
    assert np.allclose(triangular.triangular_product(T, X), np.tensordot(T, X, 1))
    assert np.allclose(triangular.square_triangular(T), T @ T)
