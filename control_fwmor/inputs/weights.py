"""Weights as the methods need them: fitted to the model, and if rational, stable and factored."""

from typing import Any, Literal

import control as ct
import numpy as np

from ..linalg.base import Array, largest
from ..lti import frequency
from ..lti.boundary import decay
from ..lti.minimal import realize_minimally
from ..lti.schur import Schur, factor
from ..lti.stability import is_stable_at_face_value, mirror_poles, split, unstable_poles
from ..lti.system import as_system
from ..lti.weights import Inverse, Spectrum, Weight, Window
from ..runtime import describe_poles, warn
from .band import Band
from .convert import NamedSystem, TimeBase, convert_system
from .measured import Measured, convert_measured

_NYQUIST = 1e4  # on the common axis, a measured weight that reaches further ends here

Given = NamedSystem | Measured | Band | Literal["relative"] | None


def accept_weights(Wi: Any, Wo: Any) -> tuple[Given, Given]:
    def one(W: Any, name: str) -> Given:
        if W is None or isinstance(W, Band):
            return W
        if isinstance(W, str):
            if W != "relative":
                raise TypeError(
                    f"{name} must be a system, a band, 'relative' or 'step'; got str {W!r}"
                )
            return "relative"
        if isinstance(W, tuple) and len(W) == 2 and all(isinstance(x, int | float) for x in W):
            raise TypeError(f"{name} is a tuple; for those frequencies, give control_fwmor.band{W}")
        return (
            convert_measured(W, name)
            if isinstance(W, ct.FrequencyResponseData)
            else convert_system(W, name)
        )

    given = one(Wi, "Wi"), one(Wo, "Wo")
    _warn_of_frequencies(*given)
    if all(isinstance(W, str) for W in given):
        raise ValueError("Wi and Wo are both 'relative', which divides twice; give it only once")
    return given


def _warn_of_frequencies(Wi: Given, Wo: Given) -> None:
    """Warn of constant weights that look like the edges of a band, as other programs take them.

    Two numbers, or a row of them on one channel, only multiply the error by a constant.
    """
    constants = {
        W.name: W.system.D
        for W in (Wi, Wo)
        if isinstance(W, NamedSystem) and W.n == 0 and not isinstance(W.source, ct.LTI)
    }
    suspects = {name: D[0] for name, D in constants.items() if name == "Wi" and D.shape == (1, 2)}
    if [D.size for D in constants.values()] == [1, 1]:
        suspects["Wi and Wo"] = np.ravel(list(constants.values()))
    for name, (low, high) in suspects.items():
        if 0 <= low < high:
            warn(
                f"the numbers {low:g} and {high:g} in {name} are taken as constant gains, which "
                "favour no frequency; if they are frequencies in rad/s, give "
                f"Wi=control_fwmor.band({low:g}, {high:g})"
            )


def fit_weights(
    given: tuple[Given, Given], shape: tuple[int, int], dt: TimeBase
) -> tuple[Weight, Weight]:
    """Return the weights for a model of this shape, with a scalar weight on every channel."""
    Wi, Wo = _fit_weight(given[0], shape[1], dt, True), _fit_weight(given[1], shape[0], dt, False)
    if isinstance(Wi, Window) and isinstance(Wo, Window):
        a, b = Wi.jumps.reshape(-1, 2).T
        c, d = Wo.jumps.reshape(-1, 2).T
        if not np.any(np.maximum(a[:, None], c) < np.minimum(b[:, None], d)):
            raise ValueError(
                "Wi and Wo share no frequency, so the weighted error is 0 for every model; to "
                "join two bands, add them, as in band(1, 2) + band(5, 6)"
            )
    return Wi, Wo


def _fit_weight(weight: Given, channels: int, dt: TimeBase, at_input: bool) -> Weight:
    if weight is None:
        return Schur.static(np.eye(channels), bool(dt))
    if isinstance(weight, str):
        return Inverse(channels, bool(dt), at_input)
    if isinstance(weight, Band):
        jumps = _on_axis(np.ravel(weight.intervals), dt, at_input)
        scale = weight.matrix * np.eye(channels) if weight.shape == (1, 1) else weight.matrix
        return Window(jumps, channels, bool(dt), scale=scale)
    if isinstance(weight, Measured):
        return _make_spectrum(weight, channels, dt, at_input)
    system = factor(weight.dense(dt))
    _check_poles(system, weight.name)
    if not is_stable_at_face_value(system):
        system = (
            _mirror_unstable_poles(system)
            if at_input
            else _mirror_unstable_poles(factor(as_system(system).dual())).dual()
        )
    return system.repeat_on_channels(channels) if weight.shape == (1, 1) else system


def _on_axis(omega: Array, dt: TimeBase, at_input: bool) -> Array:
    found = frequency.warp(omega, float(dt or 0))
    if found[0] == np.inf:
        raise ValueError(
            f"{'Wi' if at_input else 'Wo'} begins at {omega[0]:g} rad/s, which is not below the "
            f"Nyquist frequency pi / dt = {np.pi / float(dt or 1):.6g}; give lower frequencies"
        )
    return found


def _make_spectrum(weight: Measured, channels: int, dt: TimeBase, at_input: bool) -> Spectrum:
    """Make a weight from measured data. Repeated frequencies share their power."""
    values = weight.values if at_input else weight.values.transpose(0, 2, 1)
    omega, firsts, counts = np.unique(weight.omega, return_index=True, return_counts=True)
    if len(omega) < 2 or not values.any():
        raise ValueError(
            f"{weight.name} must have at least two frequencies, and not be 0 at all of them, as a "
            "measured weight is 0 outside its samples"
        )
    unit = largest(values)
    power = np.add.reduceat(values / unit @ (values / unit).conj().transpose(0, 2, 1), firsts)
    power = power / counts[:, None, None] * (np.eye(channels) if weight.shape == (1, 1) else 1)
    sizes = np.sqrt(power.diagonal(axis1=1, axis2=2).real)
    coherence = np.nan_to_num(power / sizes[:, None] / sizes[:, :, None], posinf=0, neginf=0)
    coherence[:, range(channels), range(channels)] = 1
    omega = _on_axis(omega, dt, at_input)
    omega = np.minimum(omega[: np.isfinite(omega).sum() + 1], _NYQUIST if dt else np.inf)
    return Spectrum(
        omega[[0, -1]], channels, bool(dt), omega, unit * sizes, coherence, not at_input
    )


def check_sizes(given: tuple[Given, Given], model: NamedSystem) -> None:
    for weight, side in zip(given, ("inputs", "outputs"), strict=True):
        if isinstance(weight, NamedSystem | Measured):
            check_size(weight, model, side)
        elif isinstance(weight, Band):
            check_size(
                convert_system(weight.matrix, "Wi" if side == "inputs" else "Wo"), model, side
            )


def check_size(weight: NamedSystem | Measured, model: NamedSystem, side: str) -> None:
    at_input = side == "inputs"
    channels, offered = model.shape[at_input], weight.shape[not at_input]
    if weight.shape != (1, 1) and offered != channels:
        facing = "outputs (rows)" if at_input else "inputs (columns)"
        hint = ""
        if isinstance(weight, NamedSystem) and weight.n == 0 and 2 in weight.shape:
            hint = "; for a range of frequencies, give control_fwmor.band(low, high)"
        raise ValueError(
            f"{weight.name} has {offered} {facing} but {model.name} has {channels} {side}; "
            f"give {weight.name} {channels}, or make it SISO to act on every channel{hint}"
        )


def _check_poles(weight: Schur, name: str) -> None:
    verdict = weight.verdict
    refused = verdict.marked & unstable_poles(weight, alpha=float(weight.discrete))
    cure = "1 / (z - 0.999) for 1 / (z - 1)" if weight.discrete else "1 / (s + 0.001) for 1 / s"
    if refused.any():
        raise ValueError(
            f"{name} has a pole on the stability boundary, at {weight.poles[refused][0]:.3g}, "
            f"which makes the weighted error infinite; move it slightly inside, as in {cure}"
        )
    if verdict.marked.any():
        warn(
            f"{name} has {describe_poles(weight.poles[verdict.marked])} that rounding errors "
            "could put on the stability boundary, so the weighted error is doubtful; move such "
            f"poles further inside, or give {name} in modal or physical states"
        )


def _mirror_unstable_poles(weight: Schur) -> Schur:
    """Return a stable weight with the same W W* on the boundary, as the error sees no more."""
    parts = split(weight, decay(weight.poles, weight.discrete) <= 0)
    rest = realize_minimally(parts.rest, 1e-12, largest(weight.A))
    return mirror_poles(parts.stable, rest) if rest.n else parts.stable
