"""The best C under a ceiling on the gain, for given A and B.

The gain is convex in C, so this is the point of a convex set that lies nearest to the free
solution. Each peak above the limit gives a plane Re(u* G v) <= limit that cuts the trial off, and
a few rounds of planes close in on the set.
"""

import numpy as np
import scipy.linalg as la
from scipy.optimize import nnls

from ..linalg.base import TINY, Array
from ..linalg.triangular import real_product, resolved
from .cascade import Cascade, Chart
from .ceiling import Ceiling
from .fit import Fit
from .quadrature import Grid

_ROUGH, _EXACT = (1e-3, 12), (1e-7, 60)  # share by which a peak may pass, and rounds to get there


class CappedFit(Fit):
    """`residual` stays that of the free solution, which is orthogonal to the `_shift` from it."""

    def __init__(self, cascade: Cascade, grid: Grid, ceiling: Ceiling, exact: bool) -> None:
        super().__init__(cascade, grid)
        self._ceiling, free = ceiling, self.coefficients
        A, B, limit = cascade.A, cascade.B, ceiling.limit
        tol, rounds = _EXACT if exact else _ROUGH
        omega = ceiling.watched(grid.samples.s.imag)
        signals = ceiling.signals(A, B, omega)
        self._cuts: list[tuple[Array, ...]] = []  # frequencies, u, v, normals and distances
        self._shift, self._forces = np.zeros(free.size), np.zeros(0)
        for turn in range(rounds + 1):
            gains = ceiling.gains(self.coefficients, signals)
            self._peaks = ceiling.peaks(A, B, self.coefficients, omega, gains, exact)
            if not len(self._peaks):
                excess = 0.0
                break
            at_peaks = ceiling.signals(A, B, self._peaks)
            U, heights, Vh = np.linalg.svd(ceiling.response(self.coefficients, at_peaks), False)
            excess = heights.max() / limit - 1
            if excess <= tol or turn == rounds:
                break
            k, j = np.nonzero(heights > limit * (1 + tol / 2))
            self._cut(self._peaks[k], U[k, :, j].conj(), Vh[k, j].conj(), at_peaks[..., k], free)
            self._shift, self._forces = _nearest(*self._planes[3:])
            self.coefficients = free + self.from_orthonormal(self._shift)
        # A trial that is still too high is marked down, so that the descent leaves it.
        self.error = float(np.hypot(self.error, la.norm(self._shift))) * (1 + max(excess - tol, 0))
        self.held = bool(self._forces.any())

    @property
    def _planes(self) -> list[Array]:
        return [np.concatenate(part) for part in zip(*self._cuts, strict=True)]

    def _cut(self, omega: Array, u: Array, v: Array, signals: Array, free: Array) -> None:
        """Add the planes Re(u' G v) <= limit, as normal @ shift <= distance."""
        ceiling = self._ceiling
        slopes = ((u @ ceiling.out)[:, :, None] * np.einsum("imk,km->ki", signals, v)[:, None]).real
        reached = np.sum(slopes * free, axis=(1, 2)) + np.sum(u @ ceiling.D * v, axis=1).real
        self._cuts.append((omega, u, v, self.to_orthonormal(slopes), ceiling.limit - reached))

    def normal_equations(self, chart: Chart) -> tuple[Array, Array]:
        """As the poles move, the shift must follow, to keep the peaks at the limit."""
        H, g = super().normal_equations(chart)
        if not self.held or not len(self._peaks):
            return H, g
        omega, u, v, normals = (part[self._forces > 0] for part in self._planes[:4])
        # The planes of one peak are all but parallel, and act as one.
        peak = abs(np.log(omega[:, None] / self._peaks)).argmin(axis=1)
        shares = (peak == np.unique(peak)[:, None]) * self._forces[self._forces > 0]
        shares /= np.linalg.norm(shares @ normals, axis=1, keepdims=True) + TINY
        normals = shares @ normals
        rises = self.slopes_along(normals, chart) - shares @ self._peak_slopes(omega, u, v, chart)
        M = np.linalg.lstsq(normals, rises, rcond=1e-8)[0]
        return H + M.T @ M, g - M.T @ self._shift

    def _peak_slopes(self, omega: Array, u: Array, v: Array, chart: Chart) -> Array:
        """The derivatives of each Re(u' G v), with C fixed."""
        A, ceiling, s = self.cascade.A, self._ceiling, 1j * omega
        drive = ceiling.into @ v.T * (1 - s if ceiling.discrete else 1)
        x = resolved(A, s, real_product(self.cascade.B, drive)).T
        y = resolved(A, s, (u @ ceiling.out @ self.coefficients[:, : len(A)]).T, True).T
        return chart.slopes(*((y[:, :, None] * z[:, None]).real for z in (x, drive.T)))


def _nearest(normals: Array, distances: Array) -> tuple[Array, Array]:
    """The shortest x with normals @ x <= distances, and the multipliers, but for a factor.

    This is Lawson and Hanson's reduction to non-negative least squares.
    """
    sizes = np.linalg.norm(normals, axis=1) + TINY
    unit = max(-(distances / sizes).min(), TINY)
    stacked = np.nan_to_num(np.vstack([normals.T, distances / unit]) / -sizes)
    try:
        forces = nnls(stacked, np.eye(len(stacked))[-1], maxiter=30 * len(sizes))[0]
    except RuntimeError:
        forces = np.zeros(len(sizes))
    found = stacked @ forces
    return unit * found[:-1] / max(1 - found[-1], 1e-14), forces / sizes
