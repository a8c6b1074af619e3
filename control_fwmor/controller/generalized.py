"""A generalized plant with the norm that is to be made small, and its checks.

[z]   [G11 G12] [w]
[y] = [G21 G22] [u],    u = K y.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..inputs import checks
from ..inputs.convert import NamedSystem, convert_system
from ..inputs.plants import convert_plants, find_loop_time_base
from ..linalg.base import EPS, TINY, Array, largest
from ..lti import frequency, norms
from ..lti.interconnection import close_loop
from ..lti.schur import Schur, factor
from ..lti.system import System, as_system
from ..problem.loop import Loop
from .feedback import wire_by_name
from .hidden_modes import find_hidden_mode

_CANCELLED = 1e-10  # share of its terms that a feedthrough keeps where they cancel
_FREQUENCIES = 15  # at which the typical gains are sampled
_OFF_AXIS = 0.1  # angle by which those samples avoid undamped poles


class Scales(NamedTuple):
    """Typical gains, which free a design from the units of u and y."""

    controls: Array  # from each u to z
    measurements: Array  # from w to each y
    norm: float  # a rough guess of the closed-loop norm


@dataclass(frozen=True, eq=False)
class GeneralizedPlant:
    G: System
    nmeas: int
    ncon: int
    h2: bool  # False stands for the H-infinity norm
    label: str = ""  # its name in messages, if it is one of a list

    @cached_property
    def P(self) -> System:
        """G22, which is what the controller sees."""
        G, p, m = self.G, self.nmeas, self.ncon
        return System(G.A, G.B[:, -m:], G.C[-p:], G.D[-p:, -m:], G.discrete)

    def close(self, K: System) -> Loop:
        return Loop(self.P, K, 1, label=self.label)

    def measure(self, K: System) -> float:
        """Return the norm of the loop with K, with no grid involved. It is inf if unstable."""
        if not self.close(K).stable:
            return np.inf
        p, m = self.nmeas, self.ncon
        whole = factor(close_loop(self.G, K))
        T = Schur(whole.A, whole.B[:, :-m], whole.C[:-p], whole.D[:-p, :-m], whole.discrete)
        if not self.h2:
            return norms.hinf_norm(T)
        cancelled = largest(T.D) <= _CANCELLED * largest(self.G.D[:-p, :-m])
        return norms.h2_norm(T.strictly_proper() if cancelled else T)

    @cached_property
    def scales(self) -> Scales:
        """The median gains over the range of the poles."""
        p, m = self.nmeas, self.ncon
        G = factor(self.G)
        sizes = abs(frequency.axis_poles(G))
        sizes = sizes[sizes > np.sqrt(EPS) * sizes.max()]  # without integrators
        omega = np.geomspace(sizes.min() / 2, sizes.max() * 2, _FREQUENCIES)
        F = abs(G.response(frequency.points(omega * np.exp(-1j * _OFF_AXIS), G.discrete)))

        def find_typical(gains: Array) -> Array:
            typical = np.median(gains, axis=0)
            return np.where(typical > TINY, typical, typical.max() if typical.max() > TINY else 1.0)

        controls = find_typical(np.linalg.norm(F[:, :-p, -m:], axis=1))
        measurements = find_typical(np.linalg.norm(F[:, -p:, :-m], axis=2))
        P = F[:, -p:, -m:] / np.outer(measurements, controls)
        unit_loop_gain = 1 / find_typical(np.linalg.norm(P, axis=(1, 2)))
        open_loop = find_typical(np.linalg.norm(F[:, :-p, :-m], axis=(1, 2)))
        return Scales(controls, measurements, float(min(unit_loop_gain, open_loop)))

    def find_needed_feedthrough(self) -> Array:
        """Return the gain, for G without D22, that cancels D11 and so makes the H2 norm finite."""
        p, m = self.nmeas, self.ncon
        D11, D12, D21 = self.G.D[:-p, :-m], self.G.D[:-p, -m:], self.G.D[-p:, :-m]
        if not self.h2 or self.G.discrete or not D11.any():
            return np.zeros((m, p))
        gain = -np.linalg.pinv(D12) @ D11 @ np.linalg.pinv(D21)
        if largest(D11 + D12 @ gain @ D21) > _CANCELLED * largest(D11):
            raise ValueError(
                f"the H2 norm is infinite with every controller, because {self.label or 'G'} has a "
                "feedthrough from w to z that u cannot cancel; use p='inf', or make the weights on "
                "that path strictly proper"
            )
        return np.asarray(gain)

    def require_stabilizable(self) -> None:
        if not (hidden := find_hidden_mode(self.P)):
            return
        pole, fault = hidden
        if fault == "uncontrollable":
            cause = "not stabilizable: the controls (its last ncon inputs) do not reach"
        else:
            cause = "not detectable: the measurements (its last nmeas outputs) do not show"
        raise ValueError(
            f"{self.label or 'G'} is {cause} its mode at {pole if pole.imag else pole.real:.4g}, "
            "so no controller can stabilize it; check nmeas and ncon, and if that is the pole of a "
            "weight, move it slightly into the stable region"
        )


class Systems(NamedTuple):
    plants: list[GeneralizedPlant]
    K: System | None
    named: NamedSystem  # has the controller's shape, its sampling time `dt` and its signal names


def check_systems(G: Any, K: Any, h2: bool = False) -> Systems:
    """Convert one generalized plant or a list, and their controller, in the time base of all."""
    plants, controller = convert_plants(G, "G"), convert_system(K, "K")
    m, p = controller.shape
    rows, columns = plants[0].shape
    if p >= rows or m >= columns:
        raise ValueError(
            f"K has {p} inputs and {m} outputs, so G needs more than {p} outputs and {m} inputs, "
            f"and it has {rows} and {columns}; give the generalized plant, as from control.augw, "
            "or use conred with the plant alone"
        )
    controller = replace(controller, dt=find_loop_time_base(*plants, controller))
    K_arrays = as_system(controller.dense(controller.dt))
    return Systems(_wire_plants(plants, controller, h2), K_arrays, controller)


class _Signals(NamedTuple):
    input_labels: list[str] | None
    output_labels: list[str] | None


def check_plants(G: Any, nmeas: Any, ncon: Any, h2: bool = False) -> Systems:
    """Do the same where there is no controller yet. Its signals get their names from G."""
    plants = convert_plants(G, "G")
    p, m = checks.check_integer(nmeas, "nmeas", 1), checks.check_integer(ncon, "ncon", 1)
    rows, columns = plants[0].shape
    if p >= rows or m >= columns:
        raise ValueError(
            f"with nmeas={p} and ncon={m}, G needs more than {p} outputs and {m} inputs, and it "
            f"has {rows} and {columns}; give the generalized plant, as from control.augw, with the "
            "measurements as its last outputs and the controls as its last inputs"
        )
    source = plants[0].source
    signals = _Signals(
        getattr(source, "output_labels", [])[-p:] or None,
        getattr(source, "input_labels", [])[-m:] or None,
    )
    dt = find_loop_time_base(*plants)
    outline = NamedSystem("K", System.static(np.zeros((m, p)), bool(dt)), dt, signals)
    return Systems(_wire_plants(plants, outline, h2), None, outline)


def _wire_plants(
    plants: list[NamedSystem], controller: NamedSystem, h2: bool
) -> list[GeneralizedPlant]:
    m, p = controller.shape
    found = []
    for plant in plants:
        G = as_system(wire_by_name(plant, controller).dense(controller.dt))
        found.append(GeneralizedPlant(G, p, m, h2, plant.name if len(plants) > 1 else ""))
    return found
