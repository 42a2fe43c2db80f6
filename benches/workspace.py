"""Finds the benchmark's programs and problems, and makes those that are missing."""

from __future__ import annotations

import os
import struct
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "target" / "bench"


def call(*command: str | Path) -> None:
    """Keeps standard output for the tables, and lets `python3` mean this interpreter."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(command, check=True, stdout=sys.stderr, cwd=ROOT, env=os.environ | {"PATH": path})


def install(debian: str, python: str) -> None:
    call("bash", "-ec", f"source scripts/install.sh; debian_packages {debian}")
    call(sys.executable, "-m", "pip", "install", "--quiet", *python.split())


def rows_of(problem: Path) -> int:
    with problem.open("rb") as file:
        return int.from_bytes(file.read(8), "little")


@dataclass
class Workspace:
    folder: Path
    shared_folder: Path
    given_library: Path | None

    def shared(self, name: str) -> Path:
        path = self.shared_folder / name
        if not path.exists():
            sys.exit(
                f"{path} is missing. The field problems, the sequences and the peers are not in this repository: "
                "name their folder with --shared. `scaling` and `parallel` run without it."
            )
        return path

    @cached_property
    def library(self) -> Path:
        if self.given_library:
            return self.given_library
        call("cargo", "build", "--release", "--lib")
        return ROOT / "target" / "release" / "libmpcg.so"

    @cached_property
    def ours(self) -> Path:
        flags = ["-std=c++17", "-O2", "-DOMPI_SKIP_MPICXX", "-Wall", "-Wextra", "-Werror", "-Iinclude"]
        BUILD.mkdir(parents=True, exist_ok=True)
        call("mpicxx.openmpi", *flags, "benches/ours.cpp", self.library, "-o", BUILD / "ours")
        return BUILD / "ours"

    @cached_property
    def peers(self) -> Path:
        program = self.folder / "peers"
        if not program.exists():
            script = self.shared("build-peers")
            install("pkg-config petsc-dev libsuitesparse-dev libeigen3-dev", "mkl mkl-devel mkl-include")
            self.folder.mkdir(parents=True, exist_ok=True)
            call(script, program)
        return program

    @cached_property
    def trivial(self) -> Path:
        """A system of two rows, on which a program shows the time and the memory that it takes to start."""
        path = BUILD / "trivial.csr"
        BUILD.mkdir(parents=True, exist_ok=True)
        path.write_bytes(struct.pack("<2q3i4i4d2d", 2, 4, 0, 2, 4, 0, 1, 0, 1, 2, -1, -1, 2, 1, 0))
        return path

    def field_names(self) -> list[str]:
        sys.path.insert(0, str(self.shared("field/generate.py").parent))
        import generate

        return [*generate.MODULE, *generate.COLLECTED]

    def field_problem(self, name: str) -> Path:
        path = self.folder / "field" / f"{name}.csr"
        if not path.exists():
            install("calculix-ccx", "ngsolve")
            call(sys.executable, self.shared("field/generate.py"), path.parent, name)
        return path

    def model_problem(self, name: str, scale: float = 1) -> Path:
        path = self.folder / ("model" if scale == 1 else f"model-{scale:g}") / f"{name}.csr"
        if not path.exists():
            call(sys.executable, "benches/problems.py", path.parent, name, f"--scale={scale}")
        return path
