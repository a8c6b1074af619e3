"""Models with a singular E, against the ordinary models that they were made from."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from pytest import approx
from reference import assert_same_response, quietly

import control_fwmor as fw

BAND = fw.bandpass(0.02, 0.3)
POINTS = 1j * np.geomspace(0.02, 0.3, 9)


def rod(n):
    A = sp.diags_array([1.05, -2.0, 0.95], offsets=[-1, 0, 1], shape=(n, n)).toarray()
    return ct.ss(A, np.eye(n, 2, -2), np.eye(2, n, 5), 0)


def descriptor(n, kind, basis):
    """A model of the rod plus a polynomial, and the rod with that polynomial's constant."""
    G, rng = rod(n), np.random.default_rng(n)
    N = np.zeros((4, 4)) if kind == "index 1" else np.eye(4, k=2)
    B, C = rng.standard_normal((4, 2)), rng.standard_normal((2, 4))
    if kind in ("index 2", "strictly proper"):
        B[2:] = 0
    if kind == "strictly proper":
        C[:, :2] = 0
    E, A = la.block_diag(np.eye(n), N), la.block_diag(G.A, np.eye(4))
    left = right = np.eye(n + 4)
    if basis != "plain":  # each algebraic variable and equation mixes with a few states
        links = np.eye(n + 4)
        links[n:, :8], links[4:9, n:] = rng.uniform(-0.3, 0.3, (4, 8)), basis != "zero rows"
        left, right = (links.T, links) if basis == "zero rows" else (links, links.T)
    if basis == "units":
        left = 10 ** rng.uniform(-6, 6, (n + 4, 1)) * left[rng.permutation(n + 4)]
        right = right * 10 ** rng.uniform(-6, 6, n + 4)
    model = fw.SparseSystem(
        left @ A @ right, left @ np.r_[G.B, B], np.c_[G.C, C] @ right, E=left @ E @ right
    )
    return model, G - ct.ss([], [], [], C @ B), -C @ N @ B


@pytest.mark.parametrize("basis", ["plain", "zero rows", "mixed", "units"])
@pytest.mark.parametrize("kind", ["index 1", "index 2", "strictly proper"])
@pytest.mark.parametrize("n", [20, 200])
def test_it_is_reduced_like_its_ordinary_form(n, kind, basis):
    model, G, _ = descriptor(n, kind, basis)
    rsys, info = fw.fwbt(model, 5, BAND, full_output=True)
    assert rsys.D == approx(G.D, rel=1e-6, abs=0) and info.estimated == (n > 100)
    assert_same_response(rsys, fw.fwbt(G, 5, BAND), 1e-4, POINTS)
    assert info.error == approx(fw.weighted_error(G, rsys, BAND), rel=1e-2)


@pytest.mark.parametrize("kind", ["index 1", "index 2"])
def test_without_weights_the_error_is_finite(kind):
    model, G, _ = descriptor(200, kind, "zero rows")
    rsys, info = fw.fwh2red(model, 4, full_output=True)
    assert info.error == approx(fw.weighted_error(G - G.D, rsys - rsys.D), rel=1e-2)
    assert fw.weighted_error(model, rsys) == approx(info.error, rel=1e-2)


@pytest.mark.parametrize("n", [20, 200])
@pytest.mark.parametrize("basis", ["plain", "mixed"])
def test_an_improper_model(n, basis):
    model, G, slope = descriptor(n, "improper", basis)
    with pytest.warns(fw.ReductionWarning, match="improper") as caught:
        rsys = fw.fwh2red(model, 8, BAND, BAND)
    exact = G(POINTS) + slope[:, :, None] * POINTS
    assert len(caught) == 1 and abs(rsys(POINTS) - exact).max() < 0.02 * abs(exact).max()
    for weight in (None, ct.tf(1, [1, 1])):
        with pytest.raises(ValueError, match=r"improper.*roll off"):
            fw.fwh2red(model, 4, weight)
    with pytest.raises(ValueError, match="improper"):
        fw.fwbt(model, 4, BAND, BAND, solver="dense")


def test_discrete_time():
    model, G, _ = descriptor(200, "index 1", "zero rows")
    step = fw.SparseSystem(model.E + 0.3 * model.A, 0.3 * model.B, model.C, E=model.E, dt=0.3)
    G = ct.ss(np.eye(200) + 0.3 * G.A, 0.3 * G.B, G.C, G.D, 0.3)
    W = fw.bandpass(0.02, 0.3, dt=0.3)
    assert_same_response(fw.fwbt(step, 5, W), fw.fwbt(G, 5, W), 1e-4, POINTS)
    model = descriptor(200, "improper", "plain")[0]
    with pytest.raises(ValueError, match="future inputs"):
        fw.fwbt(fw.SparseSystem(model.A, model.B, model.C, E=model.E, dt=1), 4)


def test_a_flow_against_its_divergence_free_form():
    """Stokes' equations in a ring of cells, with a pressure for each constraint."""
    n, rng = 240, np.random.default_rng(0)
    A, M = 1e-3 * sp.csc_array(rod(n).A), 1e-3 * sp.eye_array(n)
    G = sp.csc_array(np.eye(n)[:, ::3] - np.eye(n)[:, 1::3])
    B, C, Z = rng.standard_normal((n, 1)), np.eye(1, n, 7), la.null_space(G.T.toarray())
    flow = fw.SparseSystem(
        sp.block_array([[A, G], [G.T, None]]),
        np.r_[B, np.zeros((80, 1))],
        np.c_[C, np.zeros((1, 80))],
        E=sp.block_diag([M, sp.csc_array((80, 80))]),
    )
    ordinary = ct.ss(1e3 * Z.T @ A @ Z, 1e3 * Z.T @ B, C @ Z, 0)
    rsys = fw.fwh2red(flow, 3, BAND)
    best = fw.fwh2red(ordinary, 3, BAND, full_output=True)[1].error
    assert not rsys.D.any() and fw.weighted_error(ordinary, rsys, BAND) == approx(best, rel=0.02)


def test_a_circuit_in_si_units():
    """A ladder by modified nodal analysis, driven by a voltage, with floating capacitors."""
    n = 150
    edges = sp.eye_array(n, n - 1) - sp.eye_array(n, n - 1, k=-1)
    floating = sp.csc_array(edges)[:, 1::3]
    G = edges @ edges.T / 50 + 1e-4 * sp.eye_array(n)
    source = sp.csc_array(np.eye(n, 1))
    A = sp.block_array([[-G, source], [-source.T, None]])
    E = sp.block_diag([2e-12 * floating @ floating.T, [[0]]])
    model = fw.SparseSystem(A, np.eye(n + 1, 1, -n), np.eye(1, n + 1, 12), E=E)
    rsys, points = fw.fwh2red(model, 4), 1j * np.geomspace(1e8, 1e15, 15)
    assert rsys(points) == approx(model(points), rel=1e-3)


def test_only_algebraic_equations():
    model = fw.SparseSystem(
        -sp.eye_array(200), np.ones(200), np.ones(200), E=sp.csc_array((200, 200))
    )
    assert quietly(fw.fwbt, model, 2).D == approx(200)


@pytest.mark.parametrize(
    ("A", "E"),
    [
        (np.diag([-1.0, 0]), np.diag([1.0, 0])),
        ([[-1, 0.1, 0.3], [0, 0.1, 0.7], [0, 0.3, 2.1]], np.diag([1.0, 0, 0])),
    ],
)
def test_a_singular_pencil_is_refused(A, E):
    with pytest.raises(ValueError, match="singular for every s"):
        fw.SparseSystem(A, np.ones(len(E)), np.ones(len(E)), E=E)
