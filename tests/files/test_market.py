"""Matrix Market files in the spellings of programs, editors and spreadsheets."""

import bz2
import gzip
import io
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from pytest import approx

import control_fwmor as fw
from control_fwmor.files import market

GENERAL = "%%MatrixMarket matrix coordinate real general\n"
A = GENERAL + "% Träger\n2 2 3\n1 1 -2.500E+00\n1 2 7.500E-01\n2 2 -3.125E+02\n"
E = GENERAL + "2 2 2\n1 1 3\n2 2 5\n"
PORTS = {"B.mtx": GENERAL + "2 1 1\n2 1 1\n", "C.mtx": GENERAL + "1 2 1\n1 1 1\n"}
AT_ONE = 0.75 / (3 + 2.5) / (5 + 312.5)
QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)


def folder_with(folder, files):
    for name, content in (PORTS | files).items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


SPELLINGS = {
    "decimal commas": A.replace(".", ","),
    "semicolons and decimal commas": A.replace(".", ",").replace(" ", ";"),
    "commas between": A.replace(" ", ",").replace("\n", ",,\n"),
    "quoted decimal commas": A.replace(" ", ",").replace("-2.500E+00", '"-2,5"'),
    "tabs": A.replace(" ", "\t"),
    "Fortran": A.replace("E", "D").replace("7.500D-01", f"75{'0' * 98}.0-100"),
    "plus and a typeset minus": A.replace(" 7", " +7").replace(" -", " \u2212"),
    "indices as reals": A.replace("\n1 2 ", "\n1.0e+00 2.0e+00 "),
    "old Mac": A.replace("\n", "\r"),
    "DOS": A.replace("\n", "\r\n") + "\x1a",
    "blank lines and remarks": "\n" + A.replace("\n2 2 -", " % coupling\n\n2 2 -") + "\n\n",
    "no last line end": A[:-1],
    "a last blank": A[:-1] + " ",
    "gzip of UTF-16": gzip.compress(A.encode("utf-16")),
    "bzip2": bz2.compress(A.encode()),
    **{
        name: A.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le", "cp1252")
    },
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_same_model(tmp_path, spelling):
    files = {"A.mtx": SPELLINGS[spelling], "E.mtx": E}
    assert fw.load(folder_with(tmp_path, files))(1) == approx(AT_ONE)


@pytest.mark.parametrize("name", ["E", "E.gz", "e.txt", "E.MTX.bz2", "E.mm"])
def test_a_mass_matrix_is_found_by_its_content(tmp_path, name):
    content = gzip.compress(E.encode("utf-8-sig"))
    assert fw.load(folder_with(tmp_path, {"A.mtx": A, name: content}))(1) == approx(AT_ONE)


@pytest.mark.parametrize(
    ("name", "content"),
    [("M.mtx", E), ("rod_mass.mtx", E), ("capacity", E), ("E.txt", "3 0\n0 5\n"), ("D.csv", "1")],
)
def test_what_is_left_out_is_named(tmp_path, name, content):
    with pytest.warns(fw.ReductionWarning, match=f"{name} in .* left out"):
        fw.load(folder_with(tmp_path, {"A.mtx": A, name: content}))


def test_unrelated_files_raise_no_warning(tmp_path):
    others = {"x0.mtx": PORTS["B.mtx"], "README": "E is missing", "broken.mtx": "%%Matrix"}
    assert fw.load(folder_with(tmp_path, {"A.mtx": A, **others})).nstates == 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (A[:-3], "truncated"),
        (A[: A.rindex("2 2")], "truncated after 2 of its 3"),
        (GENERAL, "truncated"),
        (gzip.compress(A.encode())[:-12], "truncated"),
        (A + "2 1 1.0\n", "more than the 3 entries"),
        (A.replace("-3.125E+02", "-1,312.5"), "line 6"),
        (A.replace("-3.125E+02", "-1,312"), "decimals or thousands"),
        (GENERAL + "2 2 2\n1 1 -1,500\n2 2 -2\n", "decimals or thousands"),
        (A.replace("7.500E-01", "0.75x"), "line 5 is '1 2 0.75x'"),
        (A.replace("\n1 1", "\n0 0"), "from 1"),
        (A.replace("2 2 3", "2.000 2.000 3"), "plain digits"),
        (A.replace("real", "rational"), "first line"),
        (A.replace("coordinate real", "array pattern"), "first line"),
        ("-1 0\n0 -1\n", "does not begin"),
        (GENERAL.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 3\n", "two triangles"),
    ],
)
def test_a_damaged_or_ambiguous_file_is_named(tmp_path, content, cause):
    with pytest.raises(ValueError, match=rf"A\.mtx.*{cause}"):
        fw.load(folder_with(tmp_path, {"A.mtx": content}))


def test_two_copies_must_agree(tmp_path):
    files = {"A.mtx": A, "E.mtx": E, "A.mtx.gz": gzip.compress(A.encode())}
    assert fw.load(folder_with(tmp_path, files))(1) == approx(AT_ONE)
    with pytest.raises(ValueError, match=r"A\.mtx and A\.mtx\.gz differ"):
        fw.load(folder_with(tmp_path, {"A.mtx": A.replace("7.5", "8.5")}))


def test_no_cut_of_a_file_in_a_fixed_format_passes_in_silence(tmp_path):
    for end in range(len(A) - 1):
        with pytest.raises((ValueError, fw.ReductionWarning), match=r"A\.mtx"):
            fw.load(folder_with(tmp_path, {"A.mtx": A[:end]}))


def test_both_triangles_of_a_symmetric_matrix_count_once(tmp_path):
    text = GENERAL.replace("general", "symmetric") + "2 2 3\n1 1 4\n1 2 3\n2 1 3\n"
    found = market.read(folder_with(tmp_path, {"A.mtx": text}) / "A.mtx")
    assert dense(found).tolist() == [[4, 3], [3, 0]]


@QUICK
@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(-1e200, 1e200)),
    st.sampled_from([("general", 0), ("symmetric", 1), ("skew-symmetric", -1)]),
    st.sampled_from([np.asarray, sp.coo_array]),
    st.sampled_from([(" ", "."), ("\t", ","), (";", ","), (",", "."), ("  ", ".")]),
    st.sampled_from("eEdD"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
)
def test_what_scipy_writes_is_read_in_any_spelling(
    tmp_path_factory, matrix, symmetry, layout, marks, exponent, end, encoding
):
    if symmetry[1]:
        square = matrix[: min(matrix.shape), : min(matrix.shape)]
        matrix = square + symmetry[1] * square.T
    saved = io.BytesIO()
    scipy.io.mmwrite(saved, layout(matrix), symmetry=symmetry[0], precision=17)
    banner, body = saved.getvalue().decode().split("\n", 1)
    body = body.replace(" ", marks[0]).replace(".", marks[1]).replace("e", exponent)
    path = tmp_path_factory.getbasetemp() / "spelled.mtx"
    path.write_bytes(f"{banner}\n{body}".replace("\n", end).encode(encoding))
    assert np.array_equal(dense(market.read(path)), matrix)


@QUICK
@given(st.lists(st.tuples(st.integers(0, len(A)), st.integers(0, 3), st.binary(max_size=3))))
def test_any_damage_gives_a_matrix_or_a_message(tmp_path_factory, edits):
    content = bytearray(A.encode())
    for place, removed, added in edits:
        content[place : place + removed] = added
    path = tmp_path_factory.getbasetemp() / "damaged.mtx"
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.ReductionWarning)
        try:
            assert market.read(path).shape == market.shape_of(path)
        except ValueError as failure:
            assert str(failure).startswith("damaged.mtx")
