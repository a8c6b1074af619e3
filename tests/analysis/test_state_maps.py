"""The maps between states, judged by Sylvester equations and by the model's own solves."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from pytest import approx
from reference import random_system

import control_fwmor as fw


def solve_for_maps(sys, rsys):
    """P12 Pr^-1 and Q12 Qr^-1, without weights."""

    def one(A, B, Ar, Br):
        if sys.dt:
            whole = la.solve_discrete_lyapunov(la.block_diag(A, Ar), np.r_[B, Br] @ np.r_[B, Br].T)
            return whole[: len(A), len(A) :] @ la.inv(whole[len(A) :, len(A) :])
        P = la.solve_continuous_lyapunov(Ar, -Br @ Br.T)
        return la.solve_sylvester(A, Ar.T, -B @ Br.T) @ la.inv(P)

    return one(sys.A, sys.B, rsys.A, rsys.B), one(sys.A.T, sys.C.T, rsys.A.T, rsys.C.T)


def assert_close(found, expected, tol):
    for one, other in zip(found, expected, strict=True):
        assert la.norm(one - other) <= tol * la.norm(other)


def chain(n):
    K = 4 * n**2 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    M = sp.diags_array(np.linspace(1, 2, n))
    return M, K, np.eye(n)[:, [n // 7]], np.eye(n)[[n // 3]]


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_formulas_of_the_gramians(dt):
    sys = random_system(np.random.default_rng(0), 10, 2, 3, dt)
    rsys = fw.fwbt(sys, 7)
    assert_close(fw.state_maps(sys, rsys), solve_for_maps(sys, rsys), 1e-4)


def test_a_change_of_states_is_found_with_integrators_and_unstable_poles():
    rng = np.random.default_rng(1)
    sys = ct.ss(
        la.block_diag([[0, 1], [0, 0]], 0.5, -1, -3),
        rng.normal(size=(5, 2)),
        rng.normal(size=(2, 5)),
        0,
    )
    T = np.diag([1, 10, 0.1, 2, 3]) @ np.eye(5)[[0, 1, 4, 3, 2]]
    other = ct.ss(T @ sys.A @ la.inv(T), T @ sys.B, sys.C @ la.inv(T), 0)
    assert_close(fw.state_maps(sys, other, fw.band(0, 10)), (la.inv(T), T.T), 1e-6)


@pytest.mark.filterwarnings("ignore:state_maps. W matches")  # spare states are wild out of band
@pytest.mark.parametrize("output", ["Cp", "Cv", "Ca"])
@pytest.mark.parametrize("n", [30, 700])
def test_a_structure_with_modal_damping(n, output):
    M, K, B, C = chain(n)
    squares, shapes = la.eigh(K.toarray(), M.toarray())
    accelerate = np.hstack(
        [-la.solve(M.toarray(), K.toarray()), -shapes * 0.04 * squares**0.5 @ shapes.T @ M]
    )
    outputs = {"Cp": np.c_[C, 0 * C], "Cv": np.c_[0 * C, C], "Ca": C @ accelerate}
    dense = ct.ss(
        np.r_[np.eye(n, 2 * n, n), accelerate],
        np.r_[0 * B, B / M.diagonal()[:, None]],
        outputs[output],
        0,
    )
    model = fw.second_order(M, None, K, B, zeta=0.02, **{output: C})
    band = fw.band(0, 25)
    rsys = fw.fwh2red(model, 10, band)  # a spare pair would leave W all but undetermined
    assert_close(
        fw.state_maps(model, rsys, band, band), fw.state_maps(dense, rsys, band, band), 0.01
    )


def test_a_sparse_model_with_a_mass_matrix_and_a_band_on_one_side():
    E, K, B, C = chain(800)
    dense = ct.ss(-la.solve(E.toarray(), K.toarray()), B / E.diagonal()[:, None], C, 0)
    model, band = fw.SparseSystem(-K, B, C, E=E), fw.band(0, 300)
    rsys = fw.fwh2red(model, 4, band)
    V, W = fw.state_maps(model, rsys, band)
    assert_close(
        [V, W], [fw.state_maps(dense, rsys, band)[0], solve_for_maps(dense, rsys)[1]], 0.01
    )


def test_a_field_that_the_outputs_do_not_show_is_announced():
    sys = ct.ss(la.block_diag(-1, [[0, 30], [-30, -0.1]]), np.ones((3, 1)), [[1, 0, 0]], 0)
    with pytest.warns(fw.ReductionWarning, match="misses"):
        _, W = fw.state_maps(sys, ct.ss(-1, 1, 1, 0))
    assert W.ravel() == approx([1, 0, 0], abs=1e-6)


def test_bad_input():
    lag = ct.ss(-1, 1, 1, 0)
    with pytest.raises(TypeError, match="state-space"):
        fw.state_maps(ct.tf(lag), lag)
    with pytest.raises(ValueError, match="shape of sys"):
        fw.state_maps(lag, ct.append(lag, lag))


def test_a_band_that_spoils_the_start_of_the_free_response_is_announced():
    flow = 2 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1)
    rod, band = ct.ss(-100 * flow, 100 * np.eye(50, 1), np.eye(50)[[5, 30]], 0), fw.band(0, 30)
    rsys = fw.fwh2red(rod, 6, band)
    assert rsys.C @ fw.state_maps(rod, rsys, band)[1].sum(axis=0) == approx(1, rel=0.15)
    with pytest.warns(fw.ReductionWarning, match="leave Wo out"):
        fw.state_maps(rod, rsys, band, band)
