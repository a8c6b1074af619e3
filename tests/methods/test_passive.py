"""Passive reductions, judged on dense samples and in loops with passive loads."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from reference import is_stable, least_real_part, mobility

import control_fwmor as fw
from control_fwmor.lti.passivity import Passivity
from control_fwmor.lti.system import System

BAND = fw.band(10, 40)


def error(sys, rsys, weight=BAND, p=2):
    return fw.weighted_error(sys, rsys, weight, p=p)


@pytest.mark.parametrize(("ports", "r"), [(1, 5), (2, 1), (2, 8), (3, 6)])
def test_a_mobility_stays_passive_at_little_cost(ports, r):
    sys = mobility(1, ports)
    rsys = fw.fwh2red(sys, r, BAND, passive=True)
    assert least_real_part(rsys) >= -1e-10 and not rsys.D.any()
    assert error(sys, rsys) <= 1.1 * error(sys, fw.fwh2red(sys, r, BAND))


def test_the_least_peak():
    sys = mobility(0, 2)
    free, rsys = (fw.fwhinfred(sys, 6, BAND, passive=kind) for kind in (False, True))
    assert least_real_part(free) < -1e-3 and least_real_part(rsys) >= -1e-10
    assert error(sys, rsys, p="inf") <= 1.1 * error(sys, free, p="inf")


@pytest.mark.parametrize("method", [fw.fwh2red, fw.fwhinfred])
def test_discrete_time(method):
    sys = ct.c2d(mobility(2, 2), 0.02, "tustin")
    rsys, info = method(sys, 4, BAND, passive=True, full_output=True)
    assert rsys.dt == 0.02 and least_real_part(rsys) >= -1e-10 and info.relative_error < 0.8


def test_scattering_parameters_whose_gain_is_1_at_both_ends():
    eye = ct.ss([], [], [], np.eye(2))
    sys = 2 * ct.feedback(eye, mobility(3, 2)) - eye
    free, rsys = (fw.fwh2red(sys, 8, BAND, passive=kind) for kind in (False, "scattering"))
    assert ct.linfnorm(rsys, 1e-12)[0] <= 1 + 1e-9 < ct.linfnorm(free)[0]
    assert error(sys, rsys) <= 1.5 * error(sys, free)


@pytest.mark.parametrize("ports", [1, 2])
def test_a_dc_gain_on_the_edge_of_passivity(ports):
    sys = mobility(0, ports)
    rsys = fw.fwh2red(sys, 8, BAND, passive=True, match_dc=True)
    assert least_real_part(rsys) >= -1e-10 and abs(rsys.dcgain()).max() < 1e-9
    assert error(sys, rsys) <= 1.5 * error(sys, fw.fwh2red(sys, 8, BAND, match_dc=True))


def test_ports_in_unlike_units():
    sys, scales = mobility(1, 2), np.diag([1e-4, 1e2])
    undo = np.linalg.inv(scales)
    rsys = fw.fwh2red(scales * sys * scales, 6, BAND * undo, undo, passive=True)
    assert least_real_part(undo * rsys * undo) >= -1e-9
    expected = error(sys, fw.fwh2red(sys, 6, BAND, passive=True))
    assert error(sys, undo * rsys * undo) == approx(expected, rel=0.05)


@pytest.mark.parametrize("dt", [0, 0.02])
def test_a_free_body_keeps_its_integrator(dt):
    sys = mobility(4, 1) + ct.ss(0, 1, 0.5, 0)
    rsys = fw.fwh2red(ct.c2d(sys, dt, "tustin") if dt else sys, 5, BAND, passive=True)
    assert least_real_part(rsys, lowest=1e-3) >= -1e-9


def test_a_sparse_structure():
    n = 600
    K = 1e6 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    force = np.eye(n)[:, [50, 333]]
    sys = fw.second_order(sp.eye_array(n), None, K, force, Cv=force.T, zeta=0.01)
    rsys, info = fw.fwh2red(sys, 12, fw.band(3, 30), passive=True, full_output=True)
    assert least_real_part(rsys) >= -1e-10 and info.relative_error < 0.1


def test_an_active_model_is_described_and_made_passive_at_its_own_order():
    sys = ct.ss(ct.tf([1, -0.1], [1, 1, 4]) + 0.01)
    with pytest.warns(fw.ReductionWarning, match=r"not passive: at .* real part .* is -0\.015,"):
        rsys = fw.fwh2red(sys, 2, passive=True)
    assert least_real_part(rsys) >= -1e-10 and error(sys, rsys, None) < 0.05


def test_a_negative_feedthrough_and_an_unstable_pole_are_announced():
    with pytest.warns(fw.ReductionWarning, match="not passive: at"):
        rsys = fw.fwh2red(mobility(0, 1) - 0.01, 4, passive=True)
    assert least_real_part(rsys) >= -1e-10
    with pytest.warns(fw.ReductionWarning, match="not passive, and nor is the result"):
        fw.fwh2red(mobility(0, 1) + ct.ss(1, 1, 1, 0), 5, passive=True)


def test_any_passive_load_is_safe():
    rsys = fw.fwh2red(mobility(0, 1), 4, BAND, passive=True)
    for w in np.geomspace(0.1, 1e3, 40):
        for size in (0.1, 10, 1e3):
            assert is_stable(ct.feedback(rsys, ct.tf([size * w, 0], [1, 1e-4 * w, w**2])))


def test_the_certificate_sees_a_dip_that_no_pole_is_near():
    """Re G is ((w^2 - 49)^2 - depth) over a positive denominator."""

    def make(depth):
        A, B, C, D = ct.ssdata(ct.ss(ct.tf([1, 0, 49], np.poly([-1, -2]))))
        P = ct.lyap(A.T, C.T @ C)
        return System(A, B, B.T @ P + D.T @ C, (D.T @ D - depth) / 2, False)

    assert Passivity(False).holds(make(0)) and not Passivity(False).holds(make(1e-6))


@pytest.mark.parametrize(
    ("sys", "options", "message"),
    [
        (mobility(0, 2)[0, :], {"passive": True}, "square"),
        (mobility(0, 1), {"passive": "yes"}, "passive must be"),
        (mobility(0, 1), {"passive": True, "refine": False}, "refine=True"),
        (mobility(0, 1) - ct.ss(-1, 1, 1, 0), {"passive": True, "match_dc": True}, "DC gain"),
    ],
)
def test_bad_input(sys, options, message):
    with pytest.raises(ValueError, match=message):
        fw.fwh2red(sys, 4, **options)
