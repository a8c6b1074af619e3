"""From a file to a model."""

import os
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ..inputs import checks
from ..inputs.convert import converted
from ..inputs.names import state_space
from ..inputs.second_order import second_order
from ..inputs.sparse_system import SparseSystem
from ..runtime import ReductionWarning, public, warn
from . import formats
from .finding import FIRST_ORDER, SECOND_ORDER, Reference, is_second_order, left_out, only_model
from .variables import Unread, Unusable, Variables, check_size

_LARGE = 2000  # states above which a sparse model stays sparse
_SPARSE_SHARE = 0.05
_SQUARE = ("a", "e", "m", "damping", "k")  # the parts that stay sparse


@public
def load(
    path: str | os.PathLike[str],
    *,
    A: Any = None,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    E: Any = None,
    dt: Any = None,
    M: Any = None,
    damping: Any = None,
    K: Any = None,
    Cv: Any = None,
) -> ct.StateSpace | SparseSystem:
    """Read a model from a file.

    The file holds matrices named A, B and C, and optionally D, E and a sampling time Ts or dt,
    in either letter case, on their own or in one struct. A file with M and K and no A is a model
    of second order. Other variables are ignored, with a warning if one looks like a part of the
    model, and nothing is unpickled.

    Parameters
    ----------
    path : str or path
        A MAT file (version 7.3 needs h5py), an npz file, a folder of Matrix Market files such
        as ``A.mtx``, or the stem ``rod`` of files such as ``rod.A`` or ``rod_A.mtx``.
    A, B, C, D, E, dt : optional
        The name of the variable or the file that holds this part, as in ``E="M"``, ``A="-K"`` or
        ``C="B.T"``; or the matrix or the number itself.
    M, damping, K, Cv : optional
        The same for a model of second order, whose `C` is the `Cp` of `second_order`.

    Returns
    -------
    StateSpace or SparseSystem
        A `SparseSystem` if the model is of second order, has a singular E, or is sparse with more
        than 2000 states.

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
    keywords = {"A": A, "B": B, "C": C, "D": D, "E": E, "dt": dt}
    keywords |= {"M": M, "damping": damping, "K": K, "Cv": Cv}
    model = read_model(Path(path).expanduser(), **keywords)
    named, n = converted(model, "the model"), model.nstates
    if named.implicit or n > checks.DENSE_LIMIT:
        return model
    if n > _LARGE and _SPARSE_SHARE * n * n >= model.A.nnz:
        return model
    return state_space(named.dense(model.dt), model.dt)


def read_model(path: Path, **keywords: Any) -> SparseSystem:
    keywords = {key: value for key, value in keywords.items() if value is not None}
    second = bool(keywords.keys() & {"M", "damping", "K", "Cv"})
    if second and (wrong := sorted(keywords.keys() & {"A", "E"})):
        raise ValueError(
            f"{wrong[0]} is for a model of first order, and M, damping, K and Cv for one of second "
            'order; give one kind, as in E="M", A="-K" for a thermal model'
        )
    try:
        found = _read(path, keywords, second)
        if "k" not in found:
            A, B, C, D, E = map(found.get, "abcde")
            return SparseSystem(A, B, C, D, E, _sampling_time(found))
        if _sampling_time(found):
            raise Unusable("it has M and K and a sampling time; pass dt=0 if it is continuous")
        return second_order(*map(found.get, ("m", "damping", "k", "b", "c", "cv", "d")))
    except (ValueError, TypeError) as failure:
        raise ValueError(f"cannot load {path}: {failure}") from None


def _read(path: Path, keywords: dict[str, Any], second: bool) -> Variables:
    references = [Reference.of(*pair) for pair in keywords.items() if isinstance(pair[1], str)]
    named = [one.name.rpartition(".")[2].lower() for one in references]
    try:
        variables = formats.read(path, [*FIRST_ORDER, *SECOND_ORDER * second, *named])
        if not (second or keywords.keys() & {"A", "E"}) and is_second_order(variables):
            return _read(path, keywords, True)
        places = {one.keyword.lower(): one.find(variables) for one in references}
        given = {key.lower(): value for key, value in keywords.items()}
        given |= {key: value for key, (_, value) in places.items()}
        taken = [given[one.keyword.lower()] for one in references if not one.transposed]
        home = next((places[key][0] for key in "ak" if key in places), None)
        if home is None and given.keys() & {"a", "k"}:
            home = variables
        model = only_model(variables, given, taken, home, second)
        model = {key: model[key] for key in model if key != "ts" or "dt" not in given}
        found = {key: value for key in model if _present(value := _checked(key, model[key]))}
        for one in references:
            if (key := one.keyword.lower()) in found:
                found[key] = _changed(found[key], one)
        if names := list(left_out(variables, list(model.values()), found)):
            warn(
                f"{' and '.join(names)} in {path} may be part of the model, but was left out; "
                f'name such a part by a keyword, as in {"damping" if second else "E"}="'
                f'{names[-1]}", or for constraints assemble a SparseSystem yourself'
            )
        return found
    except (Unusable, FileNotFoundError, PermissionError, ImportError, ReductionWarning):
        raise
    except Exception as failure:  # each reader fails on damaged data in its own ways
        raise Unusable(f"it is truncated or damaged ({failure}); save or copy it again") from None


def _changed(value: Any, reference: Reference) -> Any:
    value = value.T if reference.transposed else value
    return -1.0 * value if reference.negated else value


def _checked(key: str, value: Any) -> Any:
    if isinstance(value, Unread):
        if value.read is None:
            raise Unusable(f"{value.file or key} holds no matrix in a format that can be read")
        value = value.read()
    if sp.issparse(value):
        check_size(key.upper(), value.shape, value.nnz if key in _SQUARE else None)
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
