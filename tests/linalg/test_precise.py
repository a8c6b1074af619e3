from fractions import Fraction

import numpy as np
import pytest

from control_fwmor.linalg import precise


@pytest.mark.parametrize("extended", sorted({False, precise._EXTENDED}))
def test_a_residual_against_exact_fractions(extended, monkeypatch):
    monkeypatch.setattr(precise, "_EXTENDED", extended)
    rng, s = np.random.default_rng(0), np.array([0.3 + 0.7j])
    A, b = rng.standard_normal((6, 6)), rng.standard_normal((6, 1))
    x = np.linalg.solve(s * np.eye(6) - A, b)
    a, u, v, re, im = map(np.vectorize(Fraction), (A, x.real, x.imag, s.real, s.imag))
    parts = np.vectorize(Fraction)(b) + a @ u - re * u + im * v, a @ v - re * v - im * u
    exact = parts[0].astype(float) + 1j * parts[1].astype(float)
    assert abs(precise.residual(A, b, s, x) - exact).max() < 0.01 * abs(exact).max()
