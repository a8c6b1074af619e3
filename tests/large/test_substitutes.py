"""A sparse plant in a loop and a sparse weight, against the same as dense systems."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from reference import random_system, swept_margin

import control_fwmor as fw


def rod(reaction=0.0):
    """A heated rod, and its projection on enough modes to stand for it."""
    n = 600
    A = 3e4 * sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    A = A + reaction * sp.eye_array(n)
    x = np.linspace(0, 1, n)
    B, C = 5 * np.exp(-((x - 0.3) ** 2) / 0.01), np.exp(-((x - 0.5) ** 2) / 0.01) / 100
    V = np.sqrt(2 / (n + 1)) * np.sin(np.pi * np.outer(np.arange(1, n + 1), range(1, 26)) / (n + 1))
    return fw.SparseSystem(A, B, C), ct.ss(V.T @ A @ V, V.T @ B, C @ V, 0)


@pytest.mark.parametrize("reaction", [0, 1.5])
def test_a_sparse_plant(reaction):
    P, modal = rod(reaction)
    K = fw.ncfsyn(fw.fwbt(modal, 6), ct.tf([3, 3], [1, 0]))[0]
    assert fw.ncfmargin(P, K) == approx(swept_margin(modal, K), rel=1e-3)
    assert fw.ncfmargin(P, -K) == 0
    S = fw.closed_loop_weights(P, K)[0]
    assert S(2j) == approx(1 / (1 + P(2j) * K(2j)), rel=1e-4)
    Kr, info = fw.conred(P, K, 3, full_output=True)
    assert info.estimated and "estimates" in repr(info)
    assert info.margin_after == approx(swept_margin(modal, Kr), rel=1e-3)


@pytest.mark.parametrize("side", ["Wi", "Wo"])
def test_a_sparse_weight(side):
    (W, modal), sys = rod(), random_system(np.random.default_rng(0), 10, 2, 2)
    rsys, info = fw.fwbt(sys, 4, **{side: W}, full_output=True)
    assert info.estimated
    assert info.error == approx(fw.weighted_error(sys, rsys, **{side: modal}), rel=1e-4)
    assert rsys(1j) == approx(fw.fwbt(sys, 4, **{side: modal})(1j), rel=1e-3)
    assert fw.compare(sys, [2], methods=["fwbt"], **{side: W}).estimated
