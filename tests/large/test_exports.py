"""Matrices as finite-element programs export them, against the clean matrices and their modes."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import structures
from pytest import approx

import control_fwmor as fw
from control_fwmor.large import surrogate
from control_fwmor.sparse import lu

TOP = 8000.0
OMEGA = np.linspace(80, TOP, 800)
BAND = fw.band(80, TOP)


def misfit(rsys, exact, omega=OMEGA):
    values = rsys(1j * omega, squeeze=False).transpose(2, 0, 1)
    return la.norm(values - exact) / la.norm(exact)


def sum_modes(M, K, B, zeta, rigid=0, count=None):
    """The receptance of all modes, or of the first `count` with a static correction."""
    inverses, shapes = la.eigh(M.toarray(), (K + 1e6 * M).toarray())
    keep = np.flatnonzero(inverses > 1e-14 * inverses[-1])[::-1]
    squares, ports = 1 / inverses[keep] - 1e6, (shapes[:, keep] / inverses[keep] ** 0.5).T @ B
    squares[:rigid] = 0
    s, rates = 1j * OMEGA[:, None], np.sqrt(squares)
    ratios = zeta(np.maximum(rates, 1)) if callable(zeta) else zeta
    gains = 1 / (squares + 2 * ratios * rates * s + s**2)
    if count:
        gains[:, count:] = 1 / squares[count:]
    return (ports.T * gains[:, None]) @ ports


def solve(terms, B, C, omega):
    dense = [sp.csc_array(term).toarray() for term in terms]
    pencils = (sum((1j * w) ** k * term for k, term in enumerate(dense)) for w in omega)
    return np.array([C @ la.solve(Z, B) for Z in pencils])


def printed(M, digits):
    M = sp.csc_array(M, copy=True)
    M.data = np.array([float(f"{x:.{digits - 1}e}") for x in M.data])
    return M


def at_the_tip(M):
    return np.eye(M.shape[0])[:, -2:]


@pytest.fixture(scope="module")
def cantilever():
    M, K = structures.block((12, 2, 2), (0.6, 0.06, 0.04))
    return M, K, at_the_tip(M)


@pytest.fixture(scope="module")
def free_bar():
    M, K = structures.block((12, 2, 2), (0.6, 0.06, 0.04), clamped=False)
    return M, K, at_the_tip(M)


@pytest.mark.parametrize(("digits", "unit"), [(14, 1), (12, 1), (10, 1), (12, np.pi)])
def test_a_printed_free_body_has_exact_rigid_modes(free_bar, digits, unit):
    M, K, B = free_bar
    m, k = (unit * printed(X / unit, digits) for X in (M, K))
    rsys = fw.fwh2red(fw.second_order(m, None, k, B, B.T, zeta=0.01), 14, BAND)
    assert np.sum(rsys.poles() == 0) == 4 and rsys.poles().real.max() == 0
    assert misfit(rsys, sum_modes(M, K, B, 0.01, rigid=6)) < 1e-3


@pytest.mark.parametrize("kind", ["rows", "rows and columns", "penalty", "small penalty"])
@pytest.mark.parametrize("modal", [True, False])
def test_boundary_conditions_left_in_the_matrices(cantilever, free_bar, kind, modal):
    M, K, B = free_bar
    fixed = sp.diags_array(1.0 * (np.arange(len(B)) < len(B) - len(cantilever[2])))
    rest = sp.eye_array(len(B)) - fixed
    M, K = {
        "rows": (rest @ M, rest @ K + fixed),
        "rows and columns": (rest @ M @ rest + fixed, rest @ K @ rest + fixed),
        "penalty": (M, K + 1e30 * fixed),
        "small penalty": (M, K + 1e18 * fixed),
    }[kind]
    damping, zeta = (None, 0.01) if modal else (4e-6 * K, None)
    rsys = fw.fwh2red(fw.second_order(M, damping, K, B, B.T, zeta=zeta), 14, BAND)
    assert misfit(rsys, sum_modes(*cantilever, zeta or (lambda omega: 2e-6 * omega))) < 1e-3


def test_boundary_conditions_in_the_stiffness_alone(free_bar):
    M, K, B = free_bar
    fixed = sp.diags_array(1.0 * (np.arange(len(B)) < 27))
    K = K - fixed @ K + fixed
    with pytest.warns(fw.ReductionWarning, match="27 rows of K .* to M too"):
        fw.second_order(M, 1e-6 * K, K, B, B.T)
    with pytest.warns(fw.ReductionWarning, match="27 rows of A .* to E too"):
        fw.SparseSystem(-K, B, B.T, E=M)


def test_a_temperature_that_is_set_through_a_penalty():
    n, omega = 200, np.linspace(1e-3, 0.3, 30)
    links = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
    K, E = 4e5 * links.T @ links, 1200 * sp.eye_array(n)
    end, C = np.eye(n, 1), np.eye(1, n, 120)
    held = sp.diags_array(end.ravel())
    rod = fw.SparseSystem(-K - 1e30 * held, 1e30 * end, C, E=E)
    inner = np.s_[1:, 1:]
    exact = solve([K.toarray()[inner], E.toarray()[inner]], -K.toarray()[1:, :1], C[:, 1:], omega)
    assert misfit(fw.fwh2red(rod, 6, fw.band(0, 0.3)), exact, omega) < 1e-3


@pytest.mark.parametrize("air", [1e-2, 1e-8])
def test_the_null_space_of_a_curl_is_left_out(air):
    k, omega = 13, np.linspace(10, 1e5, 30)
    step, eye = sp.eye_array(k, k - 1) - sp.eye_array(k, k - 1, k=-1), sp.eye_array(k)
    curl = 100 * sp.hstack([sp.kron(step, eye), -sp.kron(eye, step)])
    edges, cells = (abs(np.linspace(-1, 1, count)) < 0.5 for count in (k - 1, k))
    copper = np.r_[np.kron(edges, cells), np.kron(cells, edges)]
    coil = abs(np.linspace(-1, 1, k)) < 0.8
    K, E = curl.T @ curl / (4e-7 * np.pi), sp.diags_array(np.where(copper, 5.8e7, air))
    B = curl.T @ np.kron(coil, coil)[:, None].astype(float)
    rsys, info = fw.fwh2red(fw.SparseSystem(-K, B, B.T, E=E), 4, fw.band(10, 1e5), full_output=True)
    gauged = E + sp.diags_array(1e-2 * ~copper)
    assert info.kept == 0 and misfit(rsys, solve([K, gauged], B, B.T, omega), omega) < 1e-4


@pytest.mark.parametrize("zeta", [0.01, lambda omega: 0.004 + 2e-6 * omega])
def test_modal_damping_beats_modal_truncation(cantilever, zeta):
    M, K, B = cantilever
    model, exact = fw.second_order(M, None, K, B, B.T, zeta=zeta), sum_modes(M, K, B, zeta)
    assert model(1j * OMEGA[::100]).transpose(2, 0, 1) == approx(exact[::100], rel=1e-5, abs=1e-14)
    truncated = la.norm(sum_modes(M, K, B, zeta, count=6) - exact) / la.norm(exact)
    assert misfit(fw.fwh2red(model, 12, BAND, feedthrough="optimal"), exact) < truncated


def test_modal_damping_adds_to_a_damping_matrix(cantilever):
    M, K, B = cantilever
    rsys = fw.fwh2red(fw.second_order(M, 4e-6 * K, K, B, B.T, zeta=0.01), 14, BAND)
    assert misfit(rsys, sum_modes(M, K, B, lambda omega: 0.01 + 2e-6 * omega)) < 1e-3


def test_accelerometers(cantilever):
    M, K, B = cantilever
    model = fw.second_order(M, None, K, B, Ca=B.T, zeta=0.01)
    exact = -(OMEGA[:, None, None] ** 2) * sum_modes(M, K, B, 0.01)
    rsys, info = fw.fwh2red(model, 16, BAND, full_output=True)
    assert misfit(rsys, exact) < 1e-3
    assert info.iterations < 200  # its spare states could keep a polish crawling for a thousand

    # The gain of the mesh's fastest modes is no excuse for a false resonance above the band.
    omega = np.geomspace(TOP, 1000 * TOP, 5000)
    gains = np.linalg.norm(rsys(1j * omega), 2, axis=(0, 1))
    assert gains.max() < 4 * np.linalg.norm(exact, 2, axis=(1, 2)).max()


def test_the_check_of_each_order_leaves_the_basis_as_it_was(cantilever, monkeypatch):
    M, K, B = cantilever
    sizes, refine = [], surrogate.refine
    monkeypatch.setattr(
        surrogate, "refine", lambda space, *rest: sizes.append(space.size) or refine(space, *rest)
    )
    fw.fwh2red(fw.second_order(M, None, K, B, B.T, zeta=0.01), [6, 8, 10], BAND)
    assert len(sizes) >= 3 and len(set(sizes)) == 1


def test_a_filter_is_too_soft_for_an_accelerometer():
    M, K = structures.block((6, 2, 1), (0.6, 0.06, 0.04))
    B = at_the_tip(M)[:, 1:]
    with pytest.warns(fw.ReductionWarning, match="above the passband"):
        fw.fwh2red(fw.second_order(M, None, K, B, Ca=B.T, zeta=0.01), 6, fw.bandpass(80, TOP))


def test_a_solid_takes_one_real_factorization(monkeypatch):
    M, K = structures.block((20, 4, 3), (0.6, 0.06, 0.04))
    B, kinds, begin = at_the_tip(M), [], lu.Factorization.__init__

    def record(self, matrix, *others):
        kinds.append(matrix.dtype.kind)
        begin(self, matrix, *others)

    model = fw.second_order(M, None, K, B, B.T, zeta=0.01)
    monkeypatch.setattr(lu.Factorization, "__init__", record)
    rsys = fw.fwh2red(model, 14, BAND)
    assert kinds == ["f"]
    assert misfit(rsys, sum_modes(M, K, B, 0.01)) < 1e-3


def test_digits_that_are_too_few_for_a_slender_bar():
    M, K = structures.block((30, 1, 1), (3.0, 0.011, 0.007))
    B, band = at_the_tip(M), fw.band(1, 300)
    fw.fwh2red(fw.second_order(M, None, printed(K, 14), B, B.T, zeta=0.01), 8, band)
    with pytest.warns(fw.ReductionWarning, match="printed with 7 digits"):
        fw.fwh2red(fw.second_order(M, None, printed(K, 7), B, B.T, zeta=0.01), 8, band)


def test_what_an_engineer_may_get_wrong(cantilever):
    M, K, B = cantilever
    with pytest.raises(ValueError, match="zeta"):
        fw.fwh2red(fw.second_order(M, None, K, B, B.T), 6, BAND)
    with pytest.raises(ValueError, match="zeta"):
        fw.second_order(M, 0.01, K, B, B.T)
    with pytest.warns(fw.ReductionWarning, match="percentage"):
        fw.second_order(M, None, K, B, B.T, zeta=2)
    with pytest.warns(fw.ReductionWarning, match="must return ratios"):
        fw.fwh2red(fw.second_order(M, None, K, B, B.T, zeta=lambda omega: 2), 2, BAND)
    with pytest.raises(ValueError, match="pass -K"):
        fw.second_order(M, None, -K, B, B.T, zeta=0.01)
    with pytest.raises(ValueError, match="negative"):
        fw.second_order(M, None, K, B, B.T, zeta=lambda omega: 0.02 - 1e-5 * omega)(100j)
    with pytest.raises((ValueError, fw.ReductionWarning), match="triangle"):
        fw.second_order(sp.triu(M), 1e-6 * sp.triu(K), sp.triu(K), B, B.T)
