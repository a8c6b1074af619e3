"""Unstable modes that feedback cannot move."""

import numpy as np

from ..linalg.base import largest
from ..lti.minimal import keep_reachable
from ..lti.schur import factor
from ..lti.stability import reorder, unstable_poles
from ..lti.system import System

_HIDDEN = 1e-11  # relative coupling below which a mode is out of reach


def find_hidden_mode(system: System) -> tuple[complex, str] | None:
    """Return such a pole, and "uncontrollable" or "unobservable". None if there is none."""
    whole = factor(system)
    unstable = unstable_poles(whole)
    if not unstable.any():
        return None
    for side, marked, fault in (
        (whole, unstable, "uncontrollable"),
        (whole.dual(), unstable[::-1], "unobservable"),
    ):
        ordered = reorder(side, ~marked)[0]
        k = int(np.sum(~marked))
        A, B = ordered.A[k:, k:], ordered.B[k:]
        strengths = abs(ordered.B).max(axis=0)
        B = B / np.where(strengths > 0, strengths, 1)
        V = keep_reachable(A, B, _HIDDEN, largest(ordered.A))
        if V.shape[1] < len(A):
            outside = np.linalg.qr(V, mode="complete")[0][:, V.shape[1] :]
            pole = np.linalg.eigvals(outside.T @ A @ outside)[0]
            return (0 if abs(pole) < 1e-7 * largest(ordered.A) else pole), fault
    return None
