"""A reduced model does not ring or creep long after its model has settled."""

import control as ct
import numpy as np
import pytest
from pytest import approx

import control_fwmor as fw


def plate(seed, dt=0):
    """Return a simply supported plate from force to displacement, and its natural frequencies."""
    rng = np.random.default_rng(seed)
    i, j = np.indices((6, 6)).reshape(2, -1) + 1
    omega = 125 * (i**2 + (j / 1.37) ** 2)  # in rad/s
    force, sensor = (
        np.sin(np.pi * i * x) * np.sin(np.pi * j * y) for x, y in rng.uniform(0.1, 0.9, (2, 2))
    )
    A = np.kron(np.diag(omega), [[0, 1], [-1, -0.02]])
    sys = ct.ss(A, np.kron(force / omega, [0, 1])[:, None], np.kron(sensor, [1, 0]), 0)
    return sys.sample(dt) if dt else sys, np.sort(omega)


def measure_late_motion(rsys, sys):
    """Return how far a step response is from its end after the model's has decayed to 0.7%."""

    def transient(model, t):
        poles, V = np.linalg.eig(model.A)
        sizes = (model.C @ V).ravel() * np.linalg.solve(V, model.B).ravel()
        sizes = sizes / (poles - bool(model.dt))
        rates = np.log(poles + 0j) / model.dt if model.dt else poles
        return abs((np.exp(np.outer(t, rates)) @ sizes).real).max()

    decay = 0.01 * 125 * (1 + 1.37**-2)  # of the first mode, in 1/s
    t = np.linspace(0, 0.5, 2000) / decay
    return transient(rsys, t + 5 / decay) / transient(sys, t)


@pytest.mark.parametrize("dt", [0, 2e-4])
def test_a_pole_below_the_band_settles_with_the_model(dt):
    sys, omega = plate(3, dt)
    band = fw.band(omega[:2].mean(), omega[4:6].mean())
    plain, optimum = fw.fwh2red(sys, 10, band, max_gain=np.inf, full_output=True)
    rsys, info = fw.fwh2red(sys, 10, band, full_output=True)
    assert measure_late_motion(plain, sys) > 0.1 and measure_late_motion(rsys, sys) < 0.02
    assert info.error == approx(optimum.error, rel=0.01) and "margin" in info.active_bounds


def test_the_user_s_own_margin_is_not_raised():
    sys, omega = plate(3)
    band = fw.band(omega[:2].mean(), omega[4:6].mean())
    assert measure_late_motion(fw.fwh2red(sys, 10, band, margin=0.001), sys) > 0.05


def test_a_slow_pole_stays_where_the_weights_need_it():
    s = ct.tf("s")
    sys, band = ct.ss((s + 3) / (s + 1) / (s + 1.2)), fw.band(2, 6)
    rsys, info = fw.fwh2red(sys, 1, band, full_output=True)
    faster = fw.fwh2red(sys, 1, band, margin=0.5, full_output=True)[1]
    assert rsys.poles().real > -0.5 and faster.error > 1.1 * info.error
