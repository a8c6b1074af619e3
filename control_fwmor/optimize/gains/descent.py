"""Levenberg-Marquardt steps on the logarithm of the gain of a stable, minimum-phase model.

The model is a product of sections s + w and s^2 + 2 zeta w s + w^2, above and below the line. Its
log gain is then a sum over the sections, and log w and log zeta keep all roots in the left
half-plane. The error is a p-norm of the misfit e. With the shares a_k = |e_k|^p / sum of |e|^p and
the rows J_k of the Jacobian, its logarithm has the gradient g = sum of a_k J_k / e_k, and the
Gauss-Newton Hessian (p - 1) sum of a_k J_k' J_k / e_k^2 - (p - 2) g g'.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...linalg.base import TINY, Array
from ..marquardt import Marquardt, QuadraticModel
from ..models.data import SpacingBounds

_BEYOND = 1e3  # ratio by which a root may lie outside the samples
_EXACT = 1e-10  # misfit of the logarithm that only rounding leaves


@dataclass(frozen=True, eq=False)
class GainSamples:
    omega: Array  # on the common axis
    logs: Array  # of the gains
    weights: Array  # whose mean square is 1
    inner: Array  # the frequencies that are no end of the axis
    is_cover: bool  # whether the largest misfit counts, and not the RMS

    @cached_property
    def spacing(self) -> SpacingBounds:
        return SpacingBounds.for_samples(self.inner)

    @property
    def reach(self) -> Array:
        """The least and the largest logarithm of the size of a root."""
        return np.asarray(np.log(self.inner[[0, -1]] * [1 / _BEYOND, _BEYOND]))


class Roots(NamedTuple):
    """Of each complex pair, only the upper one is listed."""

    zeros: Array
    poles: Array


class _Sections(NamedTuple):
    """The parameters are log w of each, log zeta of the quadratic ones, and the log gain."""

    signs: Array  # 1 above the line, and -1 below
    quadratic: Array
    parameters: Array
    lower: Array  # bounds on a step
    upper: Array


class GainDescent(Marquardt[_Sections]):
    def __init__(self, samples: GainSamples, roots: Roots, p_norm: float) -> None:
        super().__init__()
        self.samples = samples
        self.p_norm = p_norm
        self._sections = sections = _group(roots, samples)
        misfit = self._measure_misfit(sections.parameters) / samples.weights
        middle = np.average(misfit, weights=samples.weights**2)
        sections.parameters[-1] -= (misfit.max() + misfit.min()) / 2 if samples.is_cover else middle
        self.misfit = self._measure_misfit(sections.parameters)

    @property
    def roots(self) -> Roots:
        return _find_roots(self._sections, self._sections.parameters)

    @property
    def log_gain(self) -> float:
        """That of the factor in front of the monic polynomials."""
        return float(self._sections.parameters[-1])

    @property
    def order(self) -> int:
        below = self._sections.signs < 0
        return int(below.sum() + self._sections.quadratic[below].sum())

    @property
    def error(self) -> float:
        """The RMS misfit, or for a cover the logarithm of its largest ratio to a sample."""
        return float(np.ptp(self.misfit)) if self.samples.is_cover else _mean_norm(self.misfit, 2)

    @property
    def finished(self) -> bool:
        return self.order == 0 or self.error < _EXACT

    def restart(self, p_norm: float) -> "GainDescent":
        other = GainDescent(self.samples, self.roots, p_norm)
        other.history = self.history
        return other

    def linearize(self) -> tuple[_Sections, QuadraticModel]:
        signs, quadratic, parameters, _, _ = self._sections
        real, imaginary, w_squared = self._evaluate_sections(parameters)
        squares = real**2 + imaginary**2
        by_w = (
            np.where(quadratic[:, None], 2 * real * w_squared + imaginary**2, w_squared) / squares
        )
        by_zeta = (signs[:, None] * imaginary**2 / squares)[quadratic]
        J = np.vstack([signs[:, None] * by_w, by_zeta, np.ones(len(self.misfit))])
        J = J * self.samples.weights

        p = self.p_norm
        top = abs(self.misfit).max()
        e = self.misfit / top
        pull = abs(e) ** (p - 2) / np.sum(abs(e) ** p)
        g = J @ (pull * e) / top
        H = (p - 1) * (J * pull) @ J.T / top**2 - (p - 2) * np.outer(g, g)
        return self._sections, QuadraticModel(H, -g)

    def _try_step(self, coords: _Sections, step: Array) -> float:
        moved = coords.parameters + step
        misfit = self._measure_misfit(moved)
        ratio = _mean_norm(misfit, self.p_norm) / _mean_norm(self.misfit, self.p_norm)
        if not ratio < 1:
            return 0.0
        self._sections = _group(_find_roots(coords, moved), self.samples)
        self._sections.parameters[-1] = moved[-1]
        self.misfit = self._measure_misfit(self._sections.parameters)
        return 1 - ratio**2

    def _evaluate_sections(self, parameters: Array) -> tuple[Array, Array, Array]:
        """Return the real and the imaginary part of each section at each sample, and w^2."""
        quadratic, omega = self._sections.quadratic, self.samples.omega
        w = np.exp(parameters[: len(quadratic), None])
        real, imaginary = w + 0 * omega, omega + 0 * w
        real[quadratic] = (w[quadratic] - omega) * (w[quadratic] + omega)
        imaginary[quadratic] *= 2 * np.exp(parameters[len(quadratic) : -1, None]) * w[quadratic]
        return real, imaginary, w**2

    def _measure_misfit(self, parameters: Array) -> Array:
        real, imaginary, _ = self._evaluate_sections(parameters)
        logs = parameters[-1] + self._sections.signs @ np.log(np.hypot(real, imaginary))
        return np.asarray((logs - self.samples.logs) * self.samples.weights)


def _mean_norm(misfit: Array, p: float) -> float:
    top = abs(misfit).max() + TINY
    return float(top * np.mean(abs(misfit / top) ** p) ** (1 / p))


def _group(roots: Roots, samples: GainSamples) -> _Sections:
    """The closest real roots share a section, so that they can meet and turn complex."""
    rows = []  # of the sign, w, and zeta or 0
    for sign, found in zip((1, -1), roots, strict=True):
        rows += [(sign, abs(root), -root.real / abs(root)) for root in found[found.imag > 0]]
        real = sorted(-found[found.imag == 0].real)
        while len(real) > 1 and (gaps := np.diff(np.log(real))).min() < 1:
            k = int(gaps.argmin())
            a, b = real.pop(k), real.pop(k)
            rows.append((sign, (a * b) ** 0.5, (a + b) / 2 / (a * b) ** 0.5))
        rows += [(sign, rate, 0.0) for rate in real]
    signs, w, zeta = np.array(rows).reshape(-1, 3).T
    quadratic = zeta > 0
    parameters = np.r_[np.log(w), np.log(zeta[quadratic]), 0.0]

    # As in a fit with phases, no resonance or notch is narrower than the samples can show.
    least_zeta = samples.spacing.least_rate(w[quadratic]) / w[quadratic]
    lower = np.r_[np.full(len(w), samples.reach[0]), np.log(least_zeta), -np.inf]
    upper = np.r_[np.full(len(w), samples.reach[1]), np.full(len(least_zeta) + 1, np.inf)]
    room = np.minimum(lower - parameters, 0), np.maximum(upper - parameters, 0)
    return _Sections(signs, quadratic, parameters, *room)


def _find_roots(sections: _Sections, parameters: Array) -> Roots:
    count = len(sections.signs)
    ratios = iter(np.exp(parameters[count:-1]))
    found: dict[float, list[complex]] = {1: [], -1: []}
    for sign, is_quadratic, w in zip(*sections[:2], np.exp(parameters[:count]), strict=True):
        if not is_quadratic:
            found[sign].append(-w)
        elif (zeta := next(ratios)) < 1:
            found[sign].append(w * complex(-zeta, (1 - zeta**2) ** 0.5))
        else:
            spread = zeta + (zeta**2 - 1) ** 0.5
            found[sign] += [-w * spread, -w / spread]
    return Roots(np.array(found[1], complex), np.array(found[-1], complex))
