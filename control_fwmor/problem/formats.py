"""The variables in a MAT, npz or Matrix Market file. Sizes are checked before data is read."""

import math
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

MAX_ROWS = 20_000_000  # of any one matrix
MAX_ENTRIES = 400_000_000  # stored in any one matrix
WANTED = ("a", "b", "c", "d", "e", "ts", "dt")
_DEPTH = 4  # of structs within structs

Variables = dict[str, Any]  # a dict within it is a struct


class Unusable(ValueError):
    """The file holds no model that can be used. The message says why."""


class Opaque:
    """Stands for an object that cannot be read, such as MATLAB's `ss`."""


def read(path: Path) -> Variables:
    """The variables of a file, by its content; or of a folder or stem of Matrix Market files."""
    if path.is_dir():
        return _matrix_market(path, "")
    if not path.is_file():
        found = _matrix_market(path.parent, path.name) if path.parent.is_dir() else {}
        if not found:
            raise FileNotFoundError(f"{path} is no file, folder or stem of Matrix Market files")
        return found
    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"PK"):
        return _npz(path)
    if b"\x89HDF" in (head[:4], head[512:516]) or head.startswith(b"MATLAB 7.3"):
        return _hdf5(path)
    if head.startswith((b"# Created by Octave", b"Octave-1-")):
        raise Unusable("it is in Octave's own format; save it again with the option -v7")
    if head.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return _mat(path)
    if _is_matrix_market(path):
        raise Unusable("it holds one matrix; give the folder, or the stem that A, B and C share")
    raise Unusable("it is not a MAT, npz or Matrix Market file; save A, B and C in one of those")


def check_size(name: str, shape: tuple[int, ...], entries: int | None = None) -> None:
    entries = math.prod(shape) if entries is None else entries
    if max(shape, default=0) > MAX_ROWS or entries > MAX_ENTRIES:
        raise Unusable(
            f"{name} is declared with size {shape} and {entries} entries, past the limit of "
            f"{MAX_ROWS:,} rows or {MAX_ENTRIES:,} entries; save a large matrix as sparse"
        )


def _mat(path: Path) -> Variables:
    with path.open("rb") as file:
        try:
            listing = scipy.io.whosmat(file)
        except TypeError:  # scipy cannot list an object of a MATLAB class
            return {**_from_mat(scipy.io.loadmat(file, simplify_cells=True)), "object": Opaque()}
        found: Variables = {}
        names = []
        for name, shape, kind in listing:
            if kind in ("opaque", "object"):
                found[name] = Opaque()
            elif name.lower() in WANTED or kind == "struct":
                check_size(name, shape, 0 if kind == "sparse" else None)
                names.append(name)
        file.seek(0)
        return found | _from_mat(scipy.io.loadmat(file, variable_names=names) if names else {})


def _from_mat(variables: Variables) -> Variables:
    found: Variables = {}
    for name, value in variables.items():
        if isinstance(value, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabObject):
            found[name] = Opaque()
        elif isinstance(value, np.ndarray) and value.dtype.names:
            for k, item in enumerate(value.ravel()):
                label = name if value.size == 1 else f"{name}({k + 1})"
                found[label] = _from_mat({key: item[key] for key in value.dtype.names})
        else:
            found[name] = _from_mat(value) if isinstance(value, dict) else value
    return found


def _hdf5(path: Path) -> Variables:
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f"{path} is a MAT file of version 7.3; pip install h5py to read it"
        ) from None

    def array(name: str, dataset: Any) -> Any:
        check_size(name, dataset.shape)
        if dataset.external or dataset.is_virtual:
            raise Unusable(f"{name} keeps its data in other files; save it in one")
        values = np.asarray(dataset[()])
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def sparse(name: str, node: Any) -> Any:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        check_size(name, shape, 0)
        if "data" not in node:
            return sp.csc_array(shape)
        return sp.csc_array(tuple(array(name, node[key]) for key in ("data", "ir", "jc")), shape)

    def members(group: Any, depth: int) -> Iterator[tuple[str, Any]]:
        for name in group:
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            node = group[name]
            if "MATLAB_object_decode" in node.attrs:
                yield name, Opaque()
            elif isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
                yield name, dict(members(node, depth + 1)) if depth < _DEPTH else {}
            elif name.lower() not in WANTED:
                continue
            elif isinstance(node, h5py.Group):
                yield name, sparse(name, node)
            else:  # MATLAB stores columns first, and an empty array as its dimensions
                yield name, np.zeros(0) if node.attrs.get("MATLAB_empty") else array(name, node).T

    with h5py.File(path, "r") as file:
        return dict(members(file, 0))


def _npz(path: Path) -> Variables:
    found: Variables = {}
    formats = np.lib.format
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if name.lower() not in WANTED:
                continue
            with archive.open(member) as file:
                first = formats.read_magic(file) == (1, 0)
                header = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
                shape, _, dtype = header(file)
                check_size(name, shape)
                if dtype.hasobject:
                    raise Unusable(
                        f"{name} is a pickled object, and nothing is ever unpickled; save plain "
                        "arrays, or save sparse matrices with scipy.io.savemat"
                    )
                file.seek(0)
                found[name] = formats.read_array(file, allow_pickle=False)
    return found


def _is_matrix_market(path: Path) -> bool:
    if path.name.lower().endswith((".mtx", ".mtx.gz")):
        return True
    with path.open("rb") as file:
        return file.read(14).lower() == b"%%matrixmarket"


def _matrix_market(folder: Path, stem: str) -> Variables:
    """Files such as A.mtx, rod_A.mtx or rod.A, as one struct for each stem."""
    found: Variables = {}
    for file in sorted(folder.iterdir()):
        base = file.name
        for suffix in (".gz", ".mtx", ".mm"):
            base = base[: -len(suffix)] if base.lower().endswith(suffix) else base
        own, _, name = base.replace("_", ".").replace("-", ".").rpartition(".")
        own = base[: len(own)]
        if stem:
            own, name = stem, base.removeprefix(stem).lstrip("._-")
        fits = base.startswith(stem)
        if fits and name.lower() in WANTED and file.is_file() and _is_matrix_market(file):
            found.setdefault(own or folder.name, {})[name] = _deferred(file, name)
    return found


def _deferred(file: Path, name: str) -> Callable[[], Any]:
    def content() -> Any:
        rows, columns, entries, layout, *_ = scipy.io.mminfo(file)
        check_size(name, (rows, columns), entries if layout == "coordinate" else None)
        return scipy.io.mmread(file)

    return content
