"""A plant and a controller in feedback: stability, margin, and the closed-loop weights."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import scipy.linalg as la

from ..linalg import norms
from ..linalg.schur import Schur, factor
from ..linalg.stability import is_stable_at_face_value, unstable_poles
from ..linalg.system import System, plain
from ..problem import checks
from ..problem.convert import common_time_base, given
from ..problem.kept import listed
from ..problem.names import state_space
from ..runtime import public, warn

CRITERIA = ("performance", "input", "output")


class Loop:
    """The loop y = d + P (v + sign K y). It is factored once, on first use."""

    def __init__(self, P: System, K: System, sign: int) -> None:
        self.P, self.K, self.sign = plain(P), plain(K), sign
        self._return = np.eye(P.p) - sign * P.D @ K.D
        self.well_posed = bool(abs(np.linalg.eigvals(self._return)).min() > 1e-12)

    @cached_property
    def four_blocks(self) -> Schur:
        """[I; K] S [I, P], from (d, v) to (y, K y)."""
        P, K, (p, m) = self.P, self.K, self.P.D.shape
        # Each signal is a row of coefficients on (plant states, controller states, d, v).
        y = np.linalg.solve(self._return, np.hstack([P.C, self.sign * P.D @ K.C, np.eye(p), P.D]))
        Ky = K.D @ y + np.hstack([np.zeros((m, P.n)), K.C, np.zeros((m, p + m))])
        u = self.sign * Ky + np.eye(m, y.shape[1], y.shape[1] - m)
        A, B = np.hsplit(np.vstack([P.B @ u, K.B @ y]), [P.n + K.n])
        C, D = np.hsplit(np.vstack([y, Ky]), [P.n + K.n])
        return factor(System(A + la.block_diag(P.A, K.A), B, C, D, P.discrete))

    @cached_property
    def stable(self) -> bool:
        if not self.well_posed or self.four_blocks.verdict.certain.any():
            return False
        return is_stable_at_face_value(self.four_blocks)

    @property
    def doubts(self) -> list[str]:
        """A warning, if `stable` rests on poles that rounding leaves undecided."""
        if not self.well_posed:
            return []
        whole = self.four_blocks
        undecided = whole.verdict.undecided
        if not undecided.any() or unstable_poles(whole)[~undecided].any():
            return []
        return [
            f"the closed loop has {listed(whole.poles[undecided])} that rounding errors could "
            "put on either side of the stability boundary, so its stability is doubtful; remove "
            "the fastest poles of P and K, or give them in modal or physical states"
        ]

    @cached_property
    def margin(self) -> float:
        return 1 / norms.hinf_norm(self.four_blocks) if self.stable else 0.0

    @property
    def sensitivity(self) -> Schur:
        return self._to_output(slice(self.P.p))

    def weights(self, criterion: str) -> tuple[Schur, Schur]:
        p, m, discrete = self.P.p, self.P.m, self.P.discrete
        SP = self._to_output(slice(p, None))
        if criterion == "input":
            return SP, Schur.static(np.eye(m), discrete)
        return self.sensitivity if criterion == "performance" else Schur.static(
            np.eye(p), discrete
        ), SP

    def _to_output(self, inputs: slice) -> Schur:
        whole, p = self.four_blocks, self.P.p
        return replace(whole, B=whole.B[:, inputs], C=whole.C[:p], D=whole.D[:p, inputs])

    def require_stable(self) -> None:
        if self.stable:
            return
        if Loop(self.P, self.K, -self.sign).stable:
            raise ValueError(
                f"K does not stabilize P with sign={self.sign}, but it does with "
                f"sign={-self.sign}; pass that (MATLAB and Octave controllers use sign=1)"
            )
        fault = (
            "is unstable" if self.well_posed else "has no solution, as I - sign P.D K.D is singular"
        )
        raise ValueError(f"K does not stabilize P: the loop {fault}; give a stabilizing controller")


class Feedback:
    """The checked arguments P, K and sign."""

    def __init__(self, P: Any, K: Any, sign: Any) -> None:
        sign = checks.feedback_sign(sign)
        plant, self.controller = given(P, "P"), given(K, "K")
        if self.controller.shape != plant.shape[::-1]:
            p, m = plant.shape
            raise ValueError(
                f"K must have {p} inputs and {m} outputs to close the loop around P; it has "
                f"{self.controller.shape[1]} and {self.controller.shape[0]}"
            )
        self.dt = common_time_base(*sorted([plant, self.controller], key=lambda part: part.n == 0))
        self.loop = Loop(plant.dense(self.dt), self.controller.dense(self.dt), sign)
        for doubt in self.loop.doubts:
            warn(doubt)


@public
def ncfmargin(P: Any, K: Any, sign: int = -1) -> float:
    """The normalized coprime stability margin, ``1 / ||[I; K] S [I, P]||_inf``.

    Parameters
    ----------
    P, K : system
        The plant and the controller.
    sign : -1 or 1
        As in `control.feedback`: S is ``(I - sign P K)^-1``.

    Returns
    -------
    float
        From 0, for an unstable loop, to 1. Above 0.25 is commonly taken as robust.

    Examples
    --------
    >>> round(fw.ncfmargin(ct.tf(1, [1, 0]), 1), 4)
    0.7071
    >>> fw.ncfmargin(ct.tf(1, [1, 0]), 1, sign=1)
    0.0
    """
    return Feedback(P, K, sign).loop.margin


@public
def closed_loop_weights(
    P: Any, K: Any, criterion: str = "performance", sign: int = -1
) -> tuple[ct.StateSpace, ct.StateSpace]:
    """Weights under which a reduction of `K` changes the closed loop least.

    Parameters
    ----------
    P, K : system
        The plant, and a controller that stabilizes it.
    criterion : {"performance", "input", "output"}
        With ``S = (I - sign P K)^-1``, the weights are (S, S P), (S P, I) or (I, S P). The
        first preserves the closed-loop response, the other two its stability.
    sign : -1 or 1
        As in `control.feedback`.

    Returns
    -------
    Wi, Wo : StateSpace
        Each has no more states than `P` and `K` together.

    Examples
    --------
    >>> Wi, Wo = fw.closed_loop_weights(ct.tf(1, [1, 1]), 3)
    >>> print(Wi.dcgain().round(6), Wo.dcgain().round(6))
    0.25 0.25
    """
    checks.choice(criterion, "criterion", CRITERIA)
    feedback = Feedback(P, K, sign)
    feedback.loop.require_stable()
    Wi, Wo = feedback.loop.weights(criterion)
    return state_space(Wi, feedback.dt), state_space(Wo, feedback.dt)
