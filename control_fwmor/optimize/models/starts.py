"""Starts made from a model of a neighbouring order, by adding or removing a section.

A new section goes where it would remove most of the present residual. That is a matching pursuit
(Mallat and Zhang, 1993) whose dictionary holds the responses 1 / (s - pole).
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...linalg.base import TINY, Array, Breakdown
from ...linalg.triangular import CACHED, as_real, multiply_at_nodes
from .bounds import Bounds
from .fit import Fit
from .input_normal import Block, InputNormal
from .settings import SETTINGS
from .two_sided import TwoSided

_REAL_PLACES = 1.5  # real poles that are tried for each factor of e in frequency
_SHARP, _BROAD = 1.5, 6  # damping ratios of new pairs, in half widths of the panel that they are in
_MOST_DAMPED = 1.2  # angle of a new pair from the axis; beyond it, a real pole does as well
_OVERLAP = 0.4  # squared cosine between two sections' responses from which they are one start


def add_real_pole(fit: Fit, bounds: Bounds, count: int) -> list[InputNormal]:
    """Add a real pole at each of the `count` best places. If several, also near both bounds."""
    places = int(_REAL_PLACES * np.log(bounds.fast / bounds.slow)) + 3
    poles = -np.geomspace(bounds.slow, bounds.fast, places)[1:-1] + 0j
    ends = [0, len(poles) - 1] if count > 1 and SETTINGS.starts_at_bounds else []
    return _add_sections(fit, bounds, poles, count, ends)


def add_pair(fit: Fit, bounds: Bounds, count: int) -> list[InputNormal]:
    """Add a complex pair at each of the `count` highest peaks of the residual."""
    centre, half = fit.grid.panels.centre, fit.grid.panels.half
    angles = np.minimum(np.r_[_SHARP * half, _BROAD * half[::2]], _MOST_DAMPED)
    poles = np.exp(np.r_[centre, centre[::2]] + 1j * (np.pi / 2 + angles))
    poles = poles[(bounds.compute_rates(poles) >= bounds.slow) & (abs(poles) <= bounds.fast)]
    return _add_sections(fit, bounds, poles, count, []) if len(poles) else []


def remove_states(fit: Fit, states: int, bounds: Bounds, count: int) -> list[InputNormal]:
    """Take 1 or 2 `states` from each of the `count` sections that matter least.

    A pair that loses one state becomes a real pole.
    """
    form = fit.form
    blocks = [block for block in form.blocks if block.size >= states]
    if len(blocks) > count:
        least = np.argsort(measure_sections(fit, blocks), kind="stable")[:count]
        blocks = [blocks[k] for k in least]
    found = []
    for block in blocks:
        with suppress(Breakdown):
            rest, rows = form.remove_section(block)
            if block.size > states:
                pole = complex(-bounds.clip_real(abs(form.poles[block.first])))
                rest = rest.add_section(pole, np.linalg.svd(rows)[2][0])
            found.append(rest)
    return found


def measure_sections(fit: Fit, blocks: list[Block]) -> list[float]:
    """For each section, return the least squared change of the model that hides its modes."""
    values, vectors = np.linalg.eig(fit.form.A)
    values = -abs(values.real) + 1j * values.imag
    p, count = fit.coefficients.shape
    squares = []
    for first, size in blocks:
        v = vectors[:, np.argmin(abs(values - fit.form.poles[first]))]
        rows = np.zeros((size, count))
        rows[:, : len(v)] = (v.real, v.imag)[:size]
        slopes = (np.eye(p)[:, None, :, None] * rows[:, None]).reshape(-1, p, count)
        shown = np.sum(slopes * fit.coefficients, axis=(1, 2))  # C v, which must become 0
        shift = np.linalg.lstsq(fit.to_orthonormal(slopes), shown)[0]
        squares.append(float(shift @ shift))
    return squares


def add_damping(form: InputNormal, bounds: Bounds, count: int) -> list[InputNormal]:
    """Raise the slowest decay rates to each of `count` levels, which flattens sharp peaks."""
    found = []
    for rate in np.geomspace(-form.poles.real.max(), abs(form.poles).max(), count + 2)[1:-1]:
        with suppress(Breakdown, np.linalg.LinAlgError):
            slow = min(rate, 0.5) if bounds.discrete else rate
            found.append(form.move_into(replace(bounds, slow=max(slow, bounds.slow))))
    return found


def _add_sections(
    fit: Fit, bounds: Bounds, poles: Array, count: int, also: list[int]
) -> list[InputNormal]:
    """Add one at each of the best few poles, and at those in `also`. Unstable ones come last."""
    form = fit.form
    sides = [poles]
    if bounds.two_sided:
        form = TwoSided.wrap(form)
        sides.append(-poles.conj())
    found = []
    for side in sides:
        scores, directions = _match_residual(fit, side)
        chosen = dict.fromkeys(_choose_peaks(poles, scores, count) + also)
        found += [form.add_section(side[k], directions[k]) for k in chosen]
    return found


def _match_residual(fit: Fit, poles: Array) -> tuple[Array, Array]:
    """For each pole, estimate how much of the squared error a section there would remove.

    Also returns the best input direction of each, shaped (pole, input).
    """
    samples = fit.grid.samples
    signal = fit.form.transmit(fit.states, samples.right)
    pulled = fit.apply_left_adjoint(fit.residual)
    correlation = multiply_at_nodes(pulled, signal.conj().transpose(1, 0, 2))
    p, m, nodes = correlation.shape
    correlation = as_real(correlation.reshape(-1, nodes).T)
    powers = np.sum(signal.real**2 + signal.imag**2, axis=(0, 1))

    # The conjugate of 1 / (s - pole) is (x + j y) / (x^2 + y^2), for s - pole = x + j y.
    matched, energy = np.empty((len(poles), p * m), complex), np.empty(len(poles))
    step = max(8, 2 * CACHED // nodes)
    for first in range(0, len(poles), step):
        k = slice(first, first + step)
        x, y = -poles[k, None].real, samples.s.imag - poles[k, None].imag
        squares = np.reciprocal(y * y + x * x)
        energy[k] = squares @ powers
        matched[k] = x * (squares @ correlation).view(complex)
        matched[k] += 1j * ((y * squares) @ correlation).view(complex)
    matched = matched.reshape(-1, p, m)
    if m == 1:
        seen = matched if poles.imag.any() else matched.real
        return np.sum(abs(seen) ** 2, axis=(1, 2)) / (energy + TINY), np.ones((len(poles), 1))
    _, strengths, Vt = np.linalg.svd(matched if poles.imag.any() else matched.real)
    return strengths[:, 0] ** 2 / (energy + TINY), Vt[:, 0]


def _choose_peaks(poles: Array, scores: Array, count: int) -> list[int]:
    """Return the indices of the best few poles, each outside the resonances of those before it."""
    chosen: list[int] = []
    for _ in range(count):
        k = int(np.argmax(scores))
        if scores[k] < 0:
            break
        chosen.append(k)
        overlap = 4 * poles.real * poles[k].real / abs(poles + poles[k].conj()) ** 2
        scores = np.where(overlap > _OVERLAP, -1, scores)
    return chosen
