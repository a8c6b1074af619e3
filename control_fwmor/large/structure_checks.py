"""Warnings about a structure that its projection brings to light."""

from collections.abc import Iterator

import numpy as np

from ..linalg.base import TINY, Array
from ..lti import frequency
from ..lti.schur import Schur
from ..lti.weights import Inverse, Weight
from ..sparse.digits import estimate_energy_error
from ..sparse.projection import Projection, Space

_SKIRT = 0.3  # share of an accelerometer's weighted norm that may lie above the passband
_SLOWEST = 6  # modes that are checked; rounding matters less and less for the others
_VAGUE = 0.03  # likely relative error of a mode's stiffness that gets a warning
_SEEN = 0.1  # share of their peak from which the weights see a mode


def check_printed_digits(
    space: Space, projection: Projection, Wi: Weight, Wo: Weight, name: str
) -> Iterator[str]:
    """Warn if the digits of a printed K leave a slow mode open, as they do in a thin shell.

    The energy of bending is then a tiny difference of the large terms that resist stretching.
    """
    model = space.model
    poles = projection.model.poles
    if not model.precision or model.degree == 1:
        return
    poles = poles[(poles.imag > 0) | ((poles.imag == 0) & (poles.real > 0))]
    poles = poles[np.argsort(abs(poles))[:_SLOWEST]]
    if not len(poles):
        return
    gains = _sample_weights(Wi, Wo, np.r_[abs(poles), _sample_axis(projection.model, Wi, Wo)[0]])
    matters = (gains[: len(poles)] >= _SEEN * gains.max()) | (poles.real > 0)
    for pole in poles[matters]:
        shape = space.expand(projection.modes(np.array([pole]))[0])[:, 0]
        share = estimate_energy_error(model.terms[0], shape, model.precision, _VAGUE)
        if share > _VAGUE:
            fault = f"leaves the stiffness of its mode at {abs(pole):.3g} rad/s open by {share:.0%}"
            if pole.real > 0:
                fault = f"has made one of its modes unstable, at {pole.real:.3g} rad/s"
            yield (
                f"the K of {name} is printed with {np.log10(5 / model.precision):.0f} digits, "
                f"which {fault}, so the result is doubtful at low frequencies; this happens to "
                "thin shells and slender beams, so export more digits or use larger elements, and "
                "compare the lowest frequencies with those that the program finds"
            )
            return


def check_modal_damping(space: Space, projection: Projection) -> Iterator[str]:
    """Warn if a function `zeta` seems to give percentages. A number has been checked before."""
    zeta = space.model.zeta
    poles = projection.model.poles
    if callable(getattr(zeta, "given", None)) and poles.any() and not poles.imag.any():
        yield "zeta leaves no mode that oscillates; it must return ratios, such as 0.02 for 2%"


def check_passband(model: Schur, Wi: Weight, Wo: Weight, name: str) -> Iterator[str]:
    """Warn if the accelerations above a filter's passband carry much of the weighted norm."""
    omega, q = _sample_axis(model, Wi, Wo)
    weighted = Wo.response(1j * omega) @ model.response(1j * omega) @ Wi.response(1j * omega)
    energies = q * np.linalg.norm(weighted, axis=(1, 2)) ** 2
    gains = _sample_weights(Wi, Wo, omega)
    top = omega[gains >= gains.max() / 2].max()
    share = np.sqrt(energies[omega > top].sum() / (energies.sum() + TINY))
    if share > _SKIRT:
        yield (
            f"the accelerations of {name} grow with frequency, so the modes above the passband of "
            f"the weights, which ends at {top:.3g} rad/s, make {share:.0%} of the weighted norm "
            "and take states from those within it; give control_fwmor.band as the weight, unless "
            "the filter stands for the spectrum of a shock"
        )


def _sample_axis(model: Schur, Wi: Weight, Wo: Weight) -> tuple[Array, Array]:
    """Return rough nodes that resolve the model and the weights, and their quadrature weights."""
    edges = frequency.partition(
        frequency.axis_poles(model, Wi, Wo), breaks=frequency.breaks(Wi, Wo)
    )
    omega, q = frequency.nodes(edges[:-1], edges[1:], 2, False)
    return omega.ravel(), q.ravel()


def _sample_weights(Wi: Weight, Wo: Weight, omega: Array) -> Array:
    """Return the product of their gains. "relative" looks at all frequencies, and counts as 1."""
    gains = np.ones(len(omega))
    for W in (Wi, Wo):
        if not isinstance(W, Inverse):
            gains *= np.linalg.norm(W.response(1j * omega), axis=(1, 2))
    return gains
