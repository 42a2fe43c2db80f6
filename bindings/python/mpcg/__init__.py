"""Mixed-precision conjugate gradients for sparse symmetric positive definite systems.

`solve` solves once, `Solver` keeps the set-up for many solves, and `cg` stands in for SciPy's.
"""

from ._native import __version__
from ._report import NotConverged, Report, Status
from ._scipy import cg
from ._solver import Solver, solve

__all__ = ["NotConverged", "Report", "Solver", "Status", "__version__", "cg", "solve"]
