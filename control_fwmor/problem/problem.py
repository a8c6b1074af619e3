"""The checked problem that every method solves, and the measure of its error."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..linalg.base import Array, Breakdown, largest
from ..lti import frequency, norms
from ..lti.balancing import Balancing
from ..lti.ports import change_units
from ..lti.schur import Schur, factor
from ..lti.stability import is_stable
from ..lti.system import System
from ..lti.weights import Inverse, Product, Weight, Window, admits_feedthrough, apply_weights
from ..sparse.pencil import SparsePencil
from .loop import Loop

_ROUGH = 0.1  # share of an error by which a surrogate may be off
_EXACT = 1e-8  # share of the norm by which it may be off in any case
_FAINT = 1e-3  # share of the kept poles' response below which the rest cannot be told from it
_BEYOND = 1.5  # times the first pole above the weights, up to which the gain of a mesh counts
_CANCELLED = 0.5  # share of the stable part's norm below which the whole model's norm counts


class Original(Protocol):
    """The user's own model, of whatever class."""

    @property
    def solves(self) -> int | None:
        """At how many points `response` can be afforded, if not at all that matter."""

    @property
    def visited(self) -> Sequence[float]:
        """The frequencies from which a surrogate was built, and at which it is therefore exact."""

    def response(self, points: Array) -> tuple[Array, Array]:
        """Evaluate it by other means than the methods use. Also returns a bound on the rounding."""

    def lift(self, V: Array, W: Array) -> tuple[Array | None, Array | None]:
        """Return the bases of a projection in its own states, if there are any."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Make ||Wo (model - reduced) Wi|| small. All three systems are stable."""

    model: Schur
    Wi: Weight
    Wo: Weight
    kept: Schur  # the poles that are kept exactly
    whole: System  # model + kept, in the user's states unless it is a surrogate
    original: Original
    name: str  # of the original, for messages
    dropped: int = 0  # states on or beyond the boundary that the response does not show
    warnings: tuple[str, ...] = ()  # about the poles that are kept or dropped
    local: bool = False  # whether `model` is a surrogate, and exact only where the weights look
    large: SparsePencil | None = None  # what it stands in for, if the iterations can run on that
    uncertainty: float | None = None  # the estimated weighted H2 error of a surrogate
    vague_feedthrough: bool = False  # whether D is an artefact of a mesh, and not worth keeping
    slicot_only: bool = False  # every matrix equation goes to SLICOT
    period: float = 1.0  # the sampling time, for options given per second
    start: System | None = None  # the user's own first model
    loops: tuple[Loop, ...] = ()  # in which the model is the controller, one for each plant
    step: bool = False  # whether a weight is "step", so that only the transient counts

    @cached_property
    def enns(self) -> Balancing:
        return Balancing.of(self.model, self.Wi, self.Wo)

    @cached_property
    def norm(self) -> float:
        """The weighted H2 norm of the model, without D if that would make it infinite."""
        finite = admits_feedthrough(self.Wi, self.Wo)
        model = self._to_be_matched
        return self._measure_size(norms.h2_norm, model if finite else model.strictly_proper())

    def _measure_size(self, norm: Callable[[Schur | Product], float], stable: Schur) -> float:
        """Return the weighted norm of which a relative error is a share.

        As a rule that is the norm of the `stable` part. But above its poles, that part may do
        little else than cancel the kept poles, as in 1 / (s (s + 1)) = 1 / s - 1 / (s + 1). The
        whole response is then far smaller, and counts instead. It always does under "relative".
        """
        if self.kept.n and not self.step:
            with suppress(Breakdown):
                for W in (self.Wi, self.Wo):
                    # Near an undamped pole, only the very model that was inverted cancels W.
                    if isinstance(W, Inverse) and isinstance(W.model, Schur):
                        return norm(Product(self.Wo, W.model, self.Wi))
                whole = norm(Product(self.Wo, stable + self.kept, self.Wi))
                size = norm(self.weighted(stable))
                return whole if whole < _CANCELLED * size else size
        return norm(self.weighted(stable))

    @property
    def _to_be_matched(self) -> Schur:
        """For a step response, that is what remains without the final value."""
        return self.model.with_feedthrough(self.model.D - self.dc_gain) if self.step else self.model

    @cached_property
    def peak(self) -> float:
        """The model's highest gain. For a large one, its true gain where the surrogate peaks."""
        return self.scaled_peak(np.ones(self.model.p), np.ones(self.model.m))

    def scaled_peak(self, outputs: Array, inputs: Array) -> float:
        """Return the `peak` of diag(outputs) model diag(inputs)."""
        scales = np.outer(outputs, inputs)
        scaled = (
            self.model if np.all(scales == 1) else change_units(self.model, 1 / outputs, inputs)
        )
        if self.vague_feedthrough and admits_feedthrough(self.Wi, self.Wo):
            return norms.hinf_norm(self._cut_off_fast_modes(scaled))
        omega, gain = norms.find_peak(scaled)
        if not self.local:
            return gain
        points = frequency.points(np.array([omega]), self.model.discrete)
        try:
            values, noise = self.original.response(points)
        except Breakdown:  # at a kept pole
            return gain
        kept = self.kept.response(points)
        exact = float(norms.gains(scales * (values - kept))[0])
        doubt = largest(scales * noise) + _FAINT * largest(scales * kept)
        return exact if self.kept.n == 0 or doubt < exact else gain

    def _cut_off_fast_modes(self, model: Schur) -> Product:
        """Hide the response from a little above the first pole that lies beyond the weights.

        The acceleration of a mesh grows up to its fastest modes, which are artefacts of the mesh.
        Their gain would allow a reduced model false resonances of any height.
        """
        top = largest(frequency.axis_poles(self.Wi, self.Wo))
        sizes = abs(model.poles)
        reach = _BEYOND * min(sizes[sizes > top], default=top)
        window = Window(np.array([0, reach]), model.p, model.discrete)
        return Product(window, model, Schur.static(np.eye(model.m), model.discrete))

    @cached_property
    def dc_gain(self) -> Array:
        return norms.dc_gain(self.model)

    @cached_property
    def weighted_peak(self) -> float:
        return self._measure_size(norms.hinf_norm, self._to_be_matched)

    @property
    def rational(self) -> tuple[Schur, Schur]:
        """The weights, for a method whose `check` has refused those without matrices."""
        assert isinstance(self.Wi, Schur) and isinstance(self.Wo, Schur)
        return self.Wi, self.Wo

    def prepare_to_share(self) -> None:
        """Compute what each copy of the problem would, and what needs the `original`."""
        for name in ("enns", "peak") if self.local else ("enns",):
            getattr(self, name)

    def weighted(self, system: Schur) -> Schur | Product:
        return apply_weights(self.Wo, system, self.Wi)

    def error(self, reduced: System) -> float:
        """Return the weighted H2 error, by a Cholesky factor; inf if `reduced` is unstable."""
        factored = factor(reduced)
        if not is_stable(factored):
            return np.inf
        return norms.h2_norm(self.weighted(self.model - factored))

    def dynamic_error(self, reduced: System) -> float:
        """Return the same, without a change of D that would make it infinite."""
        finite = admits_feedthrough(self.Wi, self.Wo)
        return self.error(reduced if finite else reduced.with_feedthrough(self.model.D))

    def is_too_rough_for(self, error: float) -> bool:
        """Whether the model is a surrogate that cannot vouch for an error of this size."""
        flaw = self.uncertainty or 0.0
        return flaw > _ROUGH * error and flaw > _EXACT * self.norm

    def check_resolution(self, error: float) -> Iterator[str]:
        if self.is_too_rough_for(error):
            yield (
                "the sparse model was resolved only to a weighted error of "
                f"{self.uncertainty:.2g}, so this result is doubtful; narrow the weights, or allow "
                "more time"
            )
