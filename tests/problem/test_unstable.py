"""Integrators and unstable poles are kept exactly, in both time bases."""

import control as ct
import numpy as np
import pytest
from pytest import approx
from reference import POINTS, assert_same_response, rotated

import control_fwmor as fw

RESTS = {
    "integrator": [1, 0],
    "double integrator": [1, 0, 0],
    "triple integrator": [1, 0, 0, 0],
    "undamped": [1, 0, 9],
    "mixed": [1, -0.5, 0],
}


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("kind", RESTS)
def test_the_unstable_part_is_kept(reduce, small, kind, dt):
    parts = (*small, ct.ss(ct.tf(0.1, RESTS[kind])))
    stable, Wi, Wo, rest = (ct.c2d(part, dt) if dt else part for part in parts)
    sys, r = rotated(stable + rest), rest.nstates + 2
    rsys, info = reduce(sys, r, Wi, Wo, full_output=True)
    alone = reduce(stable, 2, Wi, Wo)
    assert (rsys.nstates, rsys.dt, info.kept) == (r, dt, rest.nstates)
    assert_same_response(rsys, alone + rest, 1e-5)
    assert fw.weighted_error(sys, rsys, Wi, Wo) == approx(
        fw.weighted_error(stable, alone, Wi, Wo), rel=1e-4
    )
    with pytest.raises(ValueError, match=f"at least {rest.nstates}"):
        reduce(sys, rest.nstates - 1, Wi, Wo)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_boundary_follows_the_time_scale(small, unit):
    sys = rotated(small[0] + ct.ss(ct.tf(1, [1, 0, 0])) + ct.ss(-1e-3, 1, 1, 0))
    scaled = ct.ss(unit * sys.A, unit * sys.B, sys.C, 0)
    assert fw.fwbt(scaled, 5, full_output=True)[1].kept == 2


def test_a_slow_stable_pole_is_no_integrator():
    assert (
        fw.fwbt(ct.ss(-np.diag([1e-9, 1, 2]), np.ones((3, 1)), np.ones(3), 0), 1, full_output=True)[
            1
        ].kept
        == 0
    )


def test_alpha_moves_the_boundary():
    slow, fast = (
        ct.ss(-0.01, 1, 1e-4, 0),
        ct.ss(-np.diag([1, 2, 5]), np.ones((3, 1)), np.ones(3), 0),
    )
    sys = slow + fast
    rsys = fw.fwbt(sys, 2, alpha=-0.1)
    assert rsys.poles().real.max() == approx(-0.01)
    assert rsys(POINTS) == approx((ct.balred(fast, 1) + slow)(POINTS))
    assert fw.fwbt(ct.c2d(sys, 0.1), 2, alpha=0.99).poles().real.max() == approx(np.exp(-0.001))


def test_a_model_that_is_all_unstable(reduce):
    sys = ct.ss(ct.tf(1, [1, -1, 0]))
    assert_same_response(reduce(sys, 2), sys)


def test_an_earlier_result_serves_as_init(small):
    sys = small[0] + ct.ss(0, 1, 1, 0)
    first = fw.fwitia(sys, 3, *small[1:])
    assert fw.fwitia(sys, 3, *small[1:], init=first, full_output=True)[1].iterations == 1


def test_a_finite_impulse_response(reduce):
    sys = ct.tf(0.7 ** np.arange(12), np.eye(1, 13).ravel(), 1)
    rsys = reduce(sys, 1)
    assert rsys.poles() == approx(0.7, abs=0.01)


def servo():
    """From volts to the angle of a load on a soft shaft."""
    s = ct.tf("s")
    return ct.ss(20 / s / (0.07 * s + 1) / (0.0013 * s + 1) * 1e6 / (s**2 + 70 * s + 1e6))


def maglev():
    s = ct.tf("s")
    return ct.ss(-19.6 / (s**2 - 1960) / (0.005 * s + 1) / (0.0005 * s + 1))


@pytest.mark.parametrize("plant", [servo, maglev])
def test_max_error_of_a_bode_match_counts_the_kept_poles(plant):
    sys, omega = plant(), np.geomspace(1, 2000, 4000)
    rsys, info = fw.fwhinfred(
        sys, Wi=fw.band(1, 2000), Wo="relative", max_error=0.02, full_output=True
    )
    assert abs(rsys(1j * omega) / sys(1j * omega) - 1).max() <= 0.02
    assert info.relative_error == approx(info.error)


def test_a_relative_error_is_not_flattered_by_poles_that_cancel():
    sys, s = servo(), 1j * np.linspace(300, 2000, 20000)
    rsys, info = fw.fwh2red(sys, 3, fw.band(300, 2000), full_output=True)
    measured = np.linalg.norm(rsys(s) - sys(s)) / np.linalg.norm(sys(s))
    assert info.relative_error == approx(measured, rel=1e-3)


def stage(first):
    """One undamped mode at `first` rad/s, eight with 1% of damping, and an amplifier."""
    hertz = 80, 210, 390, 700, 1100, 1900, 2600, 3400
    gains = 0.1, 0.06, 0.08, 0.04, 0.06, 0.02, 0.04, 0.02
    modes = [
        (first, 0, 0.2),
        *((2 * np.pi * f, 0.01, k) for f, k in zip(hertz, gains, strict=True)),
    ]
    parts = [ct.ss(ct.tf(k, [1, 2 * zeta * w, w * w])) for w, zeta, k in modes]
    return ct.parallel(*parts) * ct.ss(-6e3, 6e3, 1, 0)


@pytest.mark.parametrize("first", [50, 1000])
def test_a_bode_match_around_an_undamped_mode(first):
    sys, s = stage(first), 1j * np.linspace(6.01, 2000, 4001)
    rsys, info = fw.fwhinfred(
        sys, Wi=fw.band(6, 2000), Wo="relative", max_error=0.01, full_output=True
    )
    assert abs(rsys(s) / sys(s) - 1).max() <= 0.01 and info.relative_error == approx(info.error)


def test_a_true_relative_error_is_not_called_doubtful():
    sys, omega = stage(0), np.linspace(6, 2000, 8001)
    rsys, info = fw.fwh2red(sys, 8, fw.band(6, 2000), "relative", full_output=True)
    squares = abs(rsys(1j * omega) / sys(1j * omega) - 1) ** 2
    assert info.error == approx(np.sqrt(squares.mean() * (2000 - 6) / np.pi), rel=1e-3)
