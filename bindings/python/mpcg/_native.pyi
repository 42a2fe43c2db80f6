from collections.abc import Callable
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Entries, Floats

__version__: str

class Config:
    def __init__(
        self, file: str | PathLike[str] | None, equation: str | None, settings: list[tuple[str, str]]
    ) -> None: ...

class Solver:
    def __init__(self, entries: Entries, config: Config) -> None: ...
    def solve(self, b: Floats, x: Floats, count: int) -> list[dict[str, Any]]: ...
    def update(self, values: Floats) -> None: ...
    def set_nodes(self, nodes: NDArray[np.int64], components: NDArray[np.int64]) -> None: ...
    def set_coordinates(self, dimensions: int, coordinates: Floats) -> None: ...
    def set_near_null_space(self, count: int, vectors: Floats) -> None: ...

def solve(
    entries: Entries,
    config: Config,
    b: Floats,
    x: Floats,
    preconditioner: Callable[[bytearray], Floats] | None,
    callback: Callable[[bytearray], object] | None,
) -> dict[str, Any]: ...
