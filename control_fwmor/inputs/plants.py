"""One plant or a list of them, checked to be alike in size and time base."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .convert import NamedSystem, TimeBase, convert_system, find_common_time_base

_MOST = 200  # plants; each step of a search visits them all


def convert_plants(
    value: Any, name: str, convert: Callable[[Any, str], NamedSystem] = convert_system
) -> list[NamedSystem]:
    """Convert each plant. Those of a list are called "P[0]", "P[1]" and so on."""
    if not _is_list_of_systems(value):
        return [convert(value, name)]
    if not 1 <= len(value) <= _MOST:
        raise ValueError(
            f"{name} is a list of {len(value)} plants; give from 1 to {_MOST}, such as the nominal "
            "plant and the extremes"
        )
    plants = [convert(one, f"{name}[{k}]") for k, one in enumerate(value)]
    first = plants[0]
    for plant in plants[1:]:
        if plant.shape != first.shape:
            raise ValueError(
                f"{plant.name} has {plant.shape[0]} outputs and {plant.shape[1]} inputs, but "
                f"{first.name} has {first.shape[0]} and {first.shape[1]}; one controller needs "
                "plants of one size, though their orders may differ"
            )
    return plants


def find_loop_time_base(*parts: NamedSystem) -> TimeBase:
    """Return the time base of plants and a controller. A static gain fits any."""
    return find_common_time_base(*sorted(parts, key=lambda part: part.n == 0))


def _is_list_of_systems(value: Any) -> bool:
    """A list of numbers, or of rows of numbers, is a constant matrix instead."""
    if isinstance(value, np.ndarray):
        return bool(value.dtype == object and value.ndim == 1)
    if not isinstance(value, list | tuple):
        return False
    numeric = list | tuple | np.ndarray | np.number | int | float | complex
    return not value or not all(isinstance(one, numeric) or sp.issparse(one) for one in value)
