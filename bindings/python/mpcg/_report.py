"""What a solve tells its caller."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

from ._arrays import Floats


class Status(IntEnum):
    """How a solve ended. The values are those of the C interface."""

    OK = 0
    ITERATION_LIMIT = 1
    STAGNATED = 2
    CANCELLED = 3
    INCONSISTENT = 4


@dataclass(frozen=True)
class Report:
    """The record of a solve. Residuals are true ones, over the rows that are not fixed.

    With several right-hand sides it is that of the first column that stopped short, or else of the one with the
    largest relative residual, and `columns` has the report of each.
    """

    status: Status
    message: str
    """Why the solve stopped short; empty on success."""
    policy: str
    preconditioner: str
    preconditioner_reason: str
    fell_back: bool
    """A preconditioner failed, and a safer one took over."""
    kernels: str
    threads: int
    single_iterations: int
    double_iterations: int
    refreshes: int
    check_iterations: int
    """Those that the error test spent on a system of its own."""
    switch_reason: str
    initial_residual: float
    residual: float
    relative_residual: float
    error_estimate: float | None
    """Of the max-norm error over the max-norm of x; None if the error test did not run."""
    at_rounding_floor: bool
    """A tolerance gave way, or could not be met, because double precision can do no better."""
    worst_row: int | None
    condition_estimate: float | None
    """Of the preconditioned matrix, from below."""
    negative_definite: bool
    fixed_rows: int
    setup_seconds: float
    solve_seconds: float
    notes: list[str]
    columns: tuple["Report", ...] = field(default=(), repr=False)

    @property
    def iterations(self) -> int:
        """In both precisions together."""
        return self.single_iterations + self.double_iterations


class NotConverged(RuntimeError):
    """A solve stopped short. `x` is the best that it found, and `report` says why."""

    def __init__(self, x: Floats, report: Report) -> None:
        # With both in `args`, the exception can be pickled, as between processes.
        super().__init__(x, report)
        self.x = x
        self.report = report

    def __str__(self) -> str:
        short = [number for number, column in enumerate(self.report.columns) if column.status != Status.OK]
        return f"column {short[0]}: {self.report.message}" if short else self.report.message


def report_of(fields: dict[str, Any]) -> Report:
    return Report(status=Status(fields.pop("status")), **fields)


def worst_of(reports: list[Report]) -> Report:
    short = [report for report in reports if report.status != Status.OK]
    worst = short[0] if short else max(reports, key=lambda report: report.relative_residual)
    return replace(worst, columns=tuple(reports))
