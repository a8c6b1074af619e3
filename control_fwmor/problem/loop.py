"""A plant and a controller in feedback: stability, margin, and the closed-loop weights."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..linalg.base import Array, largest
from ..lti import norms
from ..lti.ports import change_units
from ..lti.schur import Schur, factor
from ..lti.stability import is_stable_at_face_value, unstable_poles
from ..lti.step import StepResponse, largest_gap, step_response
from ..lti.system import System, as_system
from ..runtime import describe_poles
from .units import Units, find_balancing_units

_SINGULAR = 1e-12  # what rounding leaves of a vanishing I - P.D K.D, or of a change in it


class Loop:
    """The loop y = d + P (v + sign K y). It is factored once, on first use."""

    def __init__(
        self, P: System, K: System, sign: int, estimated: bool = False, label: str = ""
    ) -> None:
        """An `estimated` loop has a surrogate for its plant.

        If the plant is one of a list, `label` is its name in messages, such as "P[2]".
        """
        self.label = label
        self.P = as_system(P)
        self.K = as_system(K)
        self.sign = sign
        self.estimated = estimated
        self._return = np.eye(P.p) - sign * P.D @ K.D
        self.well_posed = bool(abs(np.linalg.eigvals(self._return)).min() > _SINGULAR)

    def with_controller(self, K: System) -> "Loop":
        return Loop(self.P, K, self.sign, self.estimated, self.label)

    def locate(self, message: str) -> str:
        """Make a message say which plant it is about, if there are several."""
        return f"with {self.label}, {message}" if self.label else message

    @cached_property
    def four_blocks(self) -> Schur:
        """[I; K] S [I, P], from (d, v) to (y, K y)."""
        P = self.P
        K = self.K
        p, m = self.P.D.shape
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
    def warnings(self) -> list[str]:
        """A warning, if `stable` rests on poles that rounding leaves undecided."""
        if not self.well_posed:
            return []
        whole = self.four_blocks
        undecided = whole.verdict.undecided
        if not undecided.any() or unstable_poles(whole)[~undecided].any():
            return []
        return [
            f"the closed loop has {describe_poles(whole.poles[undecided])} that rounding "
            "errors could put on either side of the stability boundary, so its stability is "
            "doubtful; remove the fastest poles of P and K, or give them in modal or physical "
            "states"
        ]

    @cached_property
    def margin(self) -> float:
        return 1 / norms.hinf_norm(self.four_blocks) if self.stable else 0.0

    @property
    def sensitivity(self) -> Schur:
        return self._to_output(slice(self.P.p))

    @cached_property
    def steady_state(self) -> Array:
        """[S, S P] at zero frequency."""
        return norms.dc_gain(self._to_output(slice(None)))

    @cached_property
    def peak_sensitivity(self) -> float:
        return norms.hinf_norm(self.sensitivity) if self.stable else np.inf

    @cached_property
    def units(self) -> Units:
        """The scales that make the signals of this loop alike in size. It must be stable."""
        return find_balancing_units(self.four_blocks, self.P.p)

    def change_units(self, units: Units) -> "Loop":
        """Return the same loop, with each signal divided by its scale."""
        if units.are_given:
            return self
        P = change_units(self.P, units.outputs, units.inputs)
        K = change_units(self.K, units.inputs, units.outputs)
        scaled = Loop(P, K, self.sign, self.estimated)
        scales = np.concatenate(units)
        scaled.stable = self.stable
        if self.well_posed:
            scaled.four_blocks = change_units(self.four_blocks, scales, scales)
        return scaled

    @cached_property
    def _step_response(self) -> StepResponse:
        return step_response(self.sensitivity)

    def measure_step_change(self, after: "Loop") -> float:
        """Return the most that an output differs after a step in a reference, as a share of the
        step.

        Outputs are measured in `units`, so that one in pascals does not hide one in metres.
        """
        if not after.stable:
            return np.inf
        scales = self.units.outputs
        gaps = largest_gap(self._step_response, after._step_response)
        return float(np.max(gaps * scales / scales[:, None]))

    def weights(self, criterion: str) -> tuple[Schur, Schur]:
        p, m, discrete = self.P.p, self.P.m, self.P.discrete
        SP = self._to_output(slice(p, None))
        if criterion == "input":
            return SP, Schur.static(np.eye(m), discrete)
        Wi = self.sensitivity if criterion == "performance" else Schur.static(np.eye(p), discrete)
        return Wi, SP

    def balanced_weights(self, criterion: str) -> tuple[Schur, Schur]:
        """Return the `weights`, with the error that they give measured in `units`."""
        Wi, Wo = self.weights(criterion)
        scales = self.units.inputs if criterion == "input" else self.units.outputs
        return change_units(Wi, np.ones(Wi.p), scales), change_units(Wo, scales, np.ones(Wo.m))

    def _to_output(self, inputs: slice) -> Schur:
        whole = self.four_blocks
        p = self.P.p
        return replace(whole, B=whole.B[:, inputs], C=whole.C[:p], D=whole.D[:p, inputs])

    def measure_change(self, after: "Loop") -> float:
        """Return the H2 norm of the change in S, which is also that in the complementary
        sensitivity.
        """
        if not after.stable:
            return np.inf
        change = self.sensitivity - after.sensitivity
        same_feedthrough = largest(change.D) <= _SINGULAR * largest(self.sensitivity.D)
        return norms.h2_norm(change.strictly_proper() if same_feedthrough else change)

    def require_stable(self, as_lft: bool = False) -> None:
        if self.stable:
            return
        plant = self.label or ("G" if as_lft else "P")
        if Loop(self.P, self.K, -self.sign).stable:
            raise ValueError(
                f"K does not stabilize {plant}, but -K does; pass that, as G.lft(K) sets u = K y"
                if as_lft
                else f"K does not stabilize {plant} with sign={self.sign}, but it does with "
                f"sign={-self.sign}; pass that (MATLAB and Octave controllers use sign=1)"
            )
        fault = "is unstable"
        if not self.well_posed:
            fault = f"has no solution, as the feedthroughs of {plant} and K make it singular"
        cure = "give a stabilizing controller"
        if as_lft:
            cure += ", on the last inputs and outputs of G, and weights in G that are stable"
        raise ValueError(f"K does not stabilize {plant}: the loop {fault}; {cure}")
