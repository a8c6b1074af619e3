"""The files that `save` writes, and reading them back whole. `docs/files.md` has the format."""

import json
import os
import secrets
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import control as ct
import numpy as np
import scipy.io

from ..inputs import checks
from ..inputs.convert import convert_system
from ..inputs.names import given_name, make_state_space
from ..lti.system import System
from ..runtime import public
from .mat5_text import encode_texts
from .variables import Unread, Unusable, Variables

VERSION = 1
_VERSION_KEY, _NAMES_KEY = "control_fwmor_format", "control_fwmor_names"
_MATLAB_NAMES = {"inputs": "InputName", "outputs": "OutputName", "states": "StateName"}


@public
def save(path: str | os.PathLike[str], sys: Any) -> None:
    """Write a model or a controller to a MAT or an npz file, with its sampling time and names.

    `load` gives it back exactly. MATLAB and Octave read a MAT file with
    ``load(file); sys = ss(A, B, C, D, Ts)``. Nothing is pickled, and if the write fails, an
    earlier file of that name stays as it was.

    Parameters
    ----------
    path : str or path
        Its suffix, ``.mat`` or ``.npz``, sets the format.
    sys : system
        It is stored as a `StateSpace`. A large sparse model must be reduced first.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> K = ct.ss(0.5, 1, 2, 0, 0.1, inputs="error", outputs="valve")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fw.save(pathlib.Path(folder, "controller.mat"), K)
    ...     again = fw.load(pathlib.Path(folder, "controller.mat"))
    >>> again.dt, again.output_labels
    (0.1, ['valve'])
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"path must be a string or a path, and comes first; got {type(path).__name__}"
        )
    file = Path(path).expanduser()
    suffix = file.suffix.lower()
    if suffix not in (".mat", ".npz"):
        raise ValueError(f"path must end in .mat or .npz, which sets the format; got {file.name!r}")
    model = _convert(sys)
    names: dict[str, Any] = {
        "name": given_name(sys),
        "inputs": model.input_labels,
        "outputs": model.output_labels,
        "states": model.state_labels,
        "any_time_base": model.dt is None,
    }
    variables: dict[str, Any] = {M: np.array(getattr(model, M), float) for M in "ABCD"}
    variables["Ts"] = np.array(-1.0 if model.dt is True else float(model.dt or 0))
    variables[_VERSION_KEY] = np.array(float(VERSION))
    variables[_NAMES_KEY] = np.frombuffer(json.dumps(names).encode("ascii"), np.uint8)
    if suffix == ".npz":
        _replace_file(file, lambda stream: np.savez(stream, **variables))
        return

    def write_mat(stream: BinaryIO) -> None:
        scipy.io.savemat(stream, variables)
        for key, title in _MATLAB_NAMES.items():
            stream.write(encode_texts(title, names[key]))

    _replace_file(file, write_mat)


def _convert(sys: Any) -> ct.StateSpace:
    if isinstance(sys, list | tuple) and any(isinstance(one, ct.LTI) for one in sys):
        raise TypeError(
            "sys must be one system; of a list of orders save each by itself, and of the pair from "
            "full_output=True save the first"
        )
    model = convert_system(sys, "sys")
    if isinstance(sys, ct.StateSpace):
        return sys
    if model.large:
        raise ValueError(
            f"sys is a sparse model with {model.n} states, and save writes dense matrices; reduce "
            "it first, or write its matrices with scipy.io.savemat, which load reads too"
        )
    signals = {f"{side}s": getattr(sys, f"{side}_labels", None) for side in ("input", "output")}
    given = {key: labels for key, labels in signals.items() if labels}
    return make_state_space(model.dense(model.dt), model.dt, **given)


def _replace_file(file: Path, write: Callable[[BinaryIO], None]) -> None:
    """Write beside the file, and then put the result in its place in one step."""
    target = file.resolve()  # a link keeps pointing to it
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save {file}: there is no folder {target.parent}; make it")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"cannot save {file}: it is read-only; choose another path")
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as stream:
            write(stream)
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def is_saved(variables: Variables) -> bool:
    """Whether `save` wrote these variables. A format that is too new is refused."""
    if _VERSION_KEY not in variables:
        return False
    version = np.ravel(_read(variables, _VERSION_KEY)).tolist()
    if len(version) == 1 and version[0] > VERSION:
        raise Unusable(
            f"it has version {version[0]:g} of the format, and this release of control_fwmor reads "
            f"up to version {VERSION}; upgrade control_fwmor"
        )
    if version != [VERSION]:
        raise Unusable(f"its {_VERSION_KEY} is no version number; save it again")
    return True


def read_saved(variables: Variables) -> ct.StateSpace:
    A, B, C, D, Ts = (
        checks.check_real_array(_read(variables, key), key) for key in ("A", "B", "C", "D", "Ts")
    )
    names = json.loads(np.ravel(_read(variables, _NAMES_KEY)).astype(np.uint8).tobytes())
    n, m, p = (len(names[key]) for key in ("states", "inputs", "outputs"))
    if (A.shape, B.shape, C.shape, D.shape) != ((n, n), (n, m), (p, n), (p, m)):
        raise Unusable(
            "its matrices were changed after saving, and no longer fit its names; pass A='A' to "
            "read it without the names"
        )
    dt = True if Ts.item() == -1 else checks.check_sampling_time(Ts.item(), "Ts")
    if names["any_time_base"] and not dt:
        dt = None
    labels = {key: names[key] for key in ("name", "inputs", "outputs", "states") if names[key]}
    return make_state_space(System(A, B, C, D, bool(dt)), dt, **labels)


def _read(variables: Variables, key: str) -> Any:
    value = variables.get(key)
    if not isinstance(value, Unread) or value.read is None:
        raise Unusable(f"it was written by save, but has lost the numbers {key}; save it again")
    return value.read()
