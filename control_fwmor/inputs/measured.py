"""Frequency-response data, checked and sorted."""

import sys
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..linalg.base import Array
from ..lti.system import System
from . import checks
from .convert import NamedSystem, TimeBase

_MOST = 200_000  # frequencies


class Measured(NamedTuple):
    """`omega` is in rad/s, rises from 0 or more, and may repeat."""

    name: str
    omega: Array
    values: Array  # shaped (sample, output, input)
    dt: TimeBase
    source: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[1], self.values.shape[2]

    @property
    def outline(self) -> NamedSystem:
        """A system with its shape, time base and names, and nothing else."""
        zero = System.static(np.zeros(self.shape), False)
        return NamedSystem(self.name, zero, self.dt, self.source)


def is_network(data: Any) -> bool:
    return isinstance(data, getattr(sys.modules.get("skrf"), "Network", ()))


def convert_network(data: Any) -> Any:
    """Return the scattering parameters of a scikit-rf `Network` as an frd, or else the data."""
    if not is_network(data):
        return data
    name = {"name": data.name.replace(".", "_")} if data.name else {}
    return ct.frd(np.moveaxis(data.s, 0, 2), 2 * np.pi * data.f, **name)


def convert_measured(data: Any, name: str) -> Measured:
    if not isinstance(data, ct.FrequencyResponseData):
        cure = "make one with control.frd(response, omega)"
        if isinstance(data, ct.LTI):
            cure = "to reduce a model, use fwh2red"
        raise TypeError(f"{name} must be a control.frd, not a {type(data).__name__}; {cure}")
    omega = checks.check_real_array(data.omega, f"{name}.omega")
    values = np.array(np.moveaxis(data.frdata, 2, 0), complex)
    if len(omega) > _MOST:
        raise ValueError(
            f"{name} has {len(omega):,} frequencies, and the limit is {_MOST:,}; average "
            "neighbouring samples"
        )
    if (bad := ~np.isfinite(values).all(axis=(1, 2))).any():
        raise ValueError(
            f"{name} holds NaN or inf at {bad.sum()} of its {len(omega)} frequencies, first at "
            f"{omega[bad][0]:.6g} rad/s; remove those samples"
        )
    values[omega < 0] = values[omega < 0].conj()  # as for any real system
    rising = np.argsort(abs(omega), kind="stable")
    dt = checks.check_sampling_time(data.dt, f"dt of {name}")
    return Measured(name, abs(omega)[rising], values[rising], dt, data)
