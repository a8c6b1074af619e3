"""The loop with a plant that is known only by samples of its frequency response.

Samples give the gains of the loop, but not its stability. For that there is the Nyquist criterion:
two loops with the same K, and with plants that have equally many unstable poles, are both stable or
both unstable if the ratio of their return differences det(I - sign P K) does not encircle 0.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg.base import TINY, Array
from ..lti import frequency, norms
from ..lti.schur import factor
from ..lti.system import System
from .units import balance_gains

_ROLLED_OFF = 0.5  # loop gain below which the samples may end
_JUMP = 0.8  # change between two samples, as a share of the peak, that hides what lies between
_PEAK = 2  # times the gain two samples further off, from which a turn of the phase is a resonance
_MAY_MATTER = 0.05  # loop gain beside such a resonance, from which its top could reach 1
_FAR = 1e3  # ratio to the ends of the samples, up to which K is looked at
_SETTLED = 0.3  # change of the sensitivity that may be left to the frequencies below the samples
_NOTCH = 0.15  # damping ratio of a zero or a pole of K that aims at a resonance of the plant
_END = 1.5  # ratio of frequencies over which the slope at the low end is taken


class Samples(NamedTuple):
    """`omega` is on the common axis, above 0, and rises strictly."""

    omega: Array
    values: Array  # shaped (sample, output, input)
    period: float  # the sampling time, or 0 in continuous time

    def describe(self, omega: float) -> str:
        return f"{frequency.unwarp(omega, self.period):.4g}"


class SampledLoop:
    def __init__(self, plant: Samples, K: System, sign: int) -> None:
        self.plant = plant
        self.sign = sign
        self._K = factor(K)
        self._K_values = np.nan_to_num(frequency.on_axis(self._K)(plant.omega))
        self._loop_gain = sign * plant.values @ self._K_values
        self._eye = np.eye(K.m)
        self.return_difference = np.linalg.det(self._eye - self._loop_gain)

    @cached_property
    def four_blocks(self) -> Array:
        """[I; K] S [I, P] at each sample."""
        eye = np.broadcast_to(self._eye, self._loop_gain.shape)
        to_y = np.linalg.solve(eye - self._loop_gain, np.concatenate([eye, self.plant.values], 2))
        return np.concatenate([to_y, self._K_values @ to_y], axis=1)

    @cached_property
    def scales(self) -> Array:
        """Those of the outputs and the inputs, in which the four blocks are alike in size."""
        return np.exp(balance_gains(abs(self.four_blocks).max(axis=0)))

    @cached_property
    def margin(self) -> float:
        """Above the samples the plant counts as 0, so that a high gain of K shows there too."""
        above = self.plant.omega[-1] * np.geomspace(1, _FAR, 100)
        gain_above = np.hypot(1, norms.gains(frequency.on_axis(self._K)(above)).max())
        rolls_off = self._find_loop_gains()[-1] < _ROLLED_OFF**4
        return float(1 / max(norms.gains(self.four_blocks).max(), gain_above if rolls_off else 0))

    @cached_property
    def peak_sensitivity(self) -> float:
        return float(norms.gains(self._sensitivity).max())

    def encircles_like(self, other: "SampledLoop") -> bool:
        phases = np.unwrap(np.angle(self.return_difference / other.return_difference))
        return bool(abs(phases[[0, -1]]).max() < np.pi / 2)

    def count_unstable_plant_poles(self) -> int | None:
        """Return how many the plant must have for this loop to be stable, or None if it is unclear.

        A negative count proves that the loop is unstable. With the poles p of K, the function
        f = det(I - sign P K) prod(s - p) is the ratio of the characteristic polynomials of the loop
        and the plant. Followed down from high frequency, its phase ends at 90 degrees times its
        slope, less 180 degrees for each unstable pole of the plant.
        """
        omega = self.plant.omega
        poles = self._K.poles
        poles = (poles - 1) / (poles + 1 + TINY) if self._K.discrete else poles
        factors = 1j * omega[:, None] - poles
        turns = np.mod(np.angle(factors) + np.pi / 2, 2 * np.pi) - np.pi / 2
        phases = np.angle(self.return_difference) + turns.sum(axis=1)
        phase = np.unwrap(phases[::-1])[-1]
        logs = np.log(abs(self.return_difference)) + np.log(abs(factors)).sum(axis=1)
        count = (self._find_low_slope(logs) * np.pi / 2 - phase) / np.pi
        is_clear = abs(count - np.round(count)) < 0.25 and not any(self._find_gaps())
        return round(count) if is_clear else None

    def require_crossover(self, name: str) -> None:
        gain = self._find_loop_gains()[-1]
        if gain >= 1 and not self._reaches_nyquist:
            end = self.plant.describe(self.plant.omega[-1])
            raise ValueError(
                f"the samples of {name} end at {end} rad/s, where the loop gain is still "
                f"{gain:.3g}; the frequencies from there to beyond the crossover are missing, so "
                "measure those, and check that the frequencies are in rad/s and not in Hz"
            )

    def find_missing_frequencies(self, name: str) -> Iterator[str]:
        """Say in words where the samples do not show what this loop does."""
        omega, describe = self.plant.omega, self.plant.describe
        gain = self._find_loop_gains()[-1]
        if gain > _ROLLED_OFF and not self._reaches_nyquist:
            yield (
                f"the samples of {name} end at {describe(omega[-1])} rad/s, where the loop gain is "
                f"still {gain:.2g}, so stability and margins are doubtful; add higher frequencies"
            )
        if self._measure_change_below() > _SETTLED:
            yield (
                f"the samples of {name} begin at {describe(omega[0])} rad/s, and feedback still "
                "changes the loop below that, so stability and margins are doubtful; add lower "
                "frequencies"
            )
        if len(gaps := np.flatnonzero(self._find_gaps())):
            yield (
                f"the samples of {name} are too sparse to show the loop between "
                f"{describe(omega[gaps[0]])} and {describe(omega[gaps[-1] + 1])} rad/s, so "
                "stability and margins are doubtful; add frequencies there"
            )

    def find_missing_resonances(self, name: str) -> Iterator[str]:
        """Say so if K has a notch above the samples, for a resonance that they cannot show."""
        omega = self.plant.omega[-1] * np.geomspace(1, _FAR, 1500)
        logs = np.log(norms.gains(frequency.on_axis(self._K)(omega)) + TINY)
        slopes = np.diff(logs) / np.diff(np.log(omega))
        if not self._reaches_nyquist and abs(slopes - np.median(slopes)).max() > 1 / _NOTCH:
            where = omega[abs(slopes - np.median(slopes)).argmax()]
            yield (
                f"K has a notch or a resonance near {self.plant.describe(where)} rad/s, above the "
                f"samples of {name}, so the result may leave it out; add frequencies up to there"
            )

    @property
    def _sensitivity(self) -> Array:
        p = len(self._eye)
        return self.four_blocks[:, :p, :p]

    @property
    def _reaches_nyquist(self) -> bool:
        return bool(self.plant.period and self.plant.omega[-1] > 10)

    def _find_loop_gains(self) -> Array:
        return np.asarray(abs(np.linalg.eigvals(self._loop_gain)).max(axis=1))

    def _find_gaps(self) -> Array:
        """Mark each pair of neighbouring samples between which the loop jumps."""
        p = len(self._eye)
        balanced = self.four_blocks * self.scales / self.scales[:, None]
        f = self.return_difference
        gaps = abs(np.angle(f[1:] / f[:-1])) > 2 * np.pi / 3
        for values in (balanced, balanced[:, :p, :p]):
            gaps |= norms.gains(np.diff(values, axis=0)) > _JUMP * norms.gains(values).max()
        return np.asarray(gaps | self._find_hidden_peaks())

    def _find_hidden_peaks(self) -> Array:
        """Mark where the plant turns about beside a peak, which may then be of any height."""
        P = self.plant.values
        turns = np.sum(P[1:] * P[:-1].conj(), axis=(1, 2)).real < 0
        gains = np.pad(norms.gains(P), 2, mode="edge")
        inner = np.maximum(gains[2:-3], gains[3:-2])
        is_peak = inner > _PEAK * np.maximum(gains[:-5], gains[5:])
        loop_gains = self._find_loop_gains()
        matters = np.maximum(loop_gains[1:], loop_gains[:-1]) > _MAY_MATTER
        return np.asarray(turns & is_peak & matters & (loop_gains[1:] < 1))

    def _measure_change_below(self) -> float:
        """Carry the plant on at its last slope, and return how much S changes far below."""
        first = self.plant.values[0]
        slope = np.round(self._find_low_slope(np.log(norms.gains(self.plant.values) + TINY)))
        K = frequency.on_axis(self._K)(self.plant.omega[:1] / _FAR)[0]
        far = np.linalg.eigvals(self.sign * first @ K) / _FAR**slope
        near = np.linalg.eigvals(self._loop_gain[0])
        far, near = (np.sort(1 / abs(1 - gains)) for gains in (far, near))
        return float(abs(far - near).max())

    def _find_low_slope(self, logs: Array) -> float:
        omega = self.plant.omega
        count = max(int(np.searchsorted(omega, _END * omega[0])) + 1, 2)
        return float(np.polyfit(np.log(omega[:count]), logs[:count], 1)[0])
