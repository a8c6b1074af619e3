"""The guarantees and options of the default fwh2red."""

import shutil
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from pymor.models.iosys import LTIModel
from pymor.reductors.h2 import IRKAReductor
from pytest import approx
from reference import assert_same_response, h2_error, is_stable, quietly, random_problem

import control_fwmor as fw

seeds, time_bases = st.integers(0, 10**6), st.sampled_from([0, 0.2])


@given(seeds, time_bases, st.integers(1, 6))
def test_stable_stationary_repeatable_and_no_worse_than_its_rivals(seed, dt, r):
    sys, Wi, Wo = random_problem(seed, dt)
    rsys, info = fw.fwh2red(sys, r, Wi, Wo, full_output=True)
    assert rsys.nstates == r and is_stable(rsys)
    assert info.error == approx(h2_error(sys, rsys, Wi, Wo), rel=1e-6)
    assert info.active_bounds or fw.optimality(sys, rsys, Wi, Wo).stationarity < 1e-3
    assert np.array_equal(fw.fwh2red(sys, r, Wi, Wo).A, rsys.A)
    for baseline in (
        quietly(fw.fwbt, sys, r, Wi, Wo),
        quietly(fw.fwh2red, sys, r, Wi, Wo, refine=False),
    ):
        assert info.error <= fw.weighted_error(sys, baseline, Wi, Wo) * (1 + 1e-7)


@given(seeds, time_bases, st.lists(st.integers(0, 8), min_size=2, max_size=5))
def test_the_error_never_rises_with_the_order(seed, dt, orders):
    sys, Wi, Wo = random_problem(seed, dt)
    systems, infos = fw.fwh2red(sys, orders, Wi, Wo, full_output=True)
    assert [rsys.nstates for rsys in systems] == orders
    errors = np.array([info.error for info in infos])[np.argsort(orders)]
    assert np.all(errors[1:] <= errors[:-1] * (1 + 1e-7))


@pytest.mark.parametrize(("r", "best_known"), [(5, 0.16521), (10, 0.068461), (12, 0.051998)])
def test_beam(beam, r, best_known):
    sys, Wi, Wo = beam
    assert fw.fwh2red(sys, r, Wi, Wo, full_output=True)[1].error <= best_known


def test_order_one_against_a_scan_of_the_pole(small):
    sys, Wi, Wo = small

    def least(log_rate):
        """The squared error is a parabola in the residue."""
        lag = ct.ss(-np.exp(log_rate), 1, 0.1, 0)
        low, middle, high = (fw.weighted_error(sys, k * lag, Wi, Wo) ** 2 for k in (-1, 0, 1))
        return np.sqrt(middle - (high - low) ** 2 / (8 * (high + low - 2 * middle)))

    best = scipy.optimize.brute(
        lambda x: least(x[0]), [(-8, 5)], Ns=40, finish=None, full_output=True
    )[1]
    assert fw.fwh2red(sys, 1, Wi, Wo, full_output=True)[1].error <= best * (1 + 1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["beam", "building", "cdplayer", "iss"])
def test_without_weights_it_is_no_worse_than_irka(data, name):
    sys = fw.examples.slicot(name)
    rom = IRKAReductor(LTIModel.from_matrices(sys.A, sys.B, sys.C)).reduce(6)
    A, B, C, _, E = rom.to_matrices()
    theirs = fw.weighted_error(sys, fw.SparseSystem(A, B, C, E=E))
    assert fw.fwh2red(sys, 6, full_output=True)[1].error <= theirs * (1 + 1e-7) < np.inf


def test_a_repeated_pole_is_recovered():
    triple = ct.ss(ct.tf(1, np.poly([-1] * 3)))
    rsys = fw.fwh2red(triple + ct.ss(-40, 1, 1e-7, 0), 3, fw.lowpass(3))
    assert_same_response(rsys, triple, rel=1e-7)


@pytest.mark.parametrize("r", [3, 6])
def test_a_chain_of_lags_close_to_a_delay(r):
    n, W = 40, fw.lowpass(5)
    sys = ct.ss(n * (np.eye(n, k=-1) - np.eye(n)), n * np.eye(n, 1), np.eye(1, n, n - 1), 0)
    rsys, info = fw.fwh2red(sys, r, W, full_output=True)
    assert info.error == approx(h2_error(sys, rsys, W), rel=1e-6)
    assert fw.optimality(sys, rsys, W).stationarity < 1e-3
    assert info.error < fw.weighted_error(sys, fw.fwbt(sys, r, W), W)


def test_poles_far_above_the_band():
    sys, W = (
        ct.ss(-np.diag([1e3, 3e3, 1e4, 5e4]), np.ones((4, 1)), [1, -4, 9, 2], 0),
        fw.bandpass(1, 3),
    )
    info = fw.fwh2red(sys, 1, W, W, full_output=True)[1]
    assert info.relative_error < 1e-5
    assert info.error <= fw.weighted_error(sys, quietly(fw.fwbt, sys, 1, W, W), W, W)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_margin(small, dt):
    sys, Wi, Wo = (ct.c2d(part, dt) if dt else part for part in small)
    rsys, info = fw.fwh2red(sys, 3, Wi, Wo, margin=0.5, full_output=True)
    rates = -np.log(abs(rsys.poles())) / dt if dt else -rsys.poles().real
    assert 0.5 <= rates.min() < 0.501
    assert "margin" in info.active_bounds and "margin" in str(info)


def test_a_pole_that_imitates_feedthrough_is_bounded_and_reported():
    W = fw.bandpass(0.01, 0.03)
    rsys, info = fw.fwh2red(ct.tf([3, 1], np.poly([-10, -10])), 1, W, full_output=True)
    assert info.active_bounds == ("speed",)
    assert abs(rsys.poles()).max() <= 100 * 10


@pytest.mark.parametrize("dt", [0, 0.2])
def test_optimal_feedthrough(dt):
    sys, Wi, Wo = random_problem(21, dt)
    Wi = Wi if dt else ct.ss(Wi.A, Wi.B, Wi.C, 0 * Wi.D)
    for r in (0, 2):
        kept = fw.fwh2red(sys, r, Wi, Wo)
        free, info = fw.fwh2red(sys, r, Wi, Wo, feedthrough="optimal", full_output=True)
        assert np.array_equal(kept.D, sys.D)
        assert info.error < fw.weighted_error(sys, kept, Wi, Wo)
        for nudge in (1e-3, -1e-3):
            moved = ct.ss(free.A, free.B, free.C, free.D + nudge, dt)
            assert fw.weighted_error(sys, moved, Wi, Wo) > info.error


def test_optimal_feedthrough_needs_a_weight_that_rolls_off(small):
    with pytest.raises(ValueError, match="strictly proper"):
        fw.fwh2red(small[0], 2, fw.highpass(1), feedthrough="optimal")


def test_maxtime_gives_a_stable_model_where_the_starts_are_not(beam):
    sys, Wi, Wo = beam
    with pytest.warns(fw.ReductionWarning, match="maxtime"):
        systems, infos = fw.fwh2red(sys, [8, 11], Wi, Wo, maxtime=0, full_output=True)
    assert [rsys.nstates for rsys in systems] == [8, 11] and all(map(is_stable, systems))
    assert not infos[0].converged and infos[1].error <= infos[0].error


def test_progress_appears_only_when_asked(small, capsys):
    fw.fwh2red(small[0], 2)
    assert capsys.readouterr() == ("", "")
    fw.fwh2red(small[0], 2, progress=True)
    assert "fwh2red" in capsys.readouterr().err


def test_a_band_on_one_side_does_as_well_as_truncation_with_it_on_both(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[2] / "notebooks" / "bracket.tar.xz", tmp_path)
    bracket = fw.load(tmp_path, forces=(737, 3), sensors=(737, 3), zeta=0.01)
    band = fw.band(2000, 4000, Hz=True)
    ours, textbook = fw.fwh2red(bracket, 12, band), fw.fwbt(bracket, 12, band, band)
    assert fw.weighted_error(bracket, ours, band) < fw.weighted_error(bracket, textbook, band)
