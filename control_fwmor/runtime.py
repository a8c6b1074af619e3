"""What surrounds every public call: warnings, error translation, the clock and the progress bar."""

import functools
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import FrameType
from typing import Any, NamedTuple, ParamSpec, Self, TypeVar

import numpy as np

from .linalg.base import Array, Breakdown
from .linalg.threads import one_thread

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_PACKAGE = os.path.dirname(__file__) + os.sep
_BUFFER = 256  # entries: NumPy copies rows shorter than its buffer to broadcast, at twice the time
_ROOMY = 30_000_000  # bytes, a little below the largest block that glibc's allocator learns from
_PATIENCE = 2.0  # seconds before a bar appears unasked

# A search makes and drops arrays of some megabytes at every step, and glibc would return each to
# the system. It keeps them for reuse once it has seen a larger one come and go. This one is never
# written to, so it takes no memory.
with suppress(MemoryError):
    np.empty(_ROOMY, np.uint8)


class ReductionWarning(UserWarning):
    """A usable result that is not what was asked: unstable, not converged, of another order.

    The page "Warnings" of the manual explains each message.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", fw.ReductionWarning)
    ...     rsys = fw.fwbt(ct.tf(1, [1, 1]), 3)
    >>> rsys.nstates, caught[0].category.__name__
    (1, 'ReductionWarning')
    """

    __module__ = "control_fwmor"


def warn(message: str) -> None:
    """Issue a `ReductionWarning` that points at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, ReductionWarning, stacklevel=level)


def describe_poles(poles: Array) -> str:
    """Return a text such as "2 poles (at 0, 1+3j)", with at most three values."""
    values = [f"{pole if pole.imag else pole.real + 0.0:.3g}" for pole in poles[poles.imag >= 0]]
    values = list(dict.fromkeys(values))
    count = "a pole" if len(poles) == 1 else f"{len(poles)} poles"
    if len(values) > 3:
        values[3:] = ["..."]
    return f"{count} (at {', '.join(values)})"


class _NumpySettings(NamedTuple):
    errors: Any  # as `np.geterr` returns them
    buffer_size: int


# What the user had set before the outermost call that is under way.
_users_settings: ContextVar[_NumpySettings | None] = ContextVar("users_settings", default=None)


@contextmanager
def _own_numpy_settings() -> Iterator[None]:
    outside = _users_settings.get() or _NumpySettings(np.geterr(), np.getbufsize())
    token = _users_settings.set(outside)
    try:
        with np.errstate(all="ignore"):
            np.setbufsize(_BUFFER)  # which leaving the errstate undoes
            yield
    finally:
        _users_settings.reset(token)


def _restore_numpy_settings() -> None:
    """An executor may fork its workers during a call, and they later run the user's own code."""
    if settings := _users_settings.get():
        np.seterr(**settings.errors)
        np.setbufsize(settings.buffer_size)
        _users_settings.set(None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_restore_numpy_settings)


@contextmanager
def own_settings() -> Iterator[None]:
    """Run on one BLAS thread and without NumPy's warnings, and then restore the user's settings."""
    with one_thread(), _own_numpy_settings():
        yield


def public(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Run on one BLAS thread, and report a numerical breakdown in the user's terms.

    Floating-point warnings are off inside: results are checked for NaN and inf instead.
    """

    @functools.wraps(function)
    def guarded(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        try:
            with own_settings():
                return function(*args, **kwargs)
        except (Breakdown, np.linalg.LinAlgError) as failure:
            cause = failure if isinstance(failure, Breakdown) else "a matrix is singular"
            raise ValueError(
                f"{function.__name__} broke down in double precision: {cause}. Look for poles "
                "very near the stability boundary (alpha= sets them aside) or entries of extreme "
                "size in the model and the weights"
            ) from failure

    return guarded


class Run:
    """The time limit and the progress bar of one call."""

    def __init__(
        self, title: str, progress: bool | None = None, maxtime: float | None = None
    ) -> None:
        self._title = title
        self._began = time.monotonic()
        self._maxtime = maxtime
        self._shown = _is_interactive() if progress is None else progress
        self._delay = 0.0 if progress else _PATIENCE
        self._bar: Any = None
        self._steps = 0

    @property
    def expired(self) -> bool:
        return self._maxtime is not None and time.monotonic() - self._began >= self._maxtime

    @property
    def time_left(self) -> float | None:
        return None if self._maxtime is None else self._began + self._maxtime - time.monotonic()

    def step(self, status: str) -> None:
        self._steps += 1
        if self._bar is not None:
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.update()
        elif self._shown and time.monotonic() - self._began >= self._delay:
            from tqdm import tqdm

            self._bar = tqdm(
                desc=self._title, initial=self._steps, unit=" steps", postfix=status, leave=False
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
