"""Outcomes, the handle, threads and signals, and the package itself."""

import pickle
import runpy
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata, resources
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from support import assert_close, chain, known, neumann, poisson

import mpcg

A, X = poisson(30), known(900)
B = A @ X
CHECKOUT = Path(__file__).parents[3]


def test_the_wheel_is_what_is_tested():
    assert Path(mpcg.__file__).is_relative_to(sys.prefix)
    assert {"py.typed", "_native.pyi"} <= {file.name for file in resources.files(mpcg).iterdir()}
    assert mpcg.__version__ == metadata.version("mpcg")
    assert f'\nversion = "{mpcg.__version__}"' in (CHECKOUT / "Cargo.toml").read_text()


def test_the_example():
    """It checks its own answer."""
    runpy.run_path(str(CHECKOUT / "examples/python/cantilever.py"), run_name="__main__")


def test_the_report_is_true():
    x, report = mpcg.solve(A, B, preconditioner="jacobi")
    assert (report.status, report.message, report.columns) == (0, "", ())
    assert report.residual == pytest.approx(np.linalg.norm(B - A @ x), rel=1e-3)
    assert np.abs(x - X).max() <= report.error_estimate * X.max()


def test_stopping_short_raises_with_x():
    with pytest.raises(mpcg.NotConverged, match=r"^column 1: the iteration limit") as caught:
        mpcg.solve(A, np.column_stack([0 * B, B]), preconditioner="jacobi", max_iterations=40)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.report.status, error.report.iterations) == (mpcg.Status.ITERATION_LIMIT, 40)
    assert [column.status for column in error.report.columns] == [0, 1]
    assert_close(error.x[:, 1], X, 0.05)


def test_an_unbalanced_load_leaves_the_least_squares_solution():
    a = neumann(30)
    with pytest.raises(mpcg.NotConverged, match="out of balance") as caught:
        mpcg.solve(a, a @ X + 1)
    assert caught.value.report.status == 4
    assert_close(caught.value.x, X - X.mean(), 1e-4)


def test_updates():
    a = A.copy()
    solver = mpcg.Solver(a, preconditioner="amg")
    a.data *= 2
    assert_close(solver.solve(B)[0], X)
    for new in [a, A + sp.identity(900), A @ A + A, A.tocoo(), 3 * A.tocoo(), A.toarray()]:
        solver.update(new)
        assert_close(solver.solve(new @ X)[0], X)
    for bad in [A * np.nan, sp.tril(A), poisson(3)]:
        with pytest.raises(ValueError, match=r"NaN|symmetric|rows"):
            solver.update(bad)
        assert_close(solver.solve(B)[0], X)


def test_a_pattern_that_was_changed_in_place_is_noticed():
    a = sp.coo_array(sp.diags([1.0, 2.0]))
    solver = mpcg.Solver(a)
    a.row[:] = a.col[:] = [1, 0]
    solver.update(a)
    assert_close(solver.solve([2, 1])[0], np.ones(2))


def test_a_near_null_vector_helps_multigrid():
    signs = np.random.default_rng(1).choice([-1.0, 1.0], 10_000)
    a, x = sp.diags(signs) @ poisson(100) @ sp.diags(signs), known(10_000)
    found, report = mpcg.solve(a, a @ x, near_null_space=signs, preconditioner="amg")
    assert_close(found, x)
    assert report.iterations < mpcg.solve(a, a @ x, preconditioner="jacobi")[1].iterations / 4


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"coordinates": np.ones((2, 450))}, r"\(nodes, 2\)"),
        ({"coordinates": np.ones((400, 2))}, "800"),
        ({"coordinates": np.full((450, 2), np.nan)}, "NaN|finite"),
        ({"nodes": np.arange(900)}, "together"),
        ({"nodes": X, "components": X}, "integers"),
        ({"near_null_space": np.ones((3, 900))}, "has shape"),
    ],
)
def test_bad_hints(hints, message):
    with pytest.raises(ValueError, match=message):
        mpcg.Solver(A, **hints)


def test_threads_share_a_solver():
    solver = mpcg.Solver(A)

    def work(number):
        solver.update(A.tocoo() if number % 5 == 0 else A)
        assert_close(solver.solve(number * B)[0], number * X)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(1, 41)))


@pytest.fixture
def long_solve():
    """A system that takes a hundred thousand iterations, and a short one with the same matrix."""
    a = chain(200_000)
    settings = {"preconditioner": "jacobi", "policy_kind": "double", "check_error": False, "recycle": False}
    # An eigenvector takes one iteration.
    easy = np.sin(np.arange(1, 200_001) * np.pi * 100_000 / 200_001)
    return a, np.ones(200_000), settings, easy


def press_ctrl_c_soon():
    """The timer's thread can run only if the solve has released the interpreter's lock."""
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()


@pytest.fixture
def on_ctrl_c():
    before = signal.getsignal(signal.SIGINT)
    yield lambda handler: signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("call", [mpcg.solve, mpcg.cg])
def test_ctrl_c_ends_a_solve(call, long_solve, on_ctrl_c, tmp_path):
    a, b, settings, _ = long_solve
    on_ctrl_c(signal.default_int_handler)
    press_ctrl_c_soon()
    with pytest.raises(KeyboardInterrupt):
        call(a, b, dump=tmp_path, dump_all=True, **settings)
    # A solve that ran to its end would have been dumped.
    assert not any(tmp_path.iterdir())


def test_a_solver_survives_a_handler_that_uses_it(long_solve, on_ctrl_c):
    a, b, settings, easy = long_solve
    solver = mpcg.Solver(a, **settings)
    on_ctrl_c(lambda *_: solver.solve(b))
    press_ctrl_c_soon()
    with pytest.raises(RuntimeError, match="borrowed"):
        solver.solve(np.column_stack([b, b]))
    assert_close(solver.solve(a @ easy)[0], easy)
