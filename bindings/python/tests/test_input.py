"""The forms that arrays and settings come in, and their faults."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from support import assert_close, known, poisson

import mpcg

A, X = poisson(8), known(64)
B = A @ X
each_call = pytest.mark.parametrize(
    "call",
    [mpcg.solve, lambda a, b, x0=None, **rest: mpcg.Solver(a, **rest).solve(b, x0), mpcg.cg],
    ids=["solve", "Solver", "cg"],
)


@each_call
@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"])
def test_sparse_forms(call, form, kind):
    assert_close(call(getattr(sp, f"{form}_{kind}")(A), B, rtol=1e-8)[0], X)


@pytest.mark.parametrize("dtype", ["i1", "i4", "i8", "f2", "f4", ">f8", np.longdouble])
def test_real_types(dtype):
    x = np.arange(64.0) % 5
    dense, b = A.toarray().astype(dtype), (A @ x).astype(dtype)
    assert_close(mpcg.solve(dense, b)[0], x)
    if dtype not in ("f2", ">f8"):
        assert_close(mpcg.solve(A.astype(dtype), b)[0], x)


def test_lists_booleans_and_wide_indices():
    assert_close(mpcg.solve([[2, -1], [-1, 2]], [0, 3])[0], np.array([1.0, 2.0]))
    assert_close(mpcg.solve(np.eye(2, dtype=bool), np.array([3, 4], "u1"))[0], np.array([3.0, 4.0]))
    wide = A.copy()
    wide.indices = wide.indices.astype(np.int64)
    assert_close(mpcg.solve(wide, B)[0], X)


def test_an_empty_system():
    assert mpcg.solve(sp.csr_array((0, 0)), [])[0].shape == (0,)


@each_call
@pytest.mark.parametrize("form", ["csr", "coo"])
def test_untidy_arrays_are_read_and_left_alone(call, form):
    halves = (np.repeat(A.data / 2, 2).astype("f4"), np.repeat(A.indices, 2), 2 * A.indptr)
    a, b, x0 = sp.csr_array(halves).asformat(form), np.repeat(B, 2)[::2], np.ones(64)
    arrays = [a.data, b, x0, *((a.row, a.col) if form == "coo" else (a.indices, a.indptr))]
    copies = [array.copy() for array in arrays]
    assert_close(call(a, b, x0, rtol=1e-8)[0], X)
    assert a.nnz == 2 * A.nnz
    assert all(map(np.array_equal, arrays, copies))


def test_read_only_and_unaligned_arrays():
    b = np.frombuffer(b"\0" + B.tobytes(), offset=1)
    assert_close(mpcg.solve(A, b, b)[0], X)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("layout", [np.array, np.asfortranarray, sp.csc_array, lambda b: np.repeat(b, 2, 1)[:, ::2]])
def test_several_columns(layout, count):
    x = known(64, count)
    found, report = mpcg.solve(A, layout(A @ x), x[::-1])
    assert_close(found, x)
    assert [column.status for column in report.columns] == [0] * count


def changed(array, place, value):
    array = array.copy()
    array[place] = value
    return array


def with_wild_index():
    a = A.copy()
    a.indices[5] = 64
    return a


@each_call
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((A * 1j, B), "A is complex"),
        ((A.toarray() * 1j, B), "A is complex"),
        ((A, B * 1j), "b is complex"),
        ((A, B, X * 1j), "x0 is complex"),
        ((aslinearoperator(A), B), "needs the entries"),
        ((A[:, :60], B), "square"),
        ((B, B), "square"),
        ((None, B), "real numbers"),
        (([[1, 2], [3]], B), "A is not an array"),
        ((A, ["1"] * 64), "real numbers"),
        ((A, B[1:]), r"b has shape \(63,\)"),
        ((A, B[None, :]), r"b has shape \(1, 64\)"),
        ((A, 1.0), r"b has shape \(\)"),
        ((A, B, X[1:]), "x0 has shape"),
        ((A, B, known(64, 2)), "x0 has shape"),
        ((A, np.ma.masked_greater(B, 0)), "masked"),
        ((A, changed(B, 7, np.nan)), "b is NaN in row 7"),
        ((A, B, changed(X, 3, np.inf)), "inf in row 3"),
        ((changed(A, (1, 1), np.nan), B), "NaN"),
        ((changed(A, (9, 10), -3.0), B), "symmetric"),
        ((sp.tril(A), B), "symmetric"),
        ((changed(A, (9, 9), -4.0), B), "indefinite"),
        ((with_wild_index(), B), "64"),
    ],
)
def test_bad_input(call, arguments, message):
    with pytest.raises(ValueError, match=message):
        call(*arguments)


def test_a_bad_column_is_named():
    with pytest.raises(ValueError, match="column 2: b is NaN in row 5"):
        mpcg.solve(A, changed(known(64, 3), (5, 2), np.nan))


def test_a_declared_triangle(tmp_path):
    assert_close(mpcg.solve(sp.tril(A), B, storage="lower")[0], X)
    (tmp_path / "p.toml").write_text('[matrix]\nstorage = "upper"')
    assert_close(mpcg.solve(sp.triu(A), B, policy=tmp_path / "p.toml")[0], X)


@each_call
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tol": 1e-3}, "did you mean `rtol`"),
        ({"max_iteration": 3}, "did you mean `max_iterations`"),
        ({"precond": "amg"}, "did you mean `preconditioner`"),
        ({"preconditioner": "multigrid"}, 'did you mean "amg"'),
        ({"rtol": -1}, "must not be negative"),
        ({"atol": np.nan}, "must be finite"),
        ({"threads": 1.5}, "whole number"),
        ({"rtol": [1]}, "is a list"),
        ({"dump_all": True}, "needs a folder"),
        ({"policy": "no such file"}, "cannot read the policy file"),
        ({"equation": "heat"}, "no `policy`"),
    ],
)
def test_bad_settings(call, settings, message):
    with pytest.raises(ValueError, match=message):
        call(A, B, **settings)


def test_keywords_lie_over_the_file(tmp_path):
    file = tmp_path / "p.toml"
    file.write_text('preconditioner.kind = "ic0"\npolicy.kind = "double"\nequation.heat.preconditioner.kind = "none"')
    for settings, expected in [
        ({}, ("ic0", "double")),
        ({"equation": "heat"}, ("none", "double")),
        ({"preconditioner": "jacobi", "policy_kind": "fixed", "threads": np.int8(1)}, ("jacobi", "fixed")),
    ]:
        x, report = mpcg.solve(A, B, policy=file, **settings)
        assert_close(x, X)
        assert (report.preconditioner, report.policy) == expected


def test_a_path_stays_as_typed(tmp_path):
    folder = tmp_path / 'é "a" \\n\n𝑥'
    mpcg.solve(A, B, dump=folder, dump_all=True)
    assert any(folder.iterdir())
