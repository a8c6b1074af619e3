"""PI and PID controllers, judged by their formula and by a search over the gains."""

import control as ct
import numpy as np
import pytest
import scipy.optimize
from pytest import approx
from reference import loop_norm

import control_fwmor as fw

s = ct.tf("s")
PLANT = ct.ss(2 / (5 * s + 1) / (s + 1) ** 2)
WEIGHTS = (s / 2 + 0.2) / (s + 2e-4), ct.tf(0.1, 1)


def write_out(kp, ki, kd=0, tf=0, dt=0):
    K = kp + ki / s + (kd * s / (tf * s + 1) if tf else 0)
    return ct.ss(ct.c2d(K, dt, "tustin") if dt else K)


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("structure", ["pi", "pid"])
def test_no_search_over_the_gains_does_better(structure, dt):
    G = ct.ss(ct.augw(PLANT, *WEIGHTS))
    G = ct.c2d(G, dt) if dt else G
    K, info = fw.lftsyn(G, 1, 1, structure=structure, full_output=True)
    gains = np.array([info.gains[key][0] for key in ("kp", "ki", "kd", "tf")])
    assert K(0.3 + 2j) == approx(write_out(*gains, dt)(0.3 + 2j)) and K.dt == dt
    assert repr(info).startswith(f"lftsyn, {structure.upper()}\n  kp")

    def norm(x):
        return min(loop_norm(G, write_out(*gains * np.exp(x), dt)), 1e9)

    options = {"maxfev": 60, "initial_simplex": np.r_[np.zeros((1, 4)), 0.1 * np.eye(4)]}
    found = scipy.optimize.minimize(norm, np.zeros(4), method="Nelder-Mead", options=options)
    assert found.fun > 0.995 * info.norm_after


def test_conred_finds_the_pids_that_a_controller_hides_in_any_units():
    gains = np.array([[0.8, 0.15, 0.6, 0.2], [-0.5, -0.2, -0.3, 0.1]])
    units = np.array([1e5, 1e-3])
    P = (np.diag(units) @ [[1, 0.2], [0.1, -1]]) * ct.append(PLANT, PLANT)
    lag = ct.ss(1 / (1e-3 * s + 1))
    K = ct.append(*(write_out(*row) * lag for row in gains)) * np.diag(1 / units)
    Kr, info = fw.conred(P, K, structure="pid", full_output=True)
    for k, key in enumerate(("kp", "ki", "kd")):
        assert info.gains[key] * units == approx(gains[:, k], rel=0.02)
    assert Kr.nstates == 4 and Kr(1j)[0, 1] == 0 and info.step_change < 1e-3


def test_a_pi_that_cannot_stabilize_is_announced():
    G = ct.augw(1 / (s - 1) ** 2, *WEIGHTS)
    with pytest.warns(fw.ReductionWarning, match="structure='pi': no controller of this structure"):
        fw.lftsyn(G, 1, 1, structure="pi")


def test_bad_input():
    G, K = ct.augw(PLANT, *WEIGHTS), write_out(0.5, 0.1)
    with pytest.raises(ValueError, match="leave r out"):
        fw.lftred(G, K, 2, structure="pid")
    with pytest.raises(ValueError, match="structure must be one of"):
        fw.conred(PLANT, K, structure="PD")
    with pytest.raises(ValueError, match="does not go with tune=False"):
        fw.conred(PLANT, K, structure="pi", tune=False)
    with pytest.raises(ValueError, match="square"):
        fw.lftsyn(G, 2, 1, structure="pi")
    with pytest.raises(ValueError, match="proportional gain"):
        fw.lftsyn(ct.augw(PLANT, 1 / (s + 0.01), WEIGHTS[1]), 1, 1, p=2, structure="pi")
