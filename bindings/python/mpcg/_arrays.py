"""Turns what users bring into contiguous arrays. Nothing here writes to the caller's."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray


class Sparse(Protocol):
    """Any of SciPy's sparse arrays and matrices."""

    def tocsr(self) -> Any: ...


Floats: TypeAlias = NDArray[np.float64]
MatrixLike: TypeAlias = Sparse | ArrayLike


def packed(array: Any, dtype: type) -> NDArray[Any]:
    """The entries in one piece, the last index running fastest. It copies only if it must."""
    return np.require(array, dtype, ["C_CONTIGUOUS", "ALIGNED", "ENSUREARRAY"]).reshape(-1)


def real(name: str, given: Any) -> NDArray[Any]:
    """A dense array of any real type."""
    if np.ma.is_masked(given):
        raise ValueError(f"{name} has masked entries")
    try:
        array = given.toarray() if scipy.sparse.issparse(given) else np.asarray(given)
    except ValueError as error:
        raise ValueError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex, but mpcg solves real systems only")
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, but is a {type(given).__name__} of dtype {array.dtype}")
    return array


def columns(name: str, given: Any, rows: int) -> NDArray[Any]:
    """A vector, or at least one column, with `rows` rows."""
    array = real(name, given)
    if array.ndim not in (1, 2) or array.shape[0] != rows or array.shape[1:] == (0,):
        raise ValueError(f"{name} has shape {array.shape}, but A calls for ({rows},) or ({rows}, k) with k > 0")
    return array


def count(array: NDArray[Any]) -> int:
    """How many columns it has."""
    return 1 if array.ndim == 1 else int(array.shape[1])


def guess(x0: Any, b: NDArray[Any]) -> Floats:
    """A new array for x, column after column."""
    if x0 is None:
        return np.zeros(b.size)
    start = columns("x0", x0, len(b))
    if count(start) != count(b):
        raise ValueError(f"x0 has shape {start.shape}, but b has shape {b.shape}")
    return np.array(start.T, np.float64, order="C").reshape(-1)


@dataclass(frozen=True)
class Entries:
    """A square matrix in one of the forms that the library reads."""

    format: str
    rows: int
    # Pointers and indices, or for "coo" rows and columns.
    pattern: tuple[NDArray[Any], NDArray[Any]]
    values: Floats

    def without_values(self) -> "Entries":
        """A copy of the pattern, which the caller's later changes do not reach."""
        return replace(self, pattern=(self.pattern[0].copy(), self.pattern[1].copy()), values=np.empty(0))

    def has_pattern_of(self, other: "Entries") -> bool:
        return self.format == other.format and all(map(np.array_equal, self.pattern, other.pattern))


def entries(matrix: Any) -> Entries:
    is_sparse = scipy.sparse.issparse(matrix)
    if not is_sparse:
        if hasattr(matrix, "matvec"):
            raise ValueError("A is a LinearOperator, but mpcg needs the entries: pass a sparse or a dense array")
        matrix = real("A", matrix)
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"A has shape {matrix.shape}, but must be a square matrix")
    if not is_sparse:
        matrix = scipy.sparse.csr_array(matrix.astype(np.float64, copy=False))
    elif matrix.format not in ("csr", "csc", "coo"):
        matrix = matrix.tocsr()
    first, second = (matrix.row, matrix.col) if matrix.format == "coo" else (matrix.indptr, matrix.indices)
    index = np.int32 if first.dtype == second.dtype == np.int32 else np.int64
    pattern = (packed(first, index), packed(second[: matrix.nnz], index))
    return Entries(matrix.format, matrix.shape[0], pattern, packed(real("A", matrix.data)[: matrix.nnz], np.float64))
