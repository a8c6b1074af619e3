"""A cell array of texts, as the bytes of one variable in a MAT file of version 5.

`scipy.io.savemat` writes text as UTF-8, which Octave cuts short unless it is ASCII. MATLAB itself
writes UTF-16, and so does this. `mat5.py` describes the elements of such a file.
"""

import numpy as np

_BYTE, _INTEGER, _UNSIGNED, _VARIABLE, _UTF16 = 1, 5, 6, 14, 17  # the types of elements
_CELL, _CHAR = 1, 4  # the classes of variables


def encode_texts(name: str, texts: list[str]) -> bytes:
    """Return a column of cells, in the byte order of this machine, which `savemat` uses too."""
    cells = []
    for text in texts:
        units = text.encode("utf-16")[2:]  # without the mark of the byte order
        cells.append(_make_variable("", _CHAR, (1, len(units) // 2), _make_element(_UTF16, units)))
    return _make_variable(name, _CELL, (len(texts), 1), b"".join(cells))


def _make_variable(name: str, mat_class: int, shape: tuple[int, int], content: bytes) -> bytes:
    flags = _make_element(_UNSIGNED, np.array([mat_class, 0], np.uint32).tobytes())
    sizes = _make_element(_INTEGER, np.array(shape, np.int32).tobytes())
    return _make_element(_VARIABLE, flags + sizes + _make_element(_BYTE, name.encode()) + content)


def _make_element(kind: int, data: bytes) -> bytes:
    return np.array([kind, len(data)], np.uint32).tobytes() + data + bytes(-len(data) % 8)
