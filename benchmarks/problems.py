"""The models that the benchmarks share. Each function returns (sys, Wi, Wo)."""

import control as ct
import numpy as np
import scipy.sparse as sp

import control_fwmor as fw


def beam():
    return fw.examples.slicot("beam"), fw.bandpass(5, 10), fw.bandpass(10, 25)


def cdplayer():
    return fw.examples.slicot("cdplayer"), fw.bandpass(100, 1000), fw.bandpass(100, 1000)


def building():
    return fw.examples.slicot("building"), fw.bandpass(10, 30), None


def iss():
    return fw.examples.slicot("iss"), fw.bandpass(5, 15), fw.bandpass(5, 15)


def rotated(sys):
    """The same model in a random orthogonal basis, which makes A dense."""
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal(sys.A.shape))[0]
    return ct.ss(Q.T @ sys.A @ Q, Q.T @ sys.B, sys.C @ Q, sys.D)


def dense_penzl():
    sys, Wi, Wo = fw.examples.penzl()
    return rotated(sys), Wi, Wo


def cable(metres, noise=1e-3, reflects=False):
    """The measured S21 or S11 of a 75 ohm coaxial cable between 50 ohm ports, up to 1 GHz.

    Its loss comes from the skin effect. Each metre delays by 5 ns, which takes about 10 states.
    """
    omega = 2 * np.pi * np.linspace(1e6, 1e9, 4001)
    s = 1j * omega
    series, shunt = 375e-9 * s + 0.05 + 6e-5 * np.sqrt(s), 66.7e-12 * s
    impedance, passed = np.sqrt(series / shunt), np.exp(-metres * np.sqrt(series) * np.sqrt(shunt))
    mismatch = (impedance - 50) / (impedance + 50)
    values = mismatch * (1 - passed**2) if reflects else passed * (1 - mismatch**2)
    values = values / (1 - (mismatch * passed) ** 2)
    errors = np.random.default_rng(0).standard_normal((len(omega), 2)) @ [1, 1j]
    return ct.frd(values + noise * errors, omega)


def convection_diffusion(side):
    """Heat on the unit square, blown along x at speed 10, from one strip to another."""
    cells = side + 1
    spread, wind = cells**2, 5 * cells
    across = sp.diags_array([spread, -2.0 * spread, spread], offsets=[-1, 0, 1], shape=(side, side))
    along = across + wind * (sp.eye_array(side, k=-1) - sp.eye_array(side, k=1))
    x = np.arange(side**2) % side / cells + 1 / cells
    heater, sensor = (abs(x - middle) < 0.1 for middle in (0.2, 0.8))
    band = fw.bandpass(50, 500)
    return fw.SparseSystem(sp.kronsum(along, across), heater, sensor / cells**2), band, band
