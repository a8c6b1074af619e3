"""An ideal band, as the user states it."""

from dataclasses import dataclass
from typing import cast

Interval = tuple[float, float]


@dataclass(frozen=True, repr=False)
class Band:
    """What `band` returns. The intervals are in rad/s, rising and apart."""

    intervals: tuple[Interval, ...]

    def __add__(self, other: "Band") -> "Band":
        if not isinstance(other, Band):
            raise TypeError(
                f"only a band can be added to a band; got {type(other).__name__}. For a weight "
                "with a floor, use a filter, as in control_fwmor.bandpass(low, high) + 0.1"
            )
        joined: list[Interval] = []
        for low, high in sorted(self.intervals + other.intervals):
            if joined and low <= joined[-1][1]:
                joined[-1] = joined[-1][0], max(joined[-1][1], high)
            else:
                joined.append((low, high))
        return Band(tuple(joined))

    def __radd__(self, other: "int | Band") -> "Band":
        """For `sum`, which starts from 0."""
        return self if isinstance(other, int) and other == 0 else self + cast(Band, other)

    def __repr__(self) -> str:
        return " + ".join(f"band({low:g}, {high:g})" for low, high in self.intervals)
