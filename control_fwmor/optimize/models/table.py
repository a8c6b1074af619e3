"""The model and the weights, sampled once. After that no step costs anything in n.

The descent always sees a continuous-time problem with no more inputs than outputs, and with
channels of like strength. This module maps to that problem and back. In discrete time,
C (zI - A)^-1 B equals (1 - s) times a strictly proper function of s = (z - 1) / (z + 1).
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.linalg as la

from ...linalg.base import TINY, Array, largest
from ...linalg.stacks import multiply_stacks
from ...linalg.triangular import as_real, multiply_at_nodes
from ...lti import frequency
from ...lti.frequency import Sampled
from ...lti.passivity import Passivity
from ...lti.system import System, find_state_scales
from ...lti.weights import Inverse, is_relative, make_scalar
from .constraints import Constraints
from .passive import Passive, PositiveReal

_ORDER = 16  # nodes per panel: enough to interpolate to about 1e-11
_RESOLVED = 1e-9  # relative size of a panel's last coefficients at which it is not halved
_LOOKED_AT = 1e-3  # share of the top energy from which a local model is trusted
_BETWEEN = 1.1  # times the highest sample, which no peak between two of them reaches
_EVERYWHERE = 1e-3  # share of the whitening that all nodes get, so that it loses no direction
_SCALAR = 1e-13  # relative distance within which a weight is a multiple of the identity
_UNSEEN = 1e-12  # relative strength of a direction that a weight has only by rounding


@dataclass(frozen=True, eq=False)
class Samples:
    """Makes the error ||target - left (G + feed D) right|| a plain sum of squares.

    Arrays have the node as their last axis. `left` is None where it is the identity, and
    `gain` is not None where `right` is that scalar times the identity.
    """

    s: Array
    target: Array
    left: Array | None
    right: Array
    gain: Array | None
    feed: Array | None  # None if D is kept

    def apply_left(self, X: Array) -> Array:
        return X if self.left is None else multiply_at_nodes(self.left, X)

    def select(self, nodes: Array, scales: Array) -> "Samples":
        """Return the samples at these nodes, with the error at each multiplied by its scale."""
        return Samples(
            self.s[nodes],
            self.target.take(nodes, -1) * scales,
            None if self.left is None else self.left.take(nodes, -1),
            self.right.take(nodes, -1) * scales,
            None if self.gain is None else self.gain[nodes] * scales,
            None if self.feed is None else self.feed[nodes],
        )


class _Response(NamedTuple):
    """The fields of `Constraints` that say what is constrained."""

    D: Array
    out: Array
    into: Array
    discrete: bool
    free_feedthrough: bool
    steady: Array | None


class Table:
    """Samples of Wo `model` Wi and of both weights, dense enough to interpolate between them.

    `model` is strictly proper, and D is its feedthrough. A `local` model is exact only where the
    weights look. The weights are whitened: a constant matrix is split off each, so that the descent
    sees channels of like strength.

    Attributes
    ----------
    omega, q : the frequencies, and their weights in the H2 norm
    values : a row for each frequency, with the entries of the target and of both weights
    energy : each frequency's part of the squared `norm`
    peak_range : a gain that the model is sure to reach, and one that it is sure not to
    m : the number of inputs that the descent sees
    """

    steady: Array | None = None  # the gain at zero frequency that a reduced model must have
    passivity: Passivity | None = None  # what a reduced model must meet where it is asked to

    def __init__(
        self,
        model: Sampled,
        Wi: Sampled,
        Wo: Sampled,
        D: Array,
        free_feedthrough: bool = False,
        local: bool = False,
        steady: Array | None = None,
        passivity: Passivity | None = None,
        step: bool = False,
    ) -> None:
        self.passivity = passivity
        self.discrete = model.discrete
        self._D = D
        self._free = free_feedthrough
        self.steady = steady
        self.model_poles = model.poles
        self.poles = frequency.axis_poles(model, Wi, Wo)
        self.breaks = frequency.breaks(Wi, Wo)
        functions = [frequency.on_axis(part) for part in (make_scalar(Wo), model, make_scalar(Wi))]
        self.edges, sampled = frequency.sample(
            functions, self.poles, _ORDER, _RESOLVED, self.breaks
        )
        left, values, right = (part.reshape(-1, *part.shape[2:]) for part in sampled)
        nodes = frequency.nodes(self.edges[:-1], self.edges[1:], _ORDER, self.discrete)
        self.omega, self.q = (part.ravel() for part in nodes)
        self._store(left, values, right, D - steady if step and steady is not None else 0.0)
        trusted = self.energy >= (_LOOKED_AT * self.energy.max() if local else 0)
        if local and is_relative(Wi, Wo):  # that weight leaves a resonance little energy
            band = np.linalg.norm(left if isinstance(Wi, Inverse) else right, axis=(1, 2))
            trusted |= band**2 >= _LOOKED_AT * band.max() ** 2
        gains = values[trusted] + self._D
        top = gains[np.argmax(np.vecdot(as_real(gains), as_real(gains)))]
        self.peak_range = float(la.norm(top, 2)), np.inf if local else _BETWEEN * la.norm(top)

    def _store(self, left: Array, values: Array, right: Array, settled: Any = 0.0) -> None:
        """The energy is that of `values` + `settled`, which for a step has no final value."""
        target = multiply_stacks(left, values, right)
        D = self._D
        matched = multiply_stacks(left, values + settled, right) if np.any(settled) else target
        self.energy = self.q * np.sum(abs(matched) ** 2, axis=(1, 2))
        self.norm = float(np.sqrt(self.energy.sum()))

        # Both weights are held as (node, channel of the model, channel of the error).
        left, self._outputs = _whiten(left.transpose(0, 2, 1), self.energy, D.shape[0])
        right, self._inputs = _whiten(right, self.energy, D.shape[1])
        m, p = self._inputs.shape[1], self._outputs.shape[1]
        self._transposed = m > p or (m == p and right.size < left.size)
        if self._transposed:
            left, right, target = right, left, target.transpose(0, 2, 1)
            self._inputs, self._outputs = self._outputs, self._inputs
        self.m = self._inputs.shape[1]
        self._shapes = [part.shape[1:] for part in (target, left, right)]
        flat = [part.reshape(len(self.omega), -1) for part in (target, left, right)]
        self.columns = np.cumsum([part.shape[1] for part in flat])[:-1]
        self.values = np.ascontiguousarray(np.hstack(flat))

    @property
    def sees_all(self) -> bool:
        """Whether the weights leave out no direction of the inputs or the outputs."""
        return all(len(mixing) == mixing.shape[1] for mixing in (self._inputs, self._outputs))

    def with_free_feedthrough(self) -> Self:
        other = copy(self)
        other._free = True
        return other

    def interpolate(self, omega: Array) -> Array:
        """Return rows like those of `values`: the target, then the left and the right weight."""
        panels = self.values.reshape(len(self.edges) - 1, _ORDER, -1)
        return frequency.interpolate(self.edges, panels, omega)

    def make_samples(self, omega: Array, q: Array, rows: Array) -> Samples:
        """Fold the quadrature weights `q`, and a scalar left weight, into the interpolated rows."""
        target, left, right = (
            np.ascontiguousarray(part).reshape(*shape, -1)
            for part, shape in zip(np.split(rows.T, self.columns), self._shapes, strict=True)
        )
        s = 1j * omega
        scalar = left.size == len(omega)
        size = (
            left[0, 0]
            if scalar
            else np.sqrt(np.sum(abs(left) ** 2, axis=(0, 1)) / len(left)) + TINY
        )
        right = right * (size * np.sqrt(q) * (1 - s if self.discrete else 1))
        gain = right[0, 0] if right.size == len(omega) else None
        feed = 1 / (1 - s) if self.discrete else np.ones(len(s))
        return Samples(
            s,
            target * np.sqrt(q),
            None if scalar else (left / size).transpose(1, 0, 2),
            right if gain is None else np.eye(self.m)[:, :, None] * gain,
            gain,
            feed if self._free else None,
        )

    @cached_property
    def _unmixing(self) -> tuple[Array, Array]:
        return _least_inverse(self._inputs), _least_inverse(self._outputs).T

    def make_constraints(
        self,
        limit: float,
        outputs: tuple[float, ...] = (),
        inputs: tuple[float, ...] = (),
        passive: bool = False,
    ) -> Constraints:
        """The arguments are the fields of a `GainLimit`."""
        others = (self.make_passive(),) if passive else ()
        response = self._scale_response(np.array(outputs or 1.0), np.array(inputs or 1.0))
        return Constraints(limit, *response, others=others)

    def make_dc_constraint(self) -> Constraints | None:
        """Return the constraint that holds only the DC gain, or None if that gain is free."""
        return None if self.steady is None else self.make_constraints(np.inf)

    def make_passive(self) -> Passive:
        passivity = self.passivity
        assert passivity is not None
        scales = np.array(passivity.scales)
        response = self._scale_response(scales, scales, passivity.offset)
        kind = Passive if passivity.scattering else PositiveReal
        return kind(1.0, *response, passivity=passivity)

    def _scale_response(self, rows: Array, columns: Array, offset: Any = 0.0) -> _Response:
        into, out = self._unmixing
        D = self._D + offset
        steady = None if self.steady is None else self.steady + offset
        if self._transposed:
            D = D.T
            steady = None if steady is None else steady.T
            rows, columns = columns, rows
        rows = rows.reshape(-1, 1)
        D = rows * D * columns
        steady = None if steady is None else rows * steady * columns
        return _Response(D, rows * out, into * columns, self.discrete, self._free, steady)

    def to_internal(self, system: System) -> tuple[Array, Array]:
        """Return the A and B of a reduced model as the descent sees it."""
        system = system.dual() if self._transposed else system
        system = system.scale_states(find_state_scales(system))
        A = system.A
        B = system.B @ self._inputs
        if self.discrete:
            eye = np.eye(len(A))
            inverse = np.linalg.inv(A + (1 + 1e-14) * eye)
            A, B = inverse @ (A - eye), inverse @ B
        return A, B

    def to_system(self, A: Array, B: Array, coefficients: Array) -> System:
        """Map back to the user's problem. `coefficients` is C, and then any change of D."""
        r = len(A)
        into, out = self._unmixing
        B, C = B @ into, out @ coefficients[:, :r]
        D = out @ coefficients[:, r:] @ into if self._free else np.zeros((len(C), B.shape[1]))
        if self.discrete:
            inverse = np.linalg.inv(np.eye(r) - A)
            A = np.eye(r) + 2 * inverse @ A
            B = 2 * inverse @ B
        system = System(A, B, C, D, self.discrete)
        system = system.dual() if self._transposed else system
        system = system.with_feedthrough(system.D + self._D)
        return system.scale_states(find_state_scales(system))


def _whiten(weight: Array, energy: Array, channels: int) -> tuple[Array, Array]:
    """Return white and a real mixing, with weight = mixing @ white. A scalar one is 1 by 1."""
    scalar = weight[:, :1, :1]
    size, columns = weight.shape[1:]
    if size == columns and largest(weight - scalar * np.eye(size)) <= _SCALAR * largest(scalar):
        return scalar, np.eye(channels)
    share = np.sqrt(energy / (energy.sum() + TINY) + _EVERYWHERE / len(energy))
    stacked = weight * (share / (np.linalg.norm(weight, axis=(1, 2)) + TINY))[:, None, None]
    stacked = np.ascontiguousarray(stacked.transpose(1, 0, 2)).view(float).reshape(channels, -1)
    units = np.linalg.norm(stacked, axis=1)
    units[units == 0] = 1
    U, strengths, _ = la.svd(stacked / units[:, None], full_matrices=False)
    rank = max(1, np.sum(strengths > _UNSEEN * strengths[0]))
    mixing = units[:, None] * U[:, :rank] * np.maximum(strengths[:rank], TINY)
    return _pseudo_inverse(mixing) @ weight, mixing


def _pseudo_inverse(mixing: Array) -> Array:
    """Return a left inverse that is blind to the units of the rows."""
    units = np.linalg.norm(mixing, axis=1)
    units[units <= 1e-100 * units.max()] = np.inf
    return np.asarray(np.linalg.pinv(mixing / units[:, None], rcond=1e-15) / units)


def _least_inverse(mixing: Array) -> Array:
    """Return the left inverse that adds no gain in the directions which a weight does not see."""
    accurate = _pseudo_inverse(mixing)
    if len(accurate) == len(mixing):
        return accurate
    least = np.linalg.pinv(mixing, rcond=1e-8)
    return np.asarray(least + (np.eye(len(least)) - least @ mixing) @ accurate)
