"""Structures in second order, against their own receptance and their first-order forms."""

import control as ct
import independent
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import structures
from pytest import approx
from reference import assert_same_response, is_stable

import control_fwmor as fw
from control_fwmor.sparse import lu

BAND = fw.bandpass(50, 3000)
POINTS = 1j * np.geomspace(50, 3000, 25)


def misfit(rsys, exact):
    return la.norm(rsys(POINTS) - exact.ravel()) / la.norm(exact)


def chain(n, masses=1.0):
    """Masses between springs in N/m, held at both ends."""
    K = 2e8 * sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="lil")
    return sp.diags_array(np.resize(masses, n) * 1.0), K, np.eye(1, n, n // 3).ravel()


def receptance(M, damping, K, B, Cp, Cv=0):
    M, damping, K = (sp.csc_array(X).toarray() for X in (M, damping, K))
    return np.array([(Cp + s * Cv) @ la.solve(K + s * damping + s * s * M, B) for s in POINTS])


@pytest.mark.parametrize("elements", [10, 100, 1200])
def test_a_clamped_beam_on_any_mesh(elements, monkeypatch):
    beam, sizes, superlu = structures.beam(elements), set(), lu._superlu
    monkeypatch.setattr(lu, "_superlu", lambda M, mesh: sizes.add(M.shape[0]) or superlu(M, mesh))
    rsys, info = fw.fwh2red(fw.second_order(*beam), 10, BAND, BAND, full_output=True)
    assert is_stable(rsys) and info.kept == 0 and max(sizes, default=0) <= len(beam.M)
    assert misfit(rsys, independent.response(structures.beam(100), POINTS)) < 3e-3


@pytest.mark.parametrize("form", ["second", "first"])
@pytest.mark.parametrize(("alpha", "kept"), [(0, 2), (0.5, 1)])
@pytest.mark.parametrize("elements", [60, 500])
def test_a_free_beam_keeps_its_rigid_motion_exactly(elements, alpha, kept, form):
    beam = structures.beam(elements, clamped=False, rayleigh=(alpha, 2e-5))
    model = fw.second_order(*beam) if form == "second" else beam.sparse()
    rsys, info = fw.fwh2red(model, 10, BAND, BAND, full_output=True)
    assert info.kept == kept == np.sum(rsys.poles() == 0) and info.stable
    assert misfit(rsys, independent.response(beam, POINTS)) < 3e-3
    if not alpha:  # a force at the tip of a rigid bar accelerates it by 4 / mass
        assert rsys(1e-3j) * -1e-6 == approx(4 / (7850 * 0.03**2 * 1.5), rel=1e-5)


@pytest.mark.parametrize("n", [30, 300])
@pytest.mark.parametrize("damped", [False, True])
@pytest.mark.parametrize("outputs", ["positions", "velocities"])
def test_a_force_on_a_coordinate_without_mass(n, damped, outputs):
    M, K, force = chain(n, masses=[(25 / n) ** 2, 0, (35 / n) ** 2])
    damping = 1e-5 * K if damped else 5 * M
    C = {"Cp" if outputs == "positions" else "Cv": force}
    model = fw.second_order(M, damping, K, force, **C)
    exact = receptance(M, damping, K, force, C.get("Cp", 0), C.get("Cv", 0))
    assert model(POINTS) == approx(exact)
    if outputs == "velocities" and not damped:
        with pytest.raises(ValueError, match="improper"):
            fw.fwbt(model, 4)
        with pytest.warns(fw.ReductionWarning, match="improper"):
            assert misfit(fw.fwh2red(model, 8, BAND, BAND), exact) < 0.05
        return
    rsys = fw.fwh2red(model, 8, BAND, BAND)
    at_once = {(False, "positions"): 1 / 4e8, (True, "velocities"): 1 / 4e3}
    assert rsys.D.item() == approx(at_once.get((damped, outputs), 0), rel=1e-3, abs=0)
    assert misfit(rsys, exact) < 0.05


def test_lagrange_multipliers():
    M, K, force = chain(200)
    ties = sp.csc_array(np.eye(200)[:, [10, 90]] - np.eye(200)[:, [50, 120]])
    Z, none = la.null_space(ties.T.toarray()), sp.csc_array((2, 2))
    matrices = sp.block_diag([M, none]), sp.block_diag([1e-5 * K, none])
    force2 = np.r_[force, 0, 0]
    model = fw.second_order(*matrices, sp.block_array([[K, ties], [ties.T, None]]), force2, force2)
    exact = receptance(Z.T @ M @ Z, 1e-5 * Z.T @ K @ Z, Z.T @ K @ Z, force @ Z, force @ Z)
    assert misfit(fw.fwh2red(model, 16, BAND, BAND), exact) < 0.02


def test_gyroscopic_forces_and_both_kinds_of_output():
    M, K, force = chain(150)
    damping = 1e-5 * K + 300 * (sp.eye_array(150, k=1) - sp.eye_array(150, k=-1))
    Cp, Cv = np.c_[force, 0 * force].T, 1e-3 * np.eye(2, 150, 20)
    model = fw.second_order(M, damping, K, force, Cp, Cv, D=[0, 1e-7])
    dense = ct.ss(model.A.toarray(), model.B, model.C, model.D)
    assert_same_response(fw.fwbt(model, 8, BAND), fw.fwbt(dense, 8, BAND), 1e-4, POINTS)
    rsys, info = fw.fwbt(model, 8, BAND, full_output=True)
    assert info.W.T @ (model.E @ info.V) == approx(np.eye(8), abs=1e-7)
    assert info.W.T @ (model.A @ info.V) == approx(rsys.A, abs=1e-3)
    order = np.random.default_rng(0).permutation(300)
    A, E = (M[order][:, order] for M in (model.A, model.E))
    shuffled = fw.SparseSystem(A, model.B[order], model.C[:, order], model.D, E)
    rsys, info = fw.fwbt(shuffled, 8, BAND, full_output=True, solver="sparse")
    assert info.W.T @ (E @ info.V) == approx(np.eye(8), abs=1e-7)
    assert info.W.T @ (A @ info.V) == approx(rsys.A, abs=1e-3)


def test_an_undamped_mode_is_kept():
    M, K, force = chain(150)
    matrices = (sp.block_diag([X, [[x]]]) for X, x in ((M, 1), (1e-5 * K, 0), (K, 700.0**2)))
    model = fw.second_order(*matrices, np.r_[force, 0.1], np.r_[force, 0.1])
    rsys, info = fw.fwh2red(model, 8, BAND, full_output=True)
    assert info.kept == 2 and abs(rsys.poles() - 700j).min() < 1e-6


@pytest.mark.parametrize("damping", [None, 0])
def test_without_damping_all_modes_are_kept(damping):
    M, K, force = chain(4)
    model = fw.second_order(M, damping, K, force, force)
    rsys, info = fw.fwbt(model, 8, full_output=True)
    assert info.kept == 8 and rsys(POINTS) == approx(model(POINTS))
    M, K, force = chain(1000)
    with pytest.raises(ValueError, match=r"no damping.*add damping"):
        fw.fwh2red(fw.second_order(M, damping, K, force, force), 8, BAND)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"K": np.eye(2)}, "K must be 3 by 3"),
        ({"damping": 0.02}, "damping must be 3 by 3"),
        ({"M": np.full((3, 3), np.nan)}, "M holds NaN"),
        ({"B": np.ones(6)}, "B must have 3 rows like M"),
        ({"Cp": None}, "give Cp"),
        ({"Cv": np.ones((2, 3))}, "one row per output"),
        ({"M": np.diag([1, 1, 0]), "K": np.diag([1, 1, 0])}, "singular for every s"),
    ],
)
def test_refusals(change, message):
    given = {"M": np.eye(3), "damping": None, "K": np.eye(3), "B": np.ones(3), "Cp": np.ones(3)}
    with pytest.raises(ValueError, match=message):
        fw.second_order(**given | change)


@pytest.mark.parametrize(("output", "r"), [("Cv", 11), ("Ca", 10)])
def test_a_bode_match_of_a_free_chain_is_close_and_gets_no_warning(output, r):
    n, s = 1200, 1j * np.linspace(10, 900, 2000)
    links, end = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1), np.eye(1, n)[0]
    model = fw.second_order(
        0.01 * sp.eye_array(n), None, 1e8 * links.T @ links, end, zeta=0.005, **{output: end}
    )
    angles = np.pi * np.arange(n)[:, None] / (2 * n)  # the modes of the chain are cosines
    rates, shares = 2e5 * np.sin(angles), np.where(angles, 2, 1) * np.cos(angles) ** 2 / (0.01 * n)
    exact = np.sum(shares / (s**2 + 0.01 * rates * s + rates**2), axis=0) * s
    exact *= s if output == "Ca" else 1
    assert abs(fw.fwh2red(model, r, fw.band(10, 900), "relative")(s) / exact - 1).max() < 0.005
