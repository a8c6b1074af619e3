import control as ct
import numpy as np
import problems
import pytest
from pytest import approx
from reference import is_stable, peak, quietly, random_problem, random_system, response

import control_fwmor as fw


@pytest.mark.parametrize(("seed", "dt"), [(0, 0), (1, 0.1), (2, 0)])
def test_below_the_other_methods_and_as_reported(seed, dt):
    sys, Wi, Wo = random_problem(seed, dt)
    rsys, info = fw.fwhinfred(sys, 3, Wi, Wo, full_output=True)
    assert (rsys.nstates, rsys.dt, is_stable(rsys)) == (3, dt, True)
    assert info.error == approx(peak(Wo * (sys - rsys) * Wi), rel=1e-3)
    for other in filter(is_stable, (quietly(f, sys, 3, Wi, Wo) for f in (fw.fwh2red, fw.fwbt))):
        assert info.error < peak(Wo * (sys - other) * Wi)


@pytest.mark.parametrize("shape", [(1, 1), (2, 2)])
def test_one_state_costs_the_last_hankel_value(shape):
    """Glover's theorem."""
    sys = random_system(np.random.default_rng(4), 5, *shape)
    assert peak(sys - fw.fwhinfred(sys, 4)) == approx(ct.hsvd(sys)[-1].real, rel=0.01)


@pytest.mark.parametrize(("r", "share"), [(7, 0.99), (10, 0.72), (12, 0.68)])
def test_a_matched_resonance_does_not_stall_the_descent(data, r, share):
    """The CD player's first peak is over 10,000 times the error."""
    sys = fw.examples.slicot("cdplayer")
    hnamodred = {7: 124.8, 10: 13.98, 12: 7.933}  # Octave's errors
    rsys = quietly(fw.fwhinfred, sys, r)  # order 7 loses the weak channel, and says so
    assert ct.linfnorm(sys - rsys)[0] < share * hnamodred[r]


def test_order_zero_is_the_centre_of_the_nyquist_circle():
    rsys, info = fw.fwhinfred(ct.tf(2, [1, 1]), 0, full_output=True)
    assert (rsys.D.item(), info.error) == approx((1, 1), rel=2e-3)


def test_orders_and_max_error(small):
    sys, Wi, Wo = small
    infos = fw.fwhinfred(sys, range(1, 6), Wi, Wo, full_output=True)[1]
    shares = np.array([info.error for info in infos]) / ct.linfnorm(Wo * sys * Wi)[0]
    assert [info.relative_error for info in infos] == approx(shares, rel=1e-3)
    assert np.all(np.diff(shares) <= 0)
    assert fw.fwhinfred(sys, None, Wi, Wo, max_error=1.03 * shares[3]).nstates == 4


def test_unstable_poles_are_kept():
    stable, growing = random_system(np.random.default_rng(0), 6), ct.ss(0.5, 1, 1, 0)
    rsys, info = fw.fwhinfred(stable + growing, 3, full_output=True)
    assert rsys.poles().real.max() == approx(0.5)
    assert info.error == approx(peak(stable - fw.fwhinfred(stable, 2)), rel=1e-2)


@pytest.mark.parametrize("max_gain", [1, 2])
def test_the_gain_is_held_outside_a_band(max_gain):
    sys = random_system(np.random.default_rng(7), 12)
    rsys, info = fw.fwhinfred(sys, 3, fw.band(1, 2), max_gain=max_gain, full_output=True)
    assert peak(rsys) <= max_gain * ct.linfnorm(sys)[0] * (1 + 1e-6)
    assert info.error == approx(abs(response(sys - rsys, 1j * np.linspace(1, 2, 999))).max(), 1e-3)


def test_a_narrow_peak_is_reported():
    s = ct.tf("s")
    sys = ct.ss(1 / (s + 1) + 1e-7 * s / (s**2 + 1e-5 * s + 7))
    rsys, info = fw.fwhinfred(sys, 1, full_output=True)
    assert info.error == approx(ct.linfnorm(sys - rsys, 1e-10)[0], rel=1e-6)


def test_a_sparse_model_and_its_dense_twin_agree():
    sparse, W = problems.convection_diffusion(12)[0], fw.bandpass(50, 500)
    dense = ct.ss(sparse.A.toarray(), sparse.B, sparse.C, 0)
    rsys, info = fw.fwhinfred(sparse, 3, W, solver="sparse", full_output=True)
    assert info.error == approx(ct.linfnorm((dense - rsys) * W)[0], rel=0.01)
    assert info.error == approx(fw.fwhinfred(dense, 3, W, full_output=True)[1].error, rel=0.02)


def test_by_name(small):
    sys, Wi, Wo = small
    assert np.array_equal(
        ct.modred(sys, 2, method="fwhinfred", Wi=Wi, Wo=Wo).A, fw.fwhinfred(sys, 2, Wi, Wo).A
    )
    K = fw.ncfsyn(sys)[0]
    assert is_stable(ct.feedback(sys, fw.conred(sys, K, 4, method="fwhinfred")))


def test_out_of_time_it_is_still_no_worse_than_truncation():
    sys, band, orders = fw.examples.flexible(12), fw.bandpass(4, 12), range(2, 8)
    with pytest.warns(fw.ReductionWarning):  # of the time, and of the gain of a truncation
        models = fw.fwhinfred(sys, orders, band, maxtime=1e-6)
    for ours, textbook in zip(models, fw.fwbt(sys, orders, band), strict=True):
        errors = [fw.weighted_error(sys, one, band, p="inf") for one in (ours, textbook)]
        assert errors[0] <= errors[1] * (1 + 1e-6)


@pytest.mark.parametrize("r", [2, 3])
def test_the_peak_error_includes_the_edges_of_a_band(r):
    s, omega = ct.tf("s"), np.geomspace(1e-4, 0.05, 20000)
    heater = ct.ss(0.08 / (600 * s + 1) / (45 * s + 1) / (8 * s + 1) * ct.tf(*ct.pade(30, 4)))
    rsys, info = fw.fwhinfred(heater, r, fw.band(1e-4, 0.05), "relative", full_output=True)
    errors = abs(rsys(1j * omega) / heater(1j * omega) - 1)
    assert info.error == approx(errors.max(), rel=1e-4)
    assert errors[-1] <= 1.01 * errors[omega < 0.049].max()


def test_the_measured_peak_may_lie_on_the_edge_of_a_band():
    lag = ct.ss(ct.tf(1, [1, 1]))
    assert fw.weighted_error(lag, 0 * lag, fw.band(2, 3), p="inf") == approx(5**-0.5, rel=1e-9)
