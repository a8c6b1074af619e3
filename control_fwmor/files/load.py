"""From a file to a model."""

import os
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ..inputs import checks
from ..inputs.convert import convert_system
from ..inputs.names import make_state_space
from ..inputs.second_order import SecondOrder, second_order
from ..inputs.sparse_system import SparseSystem
from ..runtime import ReductionWarning, public, warn
from . import abaqus, calculix, formats, saved
from .companions import Omission, find_companions, find_omissions, has_borrowed_mass
from .finding import Reference, Request, find_model, is_second_order, shape_of
from .ports import build_ports, place_node_lists
from .timing import check_time_base
from .variables import Unread, Unusable, Variables, check_size

_LARGE = 2000  # states above which a sparse model stays sparse
_SPARSE_SHARE = 0.05
_SQUARE = ("a", "e", "m", "damping", "k")  # the parts that stay sparse
_STATIC_GAIN = -2  # Octave's sampling time for a gain, which fits either time base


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
    Ca: Any = None,
    forces: Any = None,
    sensors: Any = None,
    zeta: Any = None,
) -> ct.StateSpace | SparseSystem:
    """Read a model from a file, or from what a finite-element program has exported.

    The file holds matrices named A, B and C, and optionally D, E and a sampling time Ts or dt,
    in either letter case, on their own or in one struct. A file with M and K and no A is a model
    of second order. Other variables are ignored, with a warning if one looks like a part of the
    model, and nothing is unpickled. A file from `save` also gives back all names.

    Parameters
    ----------
    path : str or path
        A MAT, HDF5 or npz file. Or a CalculiX or Abaqus job, by its name or any of its files. Or a
        folder with one file for each matrix, such as ``A.mtx`` or ``K.npz``, or the stem ``rod``
        of files such as ``rod.A`` or ``rod_A.mtx``. Those may also be npy, Matrix Market or
        Harwell-Boeing files. HDF5 and version 7.3 of MAT need h5py.
    A, B, C, D, E, dt : optional
        The name of the variable or the file that holds this part, as in ``E="M"``, ``A="-K"`` or
        ``C="B.T"``; or the matrix or the number itself. Variables that are named like A come
        with it: ``A="Ad"`` also finds Bd, Cd, Dd and Ed.
    M, damping, K, Cv, Ca : optional
        The same for a model of second order, whose `C` is the `Cp` of `second_order`. `Cv` and
        `Ca` may also be lists of (node, direction), for sensors of velocity and accelerometers.
        Their outputs then follow those of `sensors`, in this order.
    forces, sensors : list of (node, direction), optional
        The inputs and the measured positions, in place of `B` and `C`, where the files number the
        nodes. A direction is 1 to 6, or a label such as ``"UZ"``, ``"z"``, ``"ROTX"`` or
        ``"TEMP"``. In a thermal model they are heat flows and temperatures.
    zeta : float or callable, optional
        The damping ratio of every elastic mode of a structure, as in `second_order`.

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
    keywords |= {"M": M, "damping": damping, "K": K, "Cv": Cv, "Ca": Ca}
    keywords |= {"forces": forces, "sensors": sensors}
    model = read_model(Path(path).expanduser(), zeta, **keywords)
    if isinstance(model, ct.StateSpace | SecondOrder):
        return model
    named = convert_system(model, "the model")
    n = model.nstates
    if named.implicit or n > checks.DENSE_LIMIT:
        return model
    if n > _LARGE and _SPARSE_SHARE * n * n >= model.A.nnz:
        return model
    return make_state_space(named.dense(model.dt), model.dt)


def read_model(path: Path, zeta: Any = None, **keywords: Any) -> ct.StateSpace | SparseSystem:
    """Return a `SparseSystem`, or a `StateSpace` for a saved model or one without states."""
    keywords = {key: value for key, value in keywords.items() if value is not None}
    keywords = place_node_lists(keywords)
    second = bool(keywords.keys() & {"M", "damping", "K", "Cv", "Ca"})
    if second and (wrong := sorted(keywords.keys() & {"A", "E"})):
        raise ValueError(
            f"{wrong[0]} is for a model of first order, and M, damping, K, Cv and Ca for one of "
            'second order; give one kind, as in E="M", A="-K" for a thermal model'
        )
    try:
        found = _read_parts(path, keywords, second, zeta is not None)
        if isinstance(found, ct.StateSpace):
            return found
        if zeta is not None and "k" not in found:
            raise Unusable("zeta damps a structure with M and K, and this has none; leave it out")
        if not found.keys() & {"a", "k"}:
            return _make_static_gain(found)
        if "k" not in found:
            A, B, C, D, E = map(found.get, "abcde")
            return SparseSystem(A, B, C, D, E, _read_sampling_time(found))
        if _read_sampling_time(found):
            raise Unusable("it has M and K and a sampling time; pass dt=0 if it is continuous")
        matrices = map(found.get, ("m", "damping", "k", "b", "c", "cv", "d"))
        options = {"Ca": found.get("ca"), "zeta": zeta}
        return second_order(*matrices, **{k: v for k, v in options.items() if v is not None})
    except (ValueError, TypeError) as failure:
        raise ValueError(f"cannot load {path}: {failure}") from None


def _read_parts(path: Path, keywords: dict[str, Any], second: bool, has_zeta: bool) -> Any:
    """Return the parts of the model that are not empty, by their names in lower case.

    A file that `save` wrote gives the whole model instead, unless keywords change it.
    """
    try:
        with formats.open_variables(path) as variables:
            if saved.is_saved(variables) and not (keywords or has_zeta):
                return saved.read_saved(variables)
            if not keywords.keys() & {"A", "E"}:
                second = second or is_second_order(variables)
            return _extract_parts(path, variables, keywords, second, has_zeta)
    except (
        Unusable, FileNotFoundError, PermissionError, ImportError, MemoryError, ReductionWarning,
    ):  # fmt: skip
        raise
    except Exception as failure:  # each reader fails on damaged data in its own ways
        raise Unusable(f"it is truncated or damaged ({failure}); save or copy it again") from None


def _extract_parts(
    path: Path, variables: Variables, keywords: dict[str, Any], second: bool, has_zeta: bool
) -> Variables:
    references = {
        key.lower(): Reference.parse(key, str(value))
        for key, value in keywords.items()
        if isinstance(value, str | Path)
    }
    variables = formats.add_named_files(variables, path, [one.name for one in references.values()])
    named = {key: one.find(variables) for key, one in references.items()}
    given = {key.lower(): value for key, value in keywords.items()}
    given |= {key: place.value for key, place in named.items()}
    taken = [given[key] for key, one in references.items() if not one.transposed]
    home = next((named[key].struct for key in "ak" if key in named), None)
    if home is None and given.keys() & {"a", "k"}:
        home = variables
    companions = find_companions(variables, named, given, second)
    used = find_model(variables, Request(given, companions, taken, home, second))
    if "dt" in given:
        used.pop("ts", None)

    parts = {key: _read_entries(key, value) for key, value in used.items()}
    parts = {key: value for key, value in parts.items() if 0 not in np.shape(value)}
    for key in references.keys() & parts.keys():
        parts[key] = _apply_reference(parts[key], references[key])
    parts = _orient(path, parts, used)
    parts, numbering = abaqus.align(parts, used)
    parts = build_ports(parts, used, numbering)
    if "damping" not in parts:
        calculix.warn_of_dampers(used.get("k"), has_zeta)
    if not has_zeta:
        abaqus.warn_of_structural_damping(used.get("k"))
    if "e" in parts and has_borrowed_mass(used, named):
        warn(
            f"E in {path} was used, but may belong to A and not to {named['a'].name}; pass "
            'E="E" to confirm it, or the identity matrix as E to leave it out'
        )
    if omissions := list(find_omissions(variables, used, parts, named)):
        _warn_of(omissions, path)
    for message in check_time_base(variables, used, parts):
        warn(f"in {path}, {message}")
    return parts


def _apply_reference(value: Any, reference: Reference) -> Any:
    value = value.T if reference.transposed else value
    return -1.0 * value if reference.negated else value


def _read_entries(key: str, value: Any) -> Any:
    if isinstance(value, Unread):
        if value.read is None:
            raise Unusable(
                f"{value.file or key} holds no matrix in a format that can be read; if it is "
                "binary output of ANSYS, write it again with the option ASCII of HBMAT"
            )
        value = value.read()
    if sp.issparse(value):
        check_size(key.upper(), value.shape, value.nnz if key in _SQUARE else None)
        if value.format == "csc":
            value.check_format(full_check=True)
    return value


def _orient(path: Path, parts: Variables, used: Variables) -> Variables:
    """Transpose the matrices of a plain HDF5 file if the shapes of B and C demand it.

    MATLAB's h5write, Julia and Fortran write columns first, and leave no mark of that.
    """
    unmarked = [key for key in parts if getattr(used[key], "maybe_transposed", False)]
    n = max(shape_of(parts.get("a", parts.get("k"))), default=1)
    flipped = []  # for each of B and C whose shape tells
    for key, state_axis in (("b", 0), ("c", 1), ("cv", 1), ("ca", 1)):
        shape = np.shape(parts[key]) if key in unmarked else ()
        if len(shape) == 2 and shape.count(n) == 1:
            flipped.append(shape[state_axis] != n)
    if not flipped or not all(flipped):
        return parts
    if len(flipped) == 1:
        warn(
            f"the matrices in {path} were transposed, because the shape of B or C suggests that it "
            "was written column by column; if it was not, save B with a row for each state, and C "
            "with a column for each state"
        )
    return parts | {key: parts[key].T for key in unmarked}


def _warn_of(omissions: list[Omission], path: Path) -> None:
    for one in omissions:
        if one.kind:
            warn(
                f"{one.name} in {path} is {one.kind}, so it was left out of the model; save it as "
                f"numbers, or give its value by the keyword {one.keyword}="
            )
    if matrices := [one for one in omissions if not one.kind]:
        names = " and ".join(dict.fromkeys(one.name for one in matrices))
        warn(
            f"{names} in {path} may be part of the model, but was left out; name such a part by a "
            f'keyword, as in {matrices[-1].keyword}="{matrices[-1].name}", or for constraints '
            "assemble a SparseSystem yourself"
        )


def _make_static_gain(found: Variables) -> ct.StateSpace:
    if "d" not in found or found.keys() & {"b", "c", "e", "m"}:
        raise Unusable(
            "its A or K is empty; save the model again, or for a static gain save D beside an "
            "empty A, B and C"
        )
    D = np.atleast_2d(checks.check_real_array(found["d"], "D"))
    if D.ndim > 2:
        raise Unusable(f"D must be a matrix; got shape {D.shape}")
    time = _read_sampling_time(found)
    dt = None if time == _STATIC_GAIN else checks.check_sampling_time(time)
    return ct.ss([], [], [], D, dt)


def _read_sampling_time(found: Variables) -> float | bool:
    values = [found[key] for key in ("ts", "dt") if key in found]
    times = set()
    for value in values:  # 0.1 in single precision means 0.1, and not 0.10000000149
        kind = np.float32 if getattr(value, "dtype", None) == np.float32 else float
        times |= {
            float(str(kind(time))) for time in checks.check_real_array(value, "Ts or dt").flat
        }
    if len(times) > 1:
        raise Unusable("Ts and dt give more than one sampling time; save a single number")
    time = times.pop() if times else 0.0
    unspecified = time == -1 or (time == 1 and np.asarray(values[0]).dtype == bool)
    return True if unspecified else time  # MATLAB writes -1 where python-control has True
