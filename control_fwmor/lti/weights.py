"""Weights that have no state space, and the product of a system with any two weights.

Frequencies are those of the common axis in `frequency`.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.base import TINY, Array
from ..linalg.stacks import multiply_stacks
from . import frequency
from .frequency import Sampled
from .schur import Schur

_SINGULAR = 1e-13  # share of the largest singular value below which one counts as 0
_UNDAMPED = 1e-9  # relative width of a peak of an inverse that counts as a pole on the axis
_FAR = 1e3  # beyond all poles, where a response has reached its final slope
_RISES = 3  # factor in a decade that tells a slope from a level response
_RESOLVING = 8, 1e-3, 60  # nodes per panel, tolerance and halvings that find the zeros of a model


@dataclass(frozen=True, eq=False)
class Window:
    """A constant between `jumps[0]` and `jumps[1]`, `jumps[2]` and `jumps[3]`, and so on.

    The constant is the matrix `scale`, or without one the identity.
    """

    jumps: Array
    channels: int
    discrete: bool
    scale: Array | None = field(default=None, kw_only=True)

    @property
    def poles(self) -> Array:
        return frequency.from_axis(-frequency.inner(self.jumps) + 0j, self.discrete)

    def response(self, points: Array) -> Array:
        scale = np.eye(self.channels) if self.scale is None else self.scale
        return np.asarray(self.sees(points)[:, None, None] * scale, complex)

    def sees(self, points: Array) -> Array:
        omega = frequency.omega_of(points, self.discrete)
        low, high = self.jumps.reshape(-1, 2).T
        return np.asarray(np.any((omega[:, None] >= low) & (omega[:, None] <= high), axis=1))


@dataclass(frozen=True, eq=False)
class Spectrum(Window):
    """A measured weight. An error sees only W W*, so that is interpolated, and no phase."""

    kinks: Array
    sizes: Array  # of the rows, shaped (sample, channel)
    coherence: Array  # between the rows
    transposed: bool

    def response(self, points: Array) -> Array:
        omega = frequency.omega_of(points, self.discrete)
        known = self.kinks
        omega = omega.clip(known[0], known[-1])
        k = np.searchsorted(known, omega).clip(1, len(known) - 1)
        (low, high), (a, b) = known[[k - 1, k]], self.sizes[[k - 1, k]]
        t = np.where(low > 0, np.log(omega / low) / np.log(high / low), omega / high)[:, None]
        sizes = np.where(a * b > 0, a ** (1 - t) * b**t, a + t * (b - a))  # straight in a Bode plot
        mixed = self.coherence[k - 1] * (1 - t[:, None]) + self.coherence[k] * t[:, None]
        values, U = np.linalg.eigh(mixed)
        root = U * np.sqrt(values.clip(0))[:, None] @ U.conj().transpose(0, 2, 1)
        W = root * (sizes * self.sees(points)[:, None])[:, :, None]
        return np.asarray(W.transpose(0, 2, 1) if self.transposed else W, complex)


@dataclass(frozen=True, eq=False)
class Inverse:
    """The `inverse` of `model`, where the `other` weight looks. Without one, the identity."""

    channels: int
    discrete: bool
    at_input: bool
    model: Sampled | None = None
    other: Sampled | None = None

    @property
    def jumps(self) -> Array:
        return frequency.jumps(self.other) if self.other else np.zeros(0)

    def response(self, points: Array) -> Array:
        if self.model is None or self.other is None:
            return np.tile(np.eye(self.channels, dtype=complex), (len(points), 1, 1))
        seen = self.other.response(points).any(axis=(1, 2))
        return spread_over(inverse(self.model.response(points[seen]), self.at_input), seen)

    @cached_property
    def poles(self) -> Array:
        """The zeros of a non-square model are no eigenvalues, so all are found by sampling."""
        if self.model is None or self.other is None:
            return np.zeros(0, complex)
        known = frequency.axis_poles(self.model, self.other)
        order, tol, halvings = _RESOLVING
        at = [frequency.on_axis(self)]
        edges = frequency.sample(at, known, order, tol, self.jumps, halvings)[0][1:-1]
        centre = frequency.middles(edges[:-1], edges[1:])
        half = np.diff(np.log(edges)) / 2
        around = np.r_[np.inf, half, np.inf] * 1.01
        added = ~np.isin(edges, frequency.partition(known, breaks=self.jumps))
        narrowest = (half <= around[:-2]) & (half <= around[2:]) & (added[:-1] | added[1:])
        angles = np.minimum(frequency.CLEARANCE * half[narrowest], np.pi / 2)
        zeros = centre[narrowest] * np.exp(1j * (np.pi / 2 + angles))
        return frequency.from_axis(np.r_[zeros, -edges[[0, -1]] * [3, 1 / 3]], self.discrete)

    def unbounded_at(self) -> float | None:
        """Return a frequency at which the product with the other weight has no limit, if there is
        one.
        """
        if self.other and (end := find_rising_end(self, self.other)) is not None:
            return end
        zeros = frequency.axis_poles(self)
        return next(iter(abs(zeros[abs(zeros.real) < _UNDAMPED * abs(zeros)])), None)


Weight = Schur | Window | Inverse


@dataclass(frozen=True, eq=False)
class Product:
    """Wo system Wi, where a weight has no matrices. The system is sampled only where both look."""

    Wo: Weight
    system: Schur
    Wi: Weight

    @property
    def discrete(self) -> bool:
        return self.system.discrete

    @property
    def poles(self) -> Array:
        return np.r_[self.Wo.poles, self.system.poles, self.Wi.poles]

    @property
    def jumps(self) -> Array:
        return frequency.breaks(self.Wi, self.Wo)

    def response(self, points: Array) -> Array:
        left, right = (make_scalar(W).response(points) for W in (self.Wo, self.Wi))
        seen = left.any(axis=(1, 2)) & right.any(axis=(1, 2))
        values = self.system.response(points[seen])
        return spread_over(multiply_stacks(left[seen], values, right[seen]), seen)


def make_scalar(weight: Sampled) -> Sampled:
    """Return a weight with one channel, if this one is that times the identity. Else return it."""
    if isinstance(weight, Schur):
        return weight.on_each_channel or weight
    if type(weight) is Window:
        scale = np.eye(weight.channels) if weight.scale is None else weight.scale
        if np.array_equal(scale, scale[0, 0] * np.eye(len(scale))):
            return replace(weight, channels=1, scale=scale[:1, :1])
    return weight


def apply_weights(Wo: Weight, system: Schur, Wi: Weight) -> Schur | Product:
    if isinstance(Wi, Schur) and isinstance(Wo, Schur):
        return Wo @ system @ Wi
    return Product(Wo, system, Wi)


def are_rational(*weights: Weight) -> bool:
    return all(isinstance(W, Schur) for W in weights)


def is_relative(Wi: Sampled, Wo: Sampled) -> bool:
    """Whether one of the weights is "relative"."""
    return isinstance(Wi, Inverse) or isinstance(Wo, Inverse)


def resolve_relative(Wi: Weight, Wo: Weight, model: Sampled) -> tuple[Weight, Weight]:
    """Return both weights, with "relative" made the inverse of this model."""
    if isinstance(Wi, Inverse):
        return replace(Wi, model=model, other=Wo), Wo
    return Wi, replace(Wo, model=model, other=Wi) if isinstance(Wo, Inverse) else Wo


def inverse(values: Array, at_input: bool) -> Array:
    """Return the weight that makes an error relative to `values`, shaped (sample, output, input).

    At the output that is the pseudo-inverse, if the outputs are independent. If they are not, as
    in a model with more outputs than inputs, the pseudo-inverse would be blind to some errors.
    Each output is then divided by its own gain. At the input, the same holds for the inputs.
    """
    if at_input:
        return inverse(values.transpose(0, 2, 1), False).transpose(0, 2, 1)
    values = np.nan_to_num(values)
    p, m = values.shape[1:]
    gains = np.linalg.norm(values, axis=2)
    by_gain = np.eye(p) * np.where(gains > TINY, 1 / (gains + TINY), 0)[:, None] + 0j
    if p > m:
        return np.asarray(by_gain)
    U, strengths, Vh = np.linalg.svd(by_gain @ values, full_matrices=False)
    independent = strengths[:, -1] > _SINGULAR * strengths[:, 0]
    undo = Vh.conj().transpose(0, 2, 1) / (strengths[:, None] + TINY) @ U.conj().transpose(0, 2, 1)
    return np.asarray(np.where(independent[:, None, None], undo, np.eye(m, p)) @ by_gain)


def find_channel_scales(weight: Weight, omega: Array) -> Array | None:
    """Return the peak gain of each channel of a diagonal weight, as a share of the largest.

    Returns None if the weight is not diagonal, or treats all channels alike. It is sampled at
    `omega` and at its own corner frequencies.
    """
    if isinstance(weight, Inverse):
        return None
    own = np.r_[abs(frequency.axis_poles(weight)), frequency.breaks(weight)]
    omega = np.r_[omega.min(), omega.max(), own * (1 - 1e-10), own * (1 + 1e-10)]
    gains = abs(frequency.on_axis(weight)(omega)).max(axis=0)
    scales = gains.diagonal()
    if gains.shape[0] != gains.shape[1] or np.any(gains - np.diag(scales) > _SINGULAR * scales):
        return None
    return None if np.allclose(scales, scales[0], atol=0) else scales / scales.max()


def admits_feedthrough(Wi: Weight, Wo: Weight) -> bool:
    """Whether the weighted H2 error stays finite for every D of the reduced model."""
    if Wi.discrete or (isinstance(Wi, Schur) and isinstance(Wo, Schur)):
        return Wi.discrete or not all(W.D.any() for W in (Wi, Wo) if isinstance(W, Schur))
    near, far = _at_the_ends(Wi, Wo)[1]
    return bool(_RISES * far <= near)


def find_rising_end(Wi: Sampled, Wo: Sampled) -> float | None:
    """Return 0 or inf, if the product of the gains grows without limit towards that end."""
    pairs = zip((0.0, np.inf), _at_the_ends(Wi, Wo), strict=True)
    return next((end for end, (near, far) in pairs if far > _RISES * near + TINY), None)


def _at_the_ends(*weights: Sampled) -> Array:
    """Return the product of the gains, far out at each end, and a decade further."""
    parts = [(W.model or W) if isinstance(W, Inverse) else W for W in weights]
    sizes = abs(frequency.axis_poles(*parts))
    omega = np.r_[sizes.min() / _FAR * np.array([1, 0.1]), sizes.max() * _FAR * np.array([1, 10])]
    gains = [np.linalg.norm(frequency.on_axis(W)(omega), axis=(1, 2)) for W in weights]
    return np.asarray(np.prod(gains, axis=0).reshape(2, 2))


def spread_over(values: Array, seen: Any) -> Array:
    """Return the values at the points that are `seen`, and zeros at the others."""
    full = np.zeros((len(seen), *values.shape[1:]), complex)
    full[seen] = values
    return full
