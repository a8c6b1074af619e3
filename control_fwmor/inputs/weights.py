"""Weights as the methods need them: fitted to the model, stable and factored."""

import numpy as np

from ..linalg.base import largest
from ..linalg.boundary import decay
from ..linalg.minimal import minimal
from ..linalg.schur import Schur, factor
from ..linalg.stability import is_stable_at_face_value, mirrored, split, unstable_poles
from ..linalg.system import plain
from ..runtime import listed, warn
from .convert import NamedSystem


def fitted(weight: NamedSystem | None, model: NamedSystem, side: str) -> Schur:
    """The weight for the model's "inputs" or "outputs", with one scalar weight per channel."""
    at_input = side == "inputs"
    channels = model.shape[at_input]
    if weight is None:
        return Schur.static(np.eye(channels), bool(model.dt))
    system = factor(weight.dense(model.dt))
    _check_poles(system, weight.name)
    if not is_stable_at_face_value(system):
        system = _mirrored(system) if at_input else _mirrored(factor(plain(system).dual())).dual()
    return system.repeated(channels) if weight.shape == (1, 1) else system


def check_size(weight: NamedSystem, model: NamedSystem, side: str) -> None:
    at_input = side == "inputs"
    channels, offered = model.shape[at_input], weight.shape[not at_input]
    if weight.shape != (1, 1) and offered != channels:
        facing = "outputs (rows)" if at_input else "inputs (columns)"
        raise ValueError(
            f"{weight.name} has {offered} {facing} but {model.name} has {channels} {side}; "
            f"give {weight.name} {channels}, or make it SISO to act on every channel"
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
            f"{name} has {listed(weight.poles[verdict.marked])} that rounding errors could put "
            "on the stability boundary, so the weighted error is doubtful; move such poles "
            f"further inside, or give {name} in modal or physical states"
        )


def _mirrored(weight: Schur) -> Schur:
    """A stable weight with the same W W* on the boundary, which is all that the error sees."""
    parts = split(weight, decay(weight.poles, weight.discrete) <= 0)
    rest = minimal(parts.rest, 1e-12, largest(weight.A))
    return mirrored(parts.stable, rest) if rest.n else parts.stable
