"""What every reader of files hands back, and the limits that all keep."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

MAX_ROWS = 20_000_000  # of any one matrix
MAX_ENTRIES = 400_000_000  # stored in any one matrix

Variables = dict[str, Any]  # a dict within it is a struct


class Unusable(ValueError):
    """The file holds no model that can be used. The message says why."""


class Opaque:
    """Stands for an object that cannot be read, such as MATLAB's `ss`."""


@dataclass(frozen=True)
class Unread:
    """Stands for a matrix that is read later, if at all."""

    shape: tuple[int, ...]  # empty if it is not known
    file: str = ""  # where the matrix has a file of its own
    read: Callable[[], Any] | None = None


def check_size(name: str, shape: tuple[int, ...], entries: int | None = None) -> None:
    entries = math.prod(shape) if entries is None else entries
    if max(shape, default=0) > MAX_ROWS or entries > MAX_ENTRIES:
        raise Unusable(
            f"{name} is declared with size {shape} and {entries} entries, past the limit of "
            f"{MAX_ROWS:,} rows or {MAX_ENTRIES:,} entries; save a large matrix as sparse"
        )
