"""`cg` keeps SciPy's conventions."""

import inspect

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from support import assert_close, known, neumann, poisson

import mpcg

A, X = poisson(30), known(900)
B = A @ X


def test_the_signature_is_scipys():
    ours, theirs = (inspect.signature(cg).parameters for cg in (mpcg.cg, sla.cg))
    for name in ["A", "b", "x0", "rtol", "atol", "maxiter", "M", "callback"]:
        assert (ours[name].kind, ours[name].default) == (theirs[name].kind, theirs[name].default)


@pytest.mark.parametrize("x0", [None, "Mb", X, X[:, None] + 1])
@pytest.mark.parametrize("tolerances", [{}, {"rtol": 1e-10}, {"rtol": 0, "atol": 1e-4}])
def test_success_meets_scipys_test(tolerances, x0):
    x, info = mpcg.cg(A, B[:, None], x0, **tolerances)
    assert info == 0
    assert np.linalg.norm(B - A @ x) <= max(tolerances.get("rtol", 1e-5) * np.linalg.norm(B), tolerances.get("atol", 0))
    assert_close(x, X, 1e-2)


@pytest.mark.parametrize("x0", [None, X])
def test_no_load_gives_zero(x0):
    x, info = mpcg.cg(A, np.zeros(900), x0)
    assert info == 0
    assert not x.any()


def test_info_counts_the_iterations_of_a_solve_that_stops_short():
    x, info = mpcg.cg(A, B, maxiter=5, preconditioner="none")
    expected, expected_info = sla.cg(A, B, maxiter=5)
    assert info == expected_info == 5
    assert_close(x, expected)
    assert mpcg.cg(A, B, maxiter=0)[1] > 0
    assert mpcg.cg(neumann(30), np.ones(900))[1] > 0


def test_the_callback_gets_scipys_iterates():
    ours, theirs = [], []
    x, _ = mpcg.cg(A, B, np.ones(900), callback=ours.append, preconditioner="none")
    sla.cg(A, B, np.ones(900), callback=lambda xk: theirs.append(xk.copy()))
    assert_close(np.array(ours[:10]), np.array(theirs[:10]))
    assert_close(ours[-1], x, 1e-14)


def shuffled():
    order = np.random.default_rng(1).permutation(250_000)
    return sp.csr_array(poisson(500) + sp.identity(250_000))[order][:, order]


def with_fixed_rows():
    return sp.block_diag([sp.identity(5), A], "csr")


@pytest.mark.parametrize("make", [shuffled, with_fixed_rows, lambda: neumann(30), lambda: -A])
def test_the_last_iterate_is_the_solution(make):
    a, seen = make(), []
    expected = known(a.shape[0])
    x, info = mpcg.cg(a, a @ expected, np.full_like(expected, expected.mean()), rtol=1e-8, callback=seen.append)
    assert info == 0
    assert_close(x, expected)
    assert_close(seen[-1], x, 1e-12)


def test_a_callback_may_spoil_its_array_and_solve_again():
    def callback(xk):
        xk.fill(np.nan)
        assert_close(mpcg.solve([[2, -1], [-1, 2]], [1, 1])[0], np.ones(2))

    assert np.array_equal(mpcg.cg(A, B, callback=callback)[0], mpcg.cg(A, B)[0])


@pytest.mark.parametrize("form", [sp.csr_array, np.array, sla.aslinearoperator])
def test_an_exact_preconditioner_ends_the_iteration_at_once(form):
    seen = []
    x, info = mpcg.cg(A, B, M=form(np.linalg.inv(A.toarray())), callback=seen.append, preconditioner="jacobi")
    assert info == 0
    assert len(seen) <= 2
    assert_close(x, X)


@pytest.mark.parametrize("hook", ["callback", "M"])
def test_an_exception_in_a_hook_reaches_the_caller(hook):
    calls = []

    def fail(vector):
        calls.append(vector)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        mpcg.cg(A, B, **{hook: fail if hook == "callback" else sla.LinearOperator(A.shape, fail, dtype=float)})
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"M": np.eye(3)}, "M has shape"),
        ({"M": A * 1j}, "complex"),
        ({"x0": "b"}, "'Mb'"),
        ({"maxiter": -1}, "must not be negative"),
        ({"maxiter": 1, "max_iterations": 2}, "differ"),
        ({"b": known(900, 2)}, "one column"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(ValueError, match=message):
        mpcg.cg(A, **{"b": B} | keywords)
