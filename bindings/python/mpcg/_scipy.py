"""A stand-in for `scipy.sparse.linalg.cg`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Floats, MatrixLike, columns, count, entries, guess, packed, real
from ._report import Status, report_of
from ._settings import config


def cg(
    A: MatrixLike,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: Callable[[Floats], object] | None = None,
    **settings: Any,
) -> tuple[Floats, int]:
    """Solve A @ x = b as SciPy's `cg` does, and return x and info.

    info is 0 if norm(b - A @ x) <= max(rtol * norm(b), atol) and the error test passes. Otherwise it is the number of
    iterations, and at least 1. M approximates the inverse of A; without it mpcg chooses a preconditioner.
    `callback(xk)` gets a new array with each iterate. Other keywords are settings, as for `Solver`.
    """
    matrix = entries(A)
    rhs = columns("b", b, matrix.rows)
    if count(rhs) > 1:
        raise ValueError(f"b has shape {rhs.shape}, but cg takes one column; mpcg.solve takes several")
    if maxiter is not None and settings.setdefault("max_iterations", maxiter) != maxiter:
        raise ValueError("maxiter and max_iterations are one setting, but differ")
    vector = packed(rhs, np.float64)
    precondition = None if M is None else _preconditioner(M, matrix.rows)
    if isinstance(x0, str):
        if x0 != "Mb":
            raise ValueError(f"x0 is {x0!r}, but the only word that it takes is 'Mb'")
        x0 = vector if precondition is None else precondition(bytearray(vector.data))
    x = guess(x0, rhs)
    observe = None if callback is None else lambda iterate: callback(np.frombuffer(iterate))
    chosen = config(rtol=rtol, atol=atol, **settings)
    report = report_of(_native.solve(matrix, chosen, vector, x, precondition, observe))
    return x, 0 if report.status == Status.OK else max(report.iterations, 1)


def _preconditioner(M: Any, rows: int) -> Callable[[bytearray], Floats]:
    # Slow to import, and needed only here.
    from scipy.sparse.linalg import aslinearoperator

    operator = aslinearoperator(M if hasattr(M, "shape") else real("M", M))
    if operator.shape != (rows, rows):
        raise ValueError(f"M has shape {operator.shape}, but A has shape {(rows, rows)}")
    return lambda r: packed(real("M @ r", operator.matvec(np.frombuffer(r))), np.float64)
