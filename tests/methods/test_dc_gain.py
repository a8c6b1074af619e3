import control as ct
import numpy as np
import problems
import pytest
from pytest import approx
from reference import h2_error, is_stable, peak, quietly, random_problem, random_system

import control_fwmor as fw


@pytest.mark.parametrize(("seed", "dt"), [(0, 0), (1, 0.1)])
@pytest.mark.parametrize("method", ["fwh2red", "fwhinfred", "fwbt"])
def test_it_is_kept(method, seed, dt):
    sys, Wi, Wo = random_problem(seed, dt)
    rsys = ct.modred(sys, 4, method=method, Wi=Wi, Wo=Wo, match_dc=True)
    assert np.ravel(rsys.dcgain()) == approx(np.ravel(sys.dcgain()), rel=1e-8)
    assert is_stable(rsys)
    assert method != "fwh2red" or np.array_equal(rsys.D, sys.D)


def test_a_scan_finds_no_better_pole():
    """With D and the DC gain fixed, a model of order 1 has one free number."""
    sys = ct.ss(-np.diag([1.0, 4, 20]), [[1], [5], [-9]], np.ones((1, 3)), 0)
    rivals = [ct.ss(-a, a, sys.dcgain(), 0) for a in np.geomspace(0.1, 100, 400)]
    best = min(ct.norm(sys - one, 2) for one in rivals)
    assert h2_error(sys, fw.fwh2red(sys, 1, match_dc=True)) == approx(best, rel=1e-3)


@pytest.mark.parametrize("method", ["fwh2red", "fwhinfred"])
def test_outside_the_band_and_under_the_ceiling(method):
    sys = random_system(np.random.default_rng(7), 12, 2, 2)
    rsys = getattr(fw, method)(sys, 5, fw.band(2, 4), match_dc=True, max_gain=1.2)
    assert rsys.dcgain() == approx(sys.dcgain(), rel=1e-8)
    assert peak(rsys) <= 1.2 * ct.linfnorm(sys)[0] * (1 + 1e-6)


def test_a_zero_dc_gain_stays_zero():
    sys = random_system(np.random.default_rng(1), 8) * ct.ss(ct.tf([1, 0], [1, 1]))
    assert fw.fwh2red(sys, 3, match_dc=True).dcgain() == approx(0, abs=1e-10)


def test_a_sparse_model():
    sys = problems.convection_diffusion(15)[0]
    rsys = fw.fwh2red(sys, 4, fw.band(200, 900), match_dc=True, solver="sparse")
    exact = -sys.C @ np.linalg.solve(sys.A.toarray(), sys.B)
    assert np.ravel(rsys.dcgain()) == approx(exact.ravel(), rel=1e-8)


@pytest.mark.parametrize("method", ["fwh2red", "fwbt"])
def test_a_controller(method):
    P = random_system(np.random.default_rng(0), 7)
    K = fw.ncfsyn(P, ct.tf(3, [1, 0.5]))[0]
    Kr = quietly(fw.conred, P, K, 5, method=method, match_dc=True)
    assert Kr.dcgain() == approx(K.dcgain(), rel=1e-8)


def test_refusals():
    sys = random_system(np.random.default_rng(0), 8, 3, 3)
    with pytest.raises(ValueError, match="match_dc"):
        fw.fwh2red(sys, 2, match_dc=True)
    with pytest.raises(ValueError, match="refine=True"):
        fw.fwh2red(sys, 4, match_dc=True, refine=False)
    with pytest.raises(ValueError, match="full rank"):
        fw.fwh2red(sys, 4, np.ones((3, 1)), match_dc=True)
