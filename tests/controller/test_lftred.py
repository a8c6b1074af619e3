"""The least closed-loop norm, judged on the loop that python-control closes."""

import control as ct
import numpy as np
import pytest
import scipy.optimize
from pytest import approx
from reference import is_stable, loop_norm, random_system

import control_fwmor as fw

s = ct.tf("s")


def mixed_sensitivity(unit=1.0):
    """Skogestad and Postlethwaite's example 2.11. Its controller has a pole near -1e8."""
    P, weights = 200 / (10 * s + 1) / (0.05 * s + 1) ** 2, ((s / 1.5 + 10) / (s + 1e-3), s**0)
    pair = ct.augw(P, *weights), ct.mixsyn(P, *weights)[0]
    return [ct.ss(unit * one.A, unit * one.B, one.C, one.D) for one in pair]


def generalized(seed, dt=0, through=0.0, n=5):
    """An unstable plant with process and sensor noise, and a controller that is far from best."""
    P = random_system(np.random.default_rng(seed), n, 1, 1, dt)
    shift = 0.1 - P.poles().real.max()
    A = P.A * 1.02 / abs(P.poles()).max() if dt else P.A + shift * np.eye(n)
    B, C = np.c_[P.B, np.zeros(n), P.B], np.r_[P.C, np.zeros((1, n)), P.C]
    G = ct.ss(A, B, C, [[0, 0, 0], [0, 0, 1], [0, 1, through]], dt)
    return G, fw.ncfsyn(G[2, 2], factor=1.5, sign=1)[0]


def test_after_mixsyn_nothing_is_lost_and_no_pole_is_uselessly_fast():
    G, K = mixed_sensitivity()
    Kr, info = fw.lftred(G, K, 3, full_output=True)
    assert info.norm_before == approx(loop_norm(G, K), rel=1e-3)
    assert (
        info.norm_after == approx(loop_norm(G, Kr), rel=1e-3) == approx(info.norm_before, rel=5e-3)
    )
    assert abs(Kr.poles()).max() < 1e3 < 1e6 < abs(K.poles()).max()
    assert np.array_equal(fw.lftred(G, K, 3).A, Kr.A)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_the_unit_of_time_does_not_matter(unit):
    G, K = mixed_sensitivity()
    Kr = fw.lftred(*mixed_sensitivity(unit), 2)
    back = ct.ss(Kr.A / unit, Kr.B / unit, Kr.C, Kr.D)
    assert loop_norm(G, back) == approx(loop_norm(G, fw.lftred(G, K, 2)), rel=1e-2)


@pytest.mark.parametrize("p", [2, "inf"])
@pytest.mark.parametrize(("dt", "through"), [(0, 0), (0, 0.4), (0.2, 0), (0.2, 0.4)])
def test_no_general_optimizer_improves_on_the_result(dt, through, p):
    G, K = generalized(1, dt, through)
    K = ct.h2syn(G, 1, 1) if p == 2 and not dt else K
    Kr, info = fw.lftred(G, K, 2, p, full_output=True)
    assert (Kr.nstates, Kr.dt) == (2, dt)
    assert info.norm_after == approx(loop_norm(G, Kr, p), rel=1e-3)

    def norm(x):
        moved = ct.ss(Kr.A, Kr.B, Kr.C * (1 + x[:2]), Kr.D * (1 + x[2]), dt)
        return min(loop_norm(G, moved, p), 1e9)

    simplex = np.r_[np.zeros((1, 3)), 0.02 * np.eye(3)]
    options = {"maxfev": 50, "initial_simplex": simplex}
    found = scipy.optimize.minimize(norm, np.zeros(3), method="Nelder-Mead", options=options)
    assert found.fun > 0.997 * info.norm_after


def test_order_0_is_the_best_gain():
    G = ct.ss(ct.augw(ct.tf(2, [1, 1, -0.5]), ct.tf(1, [1, 2]), ct.tf(0.2, 1)))
    K = fw.ncfsyn(G[2, 1], sign=1)[0]
    best = scipy.optimize.minimize_scalar(
        lambda k: loop_norm(G, ct.ss([], [], [], k)), bounds=(0.26, 3), method="bounded"
    )
    Kr = fw.lftred(G, K, 0)
    assert Kr.nstates == 0 and loop_norm(G, Kr) == approx(best.fun, rel=2e-3)


def test_two_degrees_of_freedom():
    """The controller sees the reference and the output apart, and must match a model response."""
    blocks = [
        ct.tf(4, [1, 0.6, 4], inputs="v", outputs="y"),
        ct.tf(4, [1, 4, 4], inputs="r", outputs="wanted"),
        ct.summing_junction(["u", "d"], "v"),
        ct.summing_junction(["y", "-wanted"], "e"),
        ct.ss([], [], [], [[0.1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0.1]],
              inputs=["u", "r", "y", "n"], outputs=["effort", "seen", "measured"]),
    ]  # fmt: skip
    G = ct.interconnect(
        blocks, inputs=["r", "d", "n", "u"], outputs=["e", "effort", "seen", "measured"]
    )
    K = ct.ss(ct.h2syn(G, 2, 1), inputs=["seen", "measured"], outputs="u")
    Kr = fw.lftred(G, K, 2)
    assert Kr.input_labels == K.input_labels and loop_norm(G, Kr) < loop_norm(G, K)


def test_a_plant_that_needs_an_unstable_controller():
    P = (s - 1) / (s - 2) / (s + 3) * (s + 8) / (s + 10)
    G = ct.augw(P, ct.tf(0.5, [1, 1]), ct.tf(0.1, 1))
    K = fw.ncfsyn(P)[0]
    with pytest.warns(fw.ReductionWarning, match="r=0: no controller .* stabilizes"):
        (static, Kr), infos = fw.lftred(G, K, [0, 2], full_output=True)
    assert [info.closed_loop_stable for info in infos] == [False, True]
    assert infos[0].norm_after == loop_norm(G, static) == np.inf
    assert not is_stable(Kr) and not infos[1].stable and loop_norm(G, Kr) <= loop_norm(G, K)


def test_max_loss_gives_the_least_order():
    G, K = mixed_sensitivity()
    Kr = fw.lftred(G, K, max_loss=0.05)
    lower = fw.lftred(G, K, Kr.nstates - 1)
    assert loop_norm(G, Kr) <= 1.05 * loop_norm(G, K) < loop_norm(G, lower)


def test_maxtime_returns_a_stabilizing_start_with_a_warning():
    G, K = mixed_sensitivity()
    with pytest.warns(fw.ReductionWarning, match="maxtime"):
        Kr, info = fw.lftred(G, K, 3, maxtime=1e-9, full_output=True)
    assert not info.converged and is_stable(G.lft(Kr))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda G, K: (G, -K, 2), "-K does"),
        (lambda G, K: (G, 1e3 * K, 2), "does not stabilize G"),
        (lambda G, K: (G[2, 1], K, 2), "generalized plant"),
        (lambda G, K: (G, ct.append(K, K), 2), "needs more than"),
        (lambda G, K: (G, K, 2, 2), "H2 norm .* infinite"),
        (lambda G, K: (G, K, 2, 1), "p must"),
        (lambda G, K: (G, K), "r or max_loss"),
        (lambda G, K: (G, K, -1), "r must"),
        (lambda G, K: (G, ct.ss(0.5, 1, 1, 0, 0.1), 1), "time base"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        fw.lftred(*change(*mixed_sensitivity()))


def test_an_order_above_what_the_loop_shows_of_the_controller():
    G = generalized(1)[0]
    best = ct.h2syn(G, 1, 1)
    padded = best + ct.ss(-np.diag(np.arange(1.0, 20)), np.ones((19, 1)), np.zeros(19), 0)
    assert loop_norm(G, fw.lftred(G, padded, 22, 2), 2) == approx(loop_norm(G, best, 2), rel=1e-3)
