"""The curves by which a user compares loops and models: sensitivities, and step responses."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..linalg.base import TINY, Array
from . import frequency, norms
from .schur import Schur
from .step import step_response
from .system import System

_POINTS = 600  # of each curve
_SHOWS = 0.01  # share of the largest change of S, or of a step response, that the axes must cover
_SETTLED = 6  # time constants of the slowest mode that shows
_RINGS = 3  # times its range that a step response must travel, to count as an oscillation
_PERIODS = 12  # of the slowest oscillation, that a plot shows at most
_LONG = 300  # ratio of the last time that shows to the first, from which time is shown by decades


class LoopCurves(NamedTuple):
    omega: Array  # in rad/s
    sensitivity: Array  # the largest singular value of S at each
    times: Array  # in seconds
    steps: Array  # shaped (time, output)


def sample_loops(
    groups: list[tuple[Schur | None, ...]], dt: float
) -> list[list[LoopCurves | None]]:
    """Sample each sensitivity function over the same ranges. None stands for an unstable loop."""
    stable = [S for group in groups for S in group if S is not None]
    if not stable:
        return [[None] * len(group) for group in groups]
    omega = _choose_frequencies(stable)
    points = frequency.points(omega, bool(dt))
    horizon = max(_estimate_settling_time(S) for S in stable)

    def sample(S: Schur) -> LoopCurves:
        times, steps = _simulate_steps(S, horizon)
        gains = norms.gains(S.response(points))
        return LoopCurves(np.angle(points) / dt if dt else omega, gains, times * (dt or 1), steps)

    return [[None if S is None else sample(S) for S in group] for group in groups]


def _choose_frequencies(loops: list[Schur]) -> Array:
    """Cover the range from where S leaves its steady state to where it has settled."""
    poles = frequency.axis_poles(*loops)
    omega = np.unique(
        np.r_[np.geomspace(abs(poles).min() / 30, abs(poles).max() * 30, 200), abs(poles)]
    )
    shows = np.zeros(len(omega), bool)
    for S in loops:
        values = frequency.on_axis(S)(omega)
        from_ends = [norms.gains(values - values[end]) for end in (0, -1)]
        shows |= np.minimum(*from_ends) >= _SHOWS * np.maximum(*from_ends).max()
    low, high = (omega[shows] if shows.any() else omega)[[0, -1]] * [1 / 3, 3]
    peaks = poles.imag[(poles.imag > low) & (poles.imag < high)]
    return np.unique(np.r_[np.geomspace(low, high, _POINTS), peaks])


def _estimate_settling_time(S: Schur) -> float:
    """Return it in the unit of time of the matrices, which is a sample in discrete time."""
    if not S.n:
        return 1.0
    poles, X = np.linalg.eig(S.A)
    residues = np.linalg.norm(S.C @ X, axis=0) * np.linalg.norm(np.linalg.pinv(X) @ S.B, axis=1)
    sizes = np.minimum(residues / abs(poles - S.discrete), 1)
    rates = -np.log(abs(poles).clip(0.5)) if S.discrete else -poles.real
    return float(_SETTLED / (rates[sizes >= _SHOWS * sizes.max()].min() + TINY))


def _simulate_steps(S: Schur, horizon: float) -> tuple[Array, Array]:
    """Return the response of each output to a step in its own reference: the diagonal of I - S."""
    stride = int(np.ceil(horizon / _POINTS)) if S.discrete else horizon / _POINTS
    ahead = _advance_with_held_input(S, stride)
    times = np.arange(0, horizon, stride)
    state = np.eye(S.n + S.m, S.m, -S.n)
    steps = []
    for _ in times:
        steps.append(1 - np.diag(np.hstack([S.C, S.D]) @ state))
        state = ahead @ state
    return times, np.array(steps)


class StepCurves(NamedTuple):
    times: Array  # in the unit of time of the matrices
    values: list[Array]  # for each model, shaped (time, output, input)
    by_decades: bool  # whether time is best shown on a logarithmic axis


def sample_steps(models: list[Schur], kept: System) -> StepCurves:
    """Sample the step responses of `kept` plus each stable model, while the first one moves."""
    responses = [step_response(model) for model in models]
    times, values = responses[0]
    change = np.ptp(values, axis=0)
    has_left, is_away = (
        (abs(values - values[end]) > _SHOWS * change).any(axis=(1, 2)) for end in (0, -1)
    )
    moving = times[has_left & is_away] if (has_left & is_away).any() else np.ones(1)
    rings = np.any(abs(np.diff(values, axis=0)).sum(axis=0) > _RINGS * change)
    by_decades = not rings and moving[-1] > _LONG * moving[0]
    first, last = moving[0] / 3 if by_decades else 0.0, moving[-1] * (3 if by_decades else 1.3)
    turning = abs(np.angle(models[0].poles) if kept.discrete else models[0].poles.imag)
    if rings and turning.any():  # later samples are too far apart to show an oscillation
        last = min(last, _PERIODS * 2 * np.pi / turning[turning > 0].min())
    if kept.discrete:
        first, last = np.floor(first) + by_decades, np.ceil(last)
    times = np.r_[first, times[(times > first) & (times < last)], last]
    drift = np.array([_step_to(kept, time) for time in times]) if kept.n else 0.0
    return StepCurves(times, [one.at(times) + drift for one in responses], bool(by_decades))


def _step_to(system: System, time: float) -> Array:
    """Return the step response of any system at one time."""
    n = system.n
    return np.asarray(system.C @ _advance_with_held_input(system, time)[:n, n:] + system.D)


def _advance_with_held_input(system: System, time: float) -> Array:
    """Return the matrix that takes the state and a constant input ahead by so much time."""
    n, m = system.B.shape
    held = np.block([[system.A, system.B], [np.zeros((m, n)), system.discrete * np.eye(m)]])
    if system.discrete:
        return np.linalg.matrix_power(held, int(time))
    return np.asarray(la.expm(held * time))
