"""Loop shaping: the public call, its checks, and the proof that the result works."""

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from ..inputs import checks
from ..inputs.convert import NamedSystem, TimeBase, convert_system, find_common_time_base
from ..inputs.improper import Improper, between, split_off_powers
from ..inputs.names import make_state_space
from ..inputs.weights import check_size
from ..linalg.base import Breakdown
from ..lti.system import System, as_system, find_state_scales
from ..problem.loop import Loop
from ..runtime import public, warn
from .hidden_modes import find_hidden_mode
from .synthesis import synthesize

_FILTER = "give the improper weight a fast pole, as in a PID with a filtered derivative"


@dataclass(frozen=True, eq=False, repr=False)
class ShapingInfo:
    """The last result of `ncfsyn`.

    Attributes
    ----------
    gamma_min : float
        The least norm that any controller achieves for the shaped plant.
    emax : float
        The largest margin, ``1 / gamma_min``. Below 0.25, reconsider the weights.
    Gs, Ks : StateSpace
        The shaped plant ``W2 G W1``, and its controller, for the same `sign` as K.
    """

    gamma_min: float
    emax: float
    Gs: ct.StateSpace
    Ks: ct.StateSpace

    def __repr__(self) -> str:
        return (
            f"ncfsyn: gamma_min {self.gamma_min:.6g}, emax {self.emax:.4g}, "
            f"Gs of order {self.Gs.nstates}, Ks of order {self.Ks.nstates}"
        )


@public
def ncfsyn(
    G: Any, W1: Any = None, W2: Any = None, factor: float = 1.1, sign: int = -1
) -> tuple[ct.StateSpace, ct.StateSpace, float, ShapingInfo]:
    """Glover-McFarlane loop shaping: make the loop ``W2 G W1`` robustly stable.

    Parameters
    ----------
    G : system
        The plant, in continuous or discrete time. It may be unstable.
    W1, W2 : system, matrix or number, optional
        Weights before and after the plant. They may have integrators, and a SISO weight acts on
        every channel. A transfer function may be improper, as an ideal PID is, where the shaped
        plant and the controller come out proper.
    factor : float, default 1.1
        How far above the least norm to aim. 1 gives the optimal controller, of lower order.
    sign : -1 or 1
        ``control.feedback(G, K, sign)`` closes the loop. MATLAB and Octave use 1.

    Returns
    -------
    K : StateSpace
        The controller ``W1 Ks W2``.
    CL : StateSpace
        The shaped closed loop ``[I; Ks] (I - sign Gs Ks)^-1 [I, Gs]``.
    gamma : float
        The measured H-infinity norm of `CL`.
    info : ShapingInfo
        With `gamma_min`, `emax`, `Gs` and `Ks`.

    Examples
    --------
    >>> G = ct.tf(1, [1, -1])
    >>> K, CL, gamma, info = fw.ncfsyn(G, ct.tf([2, 2], [1, 0]))
    >>> bool(ct.feedback(G, K).poles().real.max() < 0)
    True
    >>> info.gamma_min <= gamma <= 1.1 * info.gamma_min
    True
    """
    factor = checks.check_number(factor, "factor", least=1)
    sign = checks.check_feedback_sign(sign)
    plant = convert_system(G, "G")
    (W1, powers1), (W2, powers2) = split_off_powers(W1, "W1"), split_off_powers(W2, "W2")
    dt = find_common_time_base(plant, W1, W2)
    before = Improper.of(_fit_to_plant(W1, plant, "inputs", dt), powers1)
    after = Improper.of(_fit_to_plant(W2, plant, "outputs", dt), powers2)
    G = as_system(plant.dense(dt))
    shaped = between(after, G, before)
    rising = "W2" if after.powers else "W1"
    if shaped is None:
        raise ValueError(
            f"{rising} makes the shaped plant W2 G W1 not proper, as G does not roll off fast "
            f"enough for it; {_FILTER}"
        )
    _refuse_hidden_modes(shaped, {"G": G, "W1": before.proper, "W2": after.proper})
    try:
        positive, least = synthesize(shaped, factor)
        loop = Loop(shaped, positive if sign == 1 else -positive, sign)
        stable = loop.stable
    except (Breakdown, np.linalg.LinAlgError):
        stable = False
    if not stable:
        raise ValueError(
            "no stabilizing controller could be computed: the shaped plant W2 G W1 has an unstable "
            "mode that is all but hidden, or an extreme gain; change W1 or W2, or raise factor"
        )
    gamma = 1 / loop.margin
    if gamma > factor * least * (1 + 1e-3):
        warn(
            f"ncfsyn achieved gamma = {gamma:.6g} where it aimed at {factor * least:.6g}, because "
            "the Riccati equations are ill-conditioned; raise factor, or change the weights"
        )
    info = ShapingInfo(least, 1 / least, make_state_space(shaped, dt), make_state_space(loop.K, dt))
    K = between(before, loop.K, after)
    if K is None:
        cure = _FILTER
        if factor == 1 and not shaped.D.any():
            cure += ", or use a factor above 1"
        raise ValueError(
            f"{rising} makes the controller W1 Ks W2 not proper, as Ks does not roll off fast "
            f"enough for it; {cure}"
        )
    return (
        make_state_space(K.scale_states(find_state_scales(K)), dt),
        make_state_space(loop.four_blocks, dt),
        gamma,
        info,
    )


def _fit_to_plant(
    weight: NamedSystem | None, plant: NamedSystem, side: str, dt: TimeBase
) -> System:
    channels = plant.shape[side == "inputs"]
    if weight is None:
        return System.static(np.eye(channels), bool(dt))
    check_size(weight, plant, side)
    return as_system(weight.dense(dt)).repeat_on_channels(channels if weight.shape == (1, 1) else 1)


def _refuse_hidden_modes(shaped: System, parts: dict[str, System]) -> None:
    hidden = find_hidden_mode(shaped)
    if hidden is None:
        return
    for name, part in parts.items():
        if own := find_hidden_mode(part):
            raise ValueError(
                f"{name} has a hidden unstable mode at {own[0]:.4g}: it is {own[1]}, so no "
                f"controller can stabilize the loop; remove that mode from {name}"
            )
    raise ValueError(
        f"the pole at {hidden[0]:.4g} is {hidden[1]} in W2 G W1: a zero cancels it, as when a "
        "weight's integrator meets a zero of G, or G has too few channels for it; no controller "
        "can stabilize that mode, so change W1 or W2"
    )
