"""Checks of arrays, numbers and options. Each message names the argument and what would do."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.base import Array

DENSE_LIMIT = 20_000  # states; the dense methods hold about a dozen n by n matrices


def check_real_array(value: Any, name: str) -> Array:
    """Return a finite float64 copy."""
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers in a regular array; got {type(value).__name__}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or inf; give finite numbers")
    if array.dtype.kind == "c" and array.imag.any():
        raise ValueError(f"{name} is complex; give a model with real coefficients")
    return np.array(array.real, float, order="C")


def check_dense_size(n: int, name: str) -> None:
    if n > DENSE_LIMIT:
        raise ValueError(
            f"{name} has {n} states, and dense methods stop at {DENSE_LIMIT}; "
            "give a large model as control_fwmor.SparseSystem(A, B, C)"
        )


def check_choice(value: Any, name: str, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def check_number(value: Any, name: str, above: float = -np.inf, least: float = -np.inf) -> float:
    """Return a finite real number that exceeds `above` and is at least `least`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number; got {value!r}")
    result = float(value)
    if not (above < result < np.inf and result >= least):
        bound = f" of at least {least:g}" if least > above else f" above {above:g}"
        bound = bound if max(above, least) > -np.inf else ""
        raise ValueError(f"{name} must be a finite number{bound}; got {value!r}")
    return result


def check_integer(value: Any, name: str, least: int) -> int:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        shown = repr(value) if np.isscalar(value) else f"a {type(value).__name__}"
        raise TypeError(f"{name} must be an integer of at least {least}; got {shown}")
    if int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}; got {value}")
    return int(value)


def is_sequence(value: Any) -> bool:
    scalar = isinstance(value, str | bytes) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not scalar


def check_orders(value: Any, name: str = "r") -> list[int]:
    if isinstance(value, str) and value.lower() in ("pi", "pid"):
        raise TypeError(
            f"{name} is an order; for such a controller, give structure={value.lower()!r}"
        )
    if not is_sequence(value):
        return [check_integer(value, f"the order {name}", 0)]
    found = [check_integer(order, f"each order in {name}", 0) for order in value]
    if not found:
        raise ValueError(f"{name} is empty; give at least one order")
    return found


def check_norm_order(p: Any) -> float:
    if isinstance(p, np.ndarray) or p not in (2, "inf", np.inf):
        raise ValueError(f"p must be 2 or 'inf'; got {p!r}")
    return float(p)


def check_time_limit(maxtime: Any) -> float | None:
    return (
        None if maxtime is None or maxtime == np.inf else check_number(maxtime, "maxtime", least=0)
    )


def check_passive(passive: Any) -> bool | str:
    if isinstance(passive, str) and passive == "scattering":
        return passive
    if not isinstance(passive, bool | np.bool_):
        raise ValueError(f"passive must be True, False or 'scattering'; got {passive!r}")
    return bool(passive)


def check_ports_are_paired(passive: bool | str, shape: tuple[int, int], name: str) -> None:
    if passive is True and shape[0] != shape[1]:
        raise ValueError(
            f"passive=True needs a square model, with an output for each input such that their "
            f"product is a power, and {name} has {shape[0]} outputs and {shape[1]} inputs; select "
            "the ports, or for scattering parameters pass passive='scattering'"
        )


def check_feedback_sign(sign: Any) -> int:
    if isinstance(sign, bool) or not isinstance(sign, numbers.Real) or sign not in (1, -1):
        raise ValueError(f"sign must be -1 (negative feedback) or 1; got {sign!r}")
    return 1 if sign == 1 else -1


def check_sampling_time(dt: Any, name: str = "dt") -> float | bool | None:
    """Return 0 for continuous time, a period or True for discrete time, and None for either."""
    if dt is None:
        return None
    if isinstance(dt, bool | np.bool_):
        return True if dt else 0
    return check_number(dt, name, least=0) or 0
