"""Weights as the methods need them: fitted to the model, stable and factored."""

import numpy as np

from ..linalg.base import largest
from ..linalg.minimal import minimal
from ..linalg.schur import Schur, factor
from ..linalg.stability import mirrored, on_boundary, split_unstable
from .convert import Given, TimeBase


def fitted(weight: Given | None, model: Given, side: str, dt: TimeBase) -> Schur:
    """The weight for the model's "inputs" or "outputs", with one scalar weight per channel."""
    at_input = side == "inputs"
    channels = model.shape[at_input]
    if weight is None:
        return Schur.static(np.eye(channels), bool(dt))
    check_size(weight, model, side)
    system = factor(weight.dense(dt))
    if at_input:
        system = _stable_equivalent(system, weight.name)
    else:
        system = _stable_equivalent(system.dual(), weight.name).dual()
    return system.repeated(channels) if weight.shape == (1, 1) else system


def check_size(weight: Given, model: Given, side: str) -> None:
    at_input = side == "inputs"
    channels, offered = model.shape[at_input], weight.shape[not at_input]
    if weight.shape != (1, 1) and offered != channels:
        facing = "outputs (rows)" if at_input else "inputs (columns)"
        raise ValueError(
            f"{weight.name} has {offered} {facing} but {model.name} has {channels} {side}; "
            f"give {weight.name} {channels}, or make it SISO to act on every channel"
        )


def _stable_equivalent(weight: Schur, name: str) -> Schur:
    """A stable weight with the same W W* on the boundary, which is all that the error sees."""
    parts = split_unstable(weight)
    if parts.rest.n == 0:
        return weight
    if on_boundary(weight).any():
        pole = weight.poles[on_boundary(weight)][0]
        cure = "1 / (z - 0.999) for 1 / (z - 1)" if weight.discrete else "1 / (s + 0.001) for 1 / s"
        raise ValueError(
            f"{name} has a pole on the stability boundary, at {pole:.3g}, which makes the "
            f"weighted error infinite; move it slightly inside, as in {cure}"
        )
    rest = minimal(parts.rest, 1e-12, largest(weight.A))
    return mirrored(parts.stable, rest) if rest.n else parts.stable
