"""One solve, and the handle for many."""

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Entries, Floats, MatrixLike, columns, count, entries, guess, packed, real
from ._report import NotConverged, Report, Status, report_of, worst_of
from ._settings import config

_HINTS = ("coordinates", "nodes", "components", "near_null_space")


def solve(A: MatrixLike, b: MatrixLike, x0: ArrayLike | None = None, **settings: Any) -> tuple[Floats, Report]:
    """Solve A @ x = b, and return x and a report. The keywords are those of `Solver`.

    b is a vector or has several columns, and x has its shape. Bad input raises ValueError, and a solve that stops
    short raises `NotConverged`.
    """
    matrix = entries(A)
    rhs = columns("b", b, matrix.rows)
    if count(rhs) > 1 or not settings.keys().isdisjoint(_HINTS):
        return Solver(A, **settings).solve(rhs, x0)
    x = guess(x0, rhs)
    fields = _native.solve(matrix, config(**settings), packed(rhs, np.float64), x, None, None)
    return _outcome(x, rhs, [fields])


class Solver:
    """A copy of a matrix, with a set-up that serves many solves. Calls from several threads take turns.

    A is a sparse or a dense array of any real type. `settings` are keys of the policy file, such as `rtol`,
    `max_iterations`, `threads` and `preconditioner`, or `policy`, the path of such a file. Keywords win over the file.

    The rest help multigrid with elasticity. `coordinates` has a row for each node, and 2 or 3 columns. A node has that
    many consecutive unknowns, unless `nodes` and `components` give each unknown's own. `near_null_space` has a column
    for each vector that A nearly annihilates.
    """

    def __init__(
        self,
        A: MatrixLike,
        *,
        coordinates: ArrayLike | None = None,
        nodes: ArrayLike | None = None,
        components: ArrayLike | None = None,
        near_null_space: ArrayLike | None = None,
        **settings: Any,
    ) -> None:
        matrix = entries(A)
        self._config = config(**settings)
        self._hints = _Hints(matrix.rows, coordinates, (nodes, components), near_null_space)
        # Re-entrant, so that a signal handler that uses this solver in mid-solve gets an error and no deadlock.
        self._lock = threading.RLock()
        self._start(matrix)

    def _start(self, matrix: Entries) -> None:
        native = _native.Solver(matrix, self._config)
        self._hints.give_to(native)
        self._native, self._pattern = native, matrix.without_values()

    @property
    def shape(self) -> tuple[int, int]:
        """That of A."""
        return self._pattern.rows, self._pattern.rows

    def solve(self, b: MatrixLike, x0: ArrayLike | None = None) -> tuple[Floats, Report]:
        """Solve for a vector or for several columns, as `mpcg.solve` does."""
        rhs = columns("b", b, self._pattern.rows)
        x = guess(x0, rhs)
        with self._lock:
            reports = self._native.solve(packed(rhs.T, np.float64), x, count(rhs))
        return _outcome(x, rhs, reports)

    def update(self, A: MatrixLike) -> None:
        """Take a new matrix of the same shape. If it is refused, the old one stays in force.

        On the same pattern the set-up is kept, recomputed or rebuilt, whichever is cheapest. Another starts afresh.
        """
        matrix = entries(A)
        if matrix.rows != self._pattern.rows:
            raise ValueError(f"A has {matrix.rows} rows, but the solver was made for {self._pattern.rows}")
        with self._lock:
            if matrix.has_pattern_of(self._pattern):
                self._native.update(matrix.values)
            else:
                self._start(matrix)


class _Hints:
    """Copies of what multigrid is told, kept for a new pattern."""

    def __init__(self, rows: int, coordinates: Any, labels: tuple[Any, Any], near_null_space: Any) -> None:
        if (labels[0] is None) != (labels[1] is None):
            raise ValueError("nodes and components must be given together")
        self.labels = None
        if labels[0] is not None:
            self.labels = (_labels("nodes", labels[0], rows), _labels("components", labels[1], rows))
        self.coordinates = None if coordinates is None else real("coordinates", coordinates).copy()
        if self.coordinates is not None and self.coordinates.shape[1:] not in ((2,), (3,)):
            raise ValueError(f"coordinates has shape {self.coordinates.shape}, but must be (nodes, 2) or (nodes, 3)")
        self.vectors = None if near_null_space is None else columns("near_null_space", near_null_space, rows).copy()

    def give_to(self, solver: _native.Solver) -> None:
        if self.labels is not None:
            solver.set_nodes(*self.labels)
        if self.coordinates is not None:
            # Eliminated unknowns may have taken the last nodes with them.
            used = None if self.labels is None else self.labels[0].max(initial=-1) + 1
            solver.set_coordinates(self.coordinates.shape[1], packed(self.coordinates[:used], np.float64))
        if self.vectors is not None:
            solver.set_near_null_space(count(self.vectors), packed(self.vectors.T, np.float64))


def _labels(name: str, given: Any, rows: int) -> NDArray[np.int64]:
    array = real(name, given)
    if array.dtype.kind not in "iu" or array.shape != (rows,):
        raise ValueError(f"{name} must be {rows} integers, but has shape {array.shape} and dtype {array.dtype}")
    return array.astype(np.int64)


def _outcome(x: Floats, b: NDArray[Any], fields: list[dict[str, Any]]) -> tuple[Floats, Report]:
    reports = [report_of(column) for column in fields]
    x, report = x.reshape(b.shape, order="F"), reports[0] if b.ndim == 1 else worst_of(reports)
    if report.status != Status.OK:
        raise NotConverged(x, report)
    return x, report
