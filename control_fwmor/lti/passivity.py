"""Whether a stable system is passive, and by how much it is not.

A system is *positive real* if the Hermitian part (G + G*) / 2 has no negative eigenvalue at any
frequency. That is passivity for an impedance, an admittance or a mobility. For scattering
parameters, passivity means that no singular value of G exceeds 1.

An eigenvalue of the Hermitian part can cross a level only at an imaginary zero of
G(s) + G(-s)' - 2 level I, and those zeros are eigenvalues of a Hamiltonian pencil (Boyd,
Balakrishnan and Kabamba, 1989). Between two of them the sign cannot change, so one sample in each
interval decides for all frequencies.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..linalg.base import TINY, Array, largest
from . import frequency, norms
from .bilinear import transform_bilinearly
from .schur import Schur, factor
from .system import System, as_system, find_state_scales

ROUNDING = 1e-10  # share of the peak gain by which a certified model may still be active
_PER_DECADE = 6  # frequencies, apart from those near the poles
_BEYOND = 10 ** np.array([2.5, 3, 4, 5, 6])  # ratios past the poles, where the ends are watched
_AROUND_A_POLE = np.array([-16, -8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8, 16])  # in decay rates
_APART = 1e-9  # relative distance within which two of those frequencies count as one


class Lack(NamedTuple):
    """Where a response is furthest from passive. `size` is negative if it is passive."""

    omega: float  # on the common axis
    size: float  # minus the least eigenvalue of the Hermitian part, or the largest gain less 1
    peak: float  # the peak gain, or 1 for scattering parameters

    @property
    def share(self) -> float:
        return self.size / (self.peak + TINY)


@dataclass(frozen=True, eq=False)
class Passivity:
    """The demand that G + `offset` be passive. The offset stands for poles that were set aside.

    Scaling each port alike on both sides, by `scales`, does not change whether G is positive real.
    It only keeps a port of small gain from hiding below the rounding errors of the others.
    """

    scattering: bool
    offset: Array | float = 0.0
    scales: Array | float = 1.0

    def measure_lacks(self, values: Array) -> Array:
        """Return the `Lack.size` of each matrix in a stack, as it is."""
        if self.scattering:
            return np.asarray(norms.gains(values) - 1)
        if values.shape[1] == 1:
            return np.asarray(-values[:, 0, 0].real)
        return np.asarray(-np.linalg.eigvalsh(hermitian_part(values))[:, 0])

    def find_worst_sample(self, omega: Array, values: Array) -> Lack:
        lacks = self.measure_lacks(values + self.offset)
        peak = 1.0 if self.scattering else float(norms.gains(values).max())
        return Lack(float(omega[lacks.argmax()]), float(lacks.max()), peak)

    def holds(self, system: System) -> bool:
        """Certify a stable system at all frequencies."""
        rows = np.reshape(self.scales, (-1, 1))
        D = rows * (system.D + self.offset) * self.scales
        scaled = System(system.A, system.B * self.scales, rows * system.C, D, system.discrete)
        on_axis = transform_bilinearly(scaled, 1) if system.discrete else scaled
        return not len(self.find_violations(on_axis, ROUNDING))

    def find_violations(self, system: System, tol: float) -> Array:
        """Return frequencies in every band where a continuous system is active by more than `tol`.

        The system is taken as it is, without `offset` and `scales`. `tol` is a share of its peak
        gain, or of 1 if that is more.
        """
        factored = factor(system)
        at = frequency.on_axis(factored)
        omega = resolve_poles(frequency.axis_poles(factored))
        peak = 1.0 if self.scattering else float(norms.gains(at(omega)).max(initial=1))
        crossings = self._find_crossings(factored, tol * peak / 2, peak)
        between = frequency.middles(crossings[:-1], crossings[1:])
        omega = np.concatenate([omega, between, crossings[:1] / 2, crossings[-1:] * 2])
        return np.sort(omega[self.measure_lacks(at(omega)) > tol * peak])

    def clip(self, D: Array) -> Array:
        """Return the nearest constant gain that is passive, which is D itself if that is."""
        if self.measure_lacks((D + self.offset)[None])[0] <= 0:
            return D
        if self.scattering:
            U, gains, Vt = np.linalg.svd(D, full_matrices=False)
            return np.asarray(U * gains.clip(max=1) @ Vt)
        values, U = np.linalg.eigh(hermitian_part((D + self.offset)[None])[0])
        return np.asarray(D - U * values.clip(max=0) @ U.T)

    def _find_crossings(self, system: Schur, level: float, peak: float) -> Array:
        """Return the frequencies of all zeros, so that none is missed for being off the axis."""
        if not system.n:
            return np.zeros(0)
        G = as_system(system)
        if self.scattering:  # the Hermitian part of [I 2G; 0 I] has the eigenvalues 1 +- the gains
            p, m = G.D.shape
            B, C = G.B @ np.eye(m, p + m, p), 2 * np.eye(p + m, p) @ G.C
            G = System(G.A, B, C, np.eye(p + m) + np.pad(2 * G.D, ((0, m), (p, 0))), False)
        rate = float(np.exp(np.log(abs(system.poles) + TINY).mean()))
        G = System(G.A / rate, G.B / rate, G.C / peak, (G.D + level * np.eye(G.m)) / peak, False)
        G = G.scale_states(find_state_scales(G))
        zero = np.zeros_like(G.A)
        pencil = np.block([[G.A, zero, G.B], [zero, -G.A.T, -G.C.T], [G.C, G.B.T, G.D + G.D.T]])
        zeros = la.eigvals(pencil, np.diag(np.arange(len(pencil)) < 2 * G.n).astype(float))
        return frequency.inner(rate * abs(zeros[np.isfinite(zeros)].imag))


def hermitian_part(values: Array) -> Array:
    return np.asarray((values + values.conj().transpose(0, 2, 1)) / 2)


def resolve_poles(poles: Array) -> Array:
    """Return rising frequencies that show every feature of a response with these poles."""
    sizes = abs(poles) if len(poles) else np.ones(1)
    low, high = np.log10([sizes.min(), sizes.max()])
    even = np.logspace(low - 2, high + 2, int(_PER_DECADE * (high - low + 4)))
    pairs = poles[poles.imag > 0, None]
    near = np.ravel(pairs.imag + pairs.real * _AROUND_A_POLE)
    resonances = np.sort(pairs.imag.ravel())
    between = resonances[:-1, None] + np.diff(resonances)[:, None] * [0.25, 0.5, 0.75]
    ends = sizes.min() / _BEYOND, sizes.max() * _BEYOND
    omega = np.sort(np.concatenate([even, near[near > 0], between.ravel(), *ends]))
    return np.asarray(omega[np.r_[True, np.diff(omega) > _APART * omega[1:]]])


def find_port_scales(values: Array) -> Array:
    """Return scales under which each diagonal entry of a square response peaks at 1."""
    peaks = abs(values.diagonal(axis1=1, axis2=2)).max(axis=0)
    return np.asarray(np.where(peaks > 1e-16 * largest(peaks), peaks, largest(peaks) or 1) ** -0.5)
