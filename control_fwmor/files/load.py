"""Finding the one model among a file's variables."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ..inputs import checks
from ..inputs.convert import converted
from ..inputs.names import state_space
from ..inputs.sparse_system import SparseSystem
from ..runtime import ReductionWarning, public, warn
from . import formats
from .variables import WANTED, Opaque, Unread, Unusable, Variables, check_size

_LARGE = 2000  # states above which a sparse model stays sparse
_SPARSE_SHARE = 0.05
_MASS = re.compile(r"[me]m?(_?mat(rix)?|\d)?|.*mass.*", re.I)  # names that a mass matrix goes by


@public
def load(path: str | os.PathLike[str]) -> ct.StateSpace | SparseSystem:
    """Read a model from a file.

    The file holds matrices named A, B and C, and optionally D, E and a sampling time Ts or dt,
    in either letter case, on their own or in one struct. Other variables are ignored, with
    a warning if one looks like a mass matrix, and nothing is unpickled.

    Parameters
    ----------
    path : str or path
        A MAT file (version 7.3 needs h5py), an npz file, a folder of Matrix Market files such
        as ``A.mtx``, or the stem ``rod`` of files such as ``rod.A`` or ``rod_A.mtx``.

    Returns
    -------
    StateSpace or SparseSystem
        A `SparseSystem` if the model is sparse and has more than 2000 states.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "lag.npz")
    ...     np.savez(file, A=[[0.5]], B=[1], C=[2], Ts=0.1)
    ...     sys = fw.load(file)
    >>> sys.dt, float(sys.dcgain())
    (0.1, 4.0)
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a path; got {type(path).__name__}")
    model = read_model(Path(path).expanduser())
    n = model.nstates
    if n > checks.DENSE_LIMIT or (n > _LARGE and _SPARSE_SHARE * n * n >= model.A.nnz):
        return model
    return state_space(converted(model, "the model").dense(model.dt), model.dt)


def read_model(path: Path) -> SparseSystem:
    try:
        found = _read(path)
        A, B, C, D, E = map(found.get, "abcde")
        return SparseSystem(A, B, C, D, E, _sampling_time(found))
    except (ValueError, TypeError) as failure:
        raise ValueError(f"cannot load {path}: {failure}") from None


def _read(path: Path) -> Variables:
    try:
        variables = formats.read(path)
        model = _only_model(variables)
        found = {key: value for key in model if _present(value := _checked(key, model[key]))}
        if names := list(_left_out(variables, model, found)):
            warn(
                f"{' and '.join(names)} in {path} may be part of the model, but was left out; "
                "save a mass matrix under the name E, in the format of A, or else remove it"
            )
        return found
    except (Unusable, FileNotFoundError, PermissionError, ImportError, ReductionWarning):
        raise
    except Exception as failure:  # each reader fails on damaged data in its own ways
        raise Unusable(f"it is truncated or damaged ({failure}); save or copy it again") from None


def _structs(variables: Variables, name: str) -> Iterator[tuple[str, Variables]]:
    yield name, variables
    for key, value in variables.items():
        if isinstance(value, dict):
            yield from _structs(value, key)


def _only_model(variables: Variables) -> Variables:
    structs = list(_structs(variables, "the top level"))
    candidates = [(name, found) for name, struct in structs if "a" in (found := _matrices(struct))]
    complete = [(name, found) for name, found in candidates if {"b", "c"} <= found.keys()]
    if len(complete) > 1:
        names = " and ".join(name for name, _ in complete)
        raise Unusable(
            f"it holds more than one model, in {names}; save the one you want on its own"
        )
    if complete:
        outer = {key: value for key, value in _matrices(variables).items() if key in ("ts", "dt")}
        inner = complete[0][1]
        return inner if inner.keys() & {"ts", "dt"} else outer | inner
    if candidates:
        missing = " and ".join(key.upper() for key in "bc" if key not in candidates[0][1])
        raise Unusable(f"it has A, but {missing} is missing; save A, B and C together")
    if any(isinstance(value, Opaque) for _, struct in structs for value in struct.values()):
        raise Unusable(
            "it holds an opaque MATLAB object, such as an ss model; in MATLAB, run "
            "[A, B, C, D, Ts] = ssdata(sys) and save those"
        )
    raise Unusable("it holds no matrix named A; save the model as A, B and C")


def _left_out(variables: Variables, model: Variables, found: Variables) -> Iterator[str]:
    """Files with the name of a part that is missing, and matrices that look like a missing E."""
    shape = np.shape(found.get("a", ()))
    for _, struct in _structs(variables, ""):
        if _matrices(struct).get("a", model["a"]) is not model["a"]:  # another model's
            continue
        for key, value in struct.items():
            file = value.file if isinstance(value, Unread) else ""
            if file and value.read is None:
                if key.lower() not in found:
                    yield file
            elif "e" not in found and (file or _MASS.fullmatch(key)):
                used = any(value is part for part in model.values())
                if not used and getattr(value, "shape", None) == shape != (1, 1):
                    yield file or key


def _matrices(struct: Variables) -> Variables:
    """The wanted variables by lower-case name. Where both cases occur, that of A wins."""
    usable = [
        key
        for key, value in struct.items()
        if not isinstance(value, dict | Opaque) and getattr(value, "read", True)
    ]
    if set("ABCabc") <= set(usable):
        raise Unusable(
            "it holds more than one model, as A, B, C and as a, b, c; save one on its own"
        )
    upper = "A" in usable and not set("abc") <= set(usable)
    uniform = set("ABC" if upper else "abc") <= set(usable)
    found: Variables = {}
    for key in sorted(usable, key=lambda key: key.isupper() == upper):
        stray = uniform and key.isupper() != upper and key.lower() in "de"
        if key.lower() in WANTED and not (stray and not _fits(struct, key, upper)):
            found[key.lower()] = struct[key]
    return found


def _fits(struct: Variables, key: str, upper: bool) -> bool:
    """Whether a d or e in the other letter case has the shape of D or E."""
    if isinstance(struct[key], Unread):
        return True
    A, B, C = (struct[name] for name in ("ABC" if upper else "abc"))
    n, shape = max(np.shape(A), default=1), np.shape(struct[key])
    if key.lower() == "e":
        return shape == (n, n)
    return bool(np.prod(shape) * n * n == np.prod(np.shape(B)) * np.prod(np.shape(C)))


def _checked(key: str, value: Any) -> Any:
    value = value.read() if isinstance(value, Unread) and value.read else value
    if sp.issparse(value):
        entries = value.nnz if key in "ae" else None  # the others become dense
        check_size(key.upper(), value.shape, entries)
        if value.format == "csc":
            value.check_format(full_check=True)
    return value


def _present(value: Any) -> bool:
    return 0 not in np.shape(value)


def _sampling_time(found: Variables) -> float | bool:
    values = [found[key] for key in ("ts", "dt") if key in found]
    times = set()
    for value in values:  # 0.1 in single precision means 0.1, and not 0.10000000149
        kind = np.float32 if getattr(value, "dtype", None) == np.float32 else float
        times |= {float(str(kind(time))) for time in checks.real_array(value, "Ts or dt").flat}
    if len(times) > 1:
        raise Unusable("Ts and dt give more than one sampling time; save a single number")
    time = times.pop() if times else 0.0
    unspecified = time == -1 or (time == 1 and np.asarray(values[0]).dtype == bool)
    return True if unspecified else time  # MATLAB writes -1 where python-control has True
