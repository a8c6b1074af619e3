"""The variables in a MAT, npz or Matrix Market file. Sizes are checked before data is read."""

import re
import zipfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from . import market
from .variables import Opaque, Unread, Unusable, Variables, check_size

_DEPTH = 4  # of structs within structs
_SUFFIXES = re.compile(r"(\.(mtx|mm|txt|dat|csv|mat|npy|npz))*(\.(gz|bz2|xz|zip))?$", re.I)


def read(path: Path, wanted: Collection[str]) -> Variables:
    """The variables of a file, by its content; or of a folder or stem of Matrix Market files.

    Only those whose names, in lower case, are `wanted` need be read.
    """
    if path.is_dir():
        return _matrix_market(path, "", wanted)
    if not path.is_file():
        found = _matrix_market(path.parent, path.name, wanted) if path.parent.is_dir() else {}
        if not found:
            raise FileNotFoundError(f"{path} is no file, folder or stem of Matrix Market files")
        return found
    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"PK"):
        return _npz(path, wanted)
    if b"\x89HDF" in (head[:4], head[512:516]) or head.startswith(b"MATLAB 7.3"):
        return _hdf5(path, wanted)
    if b"# Created by Octave" in head.replace(b"\0", b"") or head.startswith(b"Octave-1-"):
        raise Unusable("it is in Octave's own format; save it again with the option -v7")
    if head.startswith(b"MATLAB"):
        return _mat(path, wanted)
    if _is_matrix_market(path):
        raise Unusable("it holds one matrix; give the folder, or the stem that A, B and C share")
    if head.startswith(b"\x1f\x8b"):
        raise Unusable("it is compressed with gzip; unpack it first")
    if path.suffix.lower() == ".mat" and 0 in head[:4]:  # version 4 has no title
        return _mat(path, wanted)
    if path.suffix.lower() == ".mat":
        raise Unusable("it is truncated, or was saved as text; save it as a binary MAT file")
    raise Unusable("it is not a MAT, npz or Matrix Market file; save A, B and C in one of those")


def _mat(path: Path, wanted: Collection[str]) -> Variables:
    with path.open("rb") as file:
        try:
            listing = scipy.io.whosmat(file)
        except TypeError:  # scipy cannot list an object of a MATLAB class
            parts = scipy.io.matlab.varmats_from_mat(file)
            loaded = (scipy.io.loadmat(part, simplify_cells=True) for _, part in parts)
            return _from_mat({k: v for one in loaded for k, v in one.items()}) | {
                "object": Opaque()
            }
        found: Variables = {}
        names = []
        for name, shape, kind in listing:
            if kind in ("opaque", "object"):
                found[name] = Opaque()
            elif name.lower() in wanted or kind == "struct":
                check_size(name, shape, 0 if kind == "sparse" else None)
                names.append(name)
            else:
                found[name] = Unread(shape)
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


def _hdf5(path: Path, wanted: Collection[str]) -> Variables:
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
            elif name.lower() not in wanted:
                if isinstance(node, h5py.Group):
                    yield name, Unread((int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1))
                else:
                    yield name, Unread((node.shape or ())[::-1])
            elif isinstance(node, h5py.Group):
                yield name, sparse(name, node)
            else:  # MATLAB stores columns first, and an empty array as its dimensions
                yield name, np.zeros(0) if node.attrs.get("MATLAB_empty") else array(name, node).T

    with h5py.File(path, "r") as file:
        return dict(members(file, 0))


def _npz(path: Path, wanted: Collection[str]) -> Variables:
    found: Variables = {}
    formats = np.lib.format
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        if not members:
            raise Unusable("it is a zip archive without arrays; unpack it, and give the folder")
        for member in members:
            name = member.removesuffix(".npy")
            with archive.open(member) as file:
                first = formats.read_magic(file) == (1, 0)
                header = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
                if name.lower() not in wanted:
                    with suppress(ValueError):
                        found[name] = Unread(header(file)[0])
                    continue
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
    return ".mtx" in path.name.lower() or market.is_matrix_market(path)


def _matrix_market(folder: Path, stem: str, wanted: Collection[str]) -> Variables:
    """Files such as A.mtx, rod_A.mtx or rod.A, as one struct for each stem."""
    files: dict[tuple[str, str], list[Path]] = {}
    for file in sorted(folder.iterdir()):
        base = _SUFFIXES.sub("", file.name)
        own, _, name = base.replace("_", ".").replace("-", ".").rpartition(".")
        own = base[: len(own)]
        if stem:
            own, name = stem, base.removeprefix(stem).lstrip("._-")
        if base.startswith(stem) and file.is_file():
            files.setdefault((own or folder.name, name), []).append(file)
    found: Variables = {}
    for (own, name), copies in files.items():
        if readable := [file for file in copies if _is_matrix_market(file)]:
            content = partial(_same_in_all, readable)
            value = Unread(market.shape_of(readable[0]), readable[0].name, content)
            found.setdefault(own, {})[name] = value
    for (own, name), copies in files.items():
        if own in found and name.lower() in wanted:
            found[own].setdefault(name, Unread((), copies[0].name))
    return found


def _same_in_all(files: list[Path]) -> Any:
    first, *others = map(market.read, files)
    for other, file in zip(others, files[1:], strict=True):
        if other.shape != first.shape or (sp.csr_array(other) != sp.csr_array(first)).nnz:
            raise Unusable(f"{files[0].name} and {file.name} differ; remove one of them")
    return first
