"""Designs from nothing, judged on the loop that python-control closes."""

import os
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.optimize
from pytest import approx
from reference import is_stable, loop_norm, random_system

import control_fwmor as fw

s = ct.tf("s")


def four_block(P, effort=1.0, noise=1.0):
    """From a load, sensor noise and u, to the output, the effort and y."""
    P, n = ct.ss(P), ct.ss(P).nstates
    B, C = np.c_[P.B, np.zeros(n), P.B], np.r_[P.C, np.zeros((1, n)), P.C]
    return ct.ss(P.A, B, C, [[0, 0, 0], [0, 0, effort], [0, noise, 0]], P.dt)


def compleib(name):
    if "CONTROL_FWMOR_DATA" not in os.environ:
        pytest.skip("CONTROL_FWMOR_DATA is not set")
    with np.load(Path(os.environ["CONTROL_FWMOR_DATA"], "compleib.npz")) as stored:
        A, B1, B2, C1, C2, D11, D12, D21 = (
            stored[f"{name}_{M}"] for M in ("A", "B1", "B2", "C1", "C2", "D11", "D12", "D21")
        )
    D = np.block([[D11, D12], [D21, np.zeros((len(C2), B2.shape[1]))]])
    return ct.ss(A, np.c_[B1, B2], np.r_[C1, C2], D), len(C2), B2.shape[1]


def test_at_full_order_the_h2_design_is_lqg():
    G = four_block(1 / (s - 1) / (s**2 + 0.2 * s + 4), 0.3, 0.1)
    K = fw.lftsyn(G, 1, 1, p=2)
    assert K.nstates == 3 and loop_norm(G, K, 2) == approx(loop_norm(G, ct.h2syn(G, 1, 1), 2), 1e-3)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_at_full_order_the_margin_is_that_of_loop_shaping(dt):
    """The least norm of the four blocks has a closed form (Glover and McFarlane, 1989)."""
    P = random_system(np.random.default_rng(3), 3, 1, 1, dt)
    P = ct.ss(P.A, 3 * P.B, P.C, 0, dt)
    G = four_block(P)
    G = ct.ss(G.A, G.B, G.C, G.D + np.outer([1, 0, 0], [0, 1, 0]), dt)
    assert loop_norm(G, fw.lftsyn(G, 1, 1)) == approx(fw.ncfsyn(P)[3].gamma_min, rel=5e-3)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_static_gain_is_the_best_of_a_scan(dt):
    P = ct.ss(2 / (s - 0.5) / (s + 3))
    G = four_block(ct.c2d(P, dt) if dt else P, 0.2, 0.2)
    K, info = fw.lftsyn(G, 1, 1, 0, full_output=True)
    best = scipy.optimize.minimize_scalar(
        lambda k: loop_norm(G, ct.ss([], [], [], k)), bounds=(-10, -0.8), method="bounded"
    )
    assert K.dt == dt and info.norm_after == approx(loop_norm(G, K), 1e-3) == approx(best.fun, 2e-3)
    assert info.norm_before is info.margin_before is info.step_change is None
    assert "before" not in repr(info)
    assert np.array_equal(fw.lftsyn(G, 1, 1, 0).D, K.D)


def test_the_units_of_the_loop_do_not_matter():
    G = four_block(1 / s**2 / (0.1 * s + 1), 0.5, 0.5)
    scaled = np.diag([1, 1, 1e-3]) * G * np.diag([1, 1, 1e5])
    expected = loop_norm(G, fw.lftsyn(G, 1, 1, 1))
    assert loop_norm(scaled, fw.lftsyn(scaled, 1, 1, 1)) == approx(expected, rel=1e-2)


@pytest.mark.parametrize(("name", "best"), [("HE1", 0.15404), ("TF2", 5200), ("ROC1", 1.4256)])
def test_singular_plants_get_the_best_known_gain_and_no_huge_one(name, best):
    G, nmeas, ncon = compleib(name)
    K = fw.lftsyn(G, nmeas, ncon, 0)
    assert is_stable(G.lft(K)) and ct.linfnorm(G.lft(K))[0] <= 1.01 * best
    assert abs(K.D).max() < 1e4


def test_a_poor_controller_does_not_cap_lftred():
    G = four_block(1 / (s**2 + 0.1 * s + 1), 0.3, 0.3)
    idle = ct.ss(-np.eye(2), np.ones((2, 1)), np.zeros((1, 2)), 0)
    assert loop_norm(G, fw.lftred(G, idle, 1)) == approx(loop_norm(G, fw.lftsyn(G, 1, 1, 1)), 1e-2)


def test_the_h2_design_cancels_a_feedthrough():
    G = ct.ss(-1, [[1, 1]], [[1], [1]], [[2, 1], [1, 0]])
    K, info = fw.lftsyn(G, 1, 1, 1, 2, full_output=True)
    assert K.D == approx(-2) and info.norm_after < np.inf


def test_no_stabilizing_gain_is_announced():
    with pytest.warns(fw.ReductionWarning, match="r=0: no controller .* stabilizes G"):
        _, info = fw.lftsyn(four_block(1 / s**3), 1, 1, 0, full_output=True)
    assert info.norm_after == np.inf and not info.converged
    info.plot_loop()


def test_maxtime_still_gives_a_stable_loop_at_full_order():
    G = four_block(1 / (s - 1) ** 3)
    with pytest.warns(fw.ReductionWarning, match="maxtime"):
        assert is_stable(G.lft(fw.lftsyn(G, 1, 1, maxtime=0)))


def test_the_signals_have_the_names_of_the_plant():
    G = ct.ss(four_block(1 / (s + 1)), inputs=["d", "n", "valve"], outputs=["z", "e", "level"])
    K = fw.lftsyn(G, 1, 1, 0)
    assert (K.input_labels, K.output_labels) == (["level"], ["valve"])


LAG = four_block(1 / (s + 1))
UNREACHED = ct.ss(np.diag([-1, 2.5]), [[1, 1], [1, 0]], np.ones((2, 2)), 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((UNREACHED, 1, 1), "not stabilizable.*at 2.5"),
        ((ct.ss(UNREACHED.A, UNREACHED.C, UNREACHED.B.T, 0), 1, 1), "not detectable.*at 2.5"),
        ((ct.ss(1 / (s + 1)), 1, 1), "generalized plant"),
        ((LAG, 0, 1), "nmeas must"),
        ((ct.ss(-1, [[1, 1]], [[1], [1]], [[1, 0], [1, 0]]), 1, 1, 1, 2), "H2 norm is infinite"),
        (([LAG, UNREACHED], 1, 1), r"G\[1\] has 2 outputs"),
        (([LAG, ct.c2d(LAG, 0.1)], 1, 1), "time base"),
        (([], 1, 1), "list of 0 plants"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        fw.lftsyn(*arguments)


def test_several_plants_get_the_best_gain_of_a_scan():
    plants = [four_block(k / (s + 1) ** 3, 0.1, 0.1) for k in (1, 3, 0.5)]
    K, info = fw.lftsyn(plants, 1, 1, 0, full_output=True)
    best = scipy.optimize.minimize_scalar(
        lambda k: max(loop_norm(G, ct.ss([], [], [], k)) for G in plants), bounds=(-2.5, 0)
    )
    each = [loop_norm(G, K) for G in plants]
    assert max(each) == approx(best.fun, 2e-3) == approx(info.norm_after, 1e-3)
    assert [one.norm_after for one in info.plants] == approx(each, 1e-3)
    assert info.worst_plant == np.argmax(each) and f"(plant {info.worst_plant})" in repr(info)
    assert info.margin_after == approx(fw.ncfmargin([G[2, 2] for G in plants], K, 1))
    assert len(info.plot_loop().lines[1, 0]) == 3


def test_lftred_stabilizes_a_plant_that_the_full_controller_does_not():
    plants = [four_block(k / (s + 1) ** 3, 0.05, 0.05) for k in (1, 12)]
    K = fw.lftsyn(plants[0], 1, 1)
    Kr, info = fw.lftred(plants, K, 1, full_output=True)
    assert info.norm_before == loop_norm(plants[1], K) == np.inf
    assert info.norm_after == approx(max(loop_norm(G, Kr) for G in plants), 1e-3)
    assert info.norm_after < np.inf
    with pytest.raises(ValueError, match=r"infinite for G\[1\]"):
        fw.lftred(plants, K, max_loss=0.1)


def test_conred_keeps_the_loop_with_every_plant():
    plants = [ct.ss(k / (lag * s + 1) ** 3) for k, lag in [(1, 1), (1.8, 0.7), (0.6, 1.4)]]
    K = 0.3 * (s + 1) ** 3 / s / (0.2 * s + 1) ** 2
    Kr, info = fw.conred(plants, K, 2, full_output=True)
    times = np.linspace(0, 80, 4000)
    changes = [
        abs(ct.step_response(ct.feedback(P * K) - ct.feedback(P * Kr), times).outputs).max()
        for P in plants
    ]
    assert [one.step_change for one in info.plants] == approx(np.array(changes), rel=0.03)
    assert all(fw.ncfmargin(P, Kr) >= 0.7 * fw.ncfmargin(P, K) for P in plants)
    alone = fw.conred(plants[0], K, 2)
    gap = ct.feedback(plants[1] * K) - ct.feedback(plants[1] * alone)
    assert max(changes) < abs(ct.step_response(gap, times).outputs).max()
    with pytest.raises(ValueError, match=r"does not stabilize P\[1\]"):
        fw.conred([plants[0], 100 * plants[0]], K, 2)


def test_channels_in_units_far_apart():
    P = random_system(np.random.default_rng(0), 4, 2, 2)
    G = ct.ss(
        ct.augw(P, ct.append(*[ct.ss((s / 2 + 1) / (s + 0.01))] * 2), ct.ss([], [], [], np.eye(2)))
    )
    scaled = np.diag([1, 1, 1, 1, 1e5, 1e-3]) * G * np.diag([1, 1, 1e-3, 1e3])
    one, other = (fw.lftsyn(plant, 2, 2, full_output=True)[1].norm_after for plant in (G, scaled))
    assert other == approx(one, rel=0.01)


def test_a_stage_in_newtons_gets_the_gain_that_it_needs():
    def design(newtons):
        P = newtons / (50 * s**2 + 200 * s + 2e4)
        G = ct.augw(P, (s / 2 + 300) / (s + 0.3), ct.tf(1e-9 * newtons, 1))
        return fw.lftsyn(G, 1, 1, 2, full_output=True)[1].norm_after

    assert design(1) == approx(design(1e6), rel=0.01)


def test_a_plant_whose_best_controller_has_a_huge_gain_is_stabilized():
    G, nmeas, ncon = compleib("NN3")
    assert is_stable(G.lft(fw.lftsyn(G, nmeas, ncon, 2)))


def test_a_poor_controller_does_not_cap_lftred_on_a_large_plant():
    rates = np.geomspace(0.1, 100, 110)
    G = four_block(ct.ss(-np.diag(rates), rates[:, None], np.ones((1, 110)) / 20, 0), 0.3, 0.3)
    idle = ct.ss(-np.eye(3), np.ones((3, 1)), np.zeros((1, 3)), 0)
    info = fw.lftred(G, idle, 3, 2, full_output=True)[1]
    assert info.norm_after == approx(
        fw.lftred(G, ct.h2syn(G, 1, 1), 3, 2, full_output=True)[1].norm_after, 0.01
    )
