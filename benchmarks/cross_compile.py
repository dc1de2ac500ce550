"""Builds the CPU kernels for other systems with the `compiler` extra, and checks what each library links.

It runs none of them. It exits with 1 if one lacks an entry point, or needs more than the operating system.
"""

import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

import lief

from benchmarks.table import header, row
from gpu_kernels.cpu.compiler import find_zig, library_suffix
from gpu_kernels.cpu.systems import SIGNATURES
from gpu_kernels.sources import join_sources

ENTRY_POINTS = {*SIGNATURES, "run_paths", "run_basket_paths"}


@dataclass(frozen=True)
class Target:
    triple: str
    system: str
    flags: tuple[str, ...]
    system_libraries: frozenset[str]


WINDOWS, MACOS = frozenset({"KERNEL32.dll"}), frozenset({"/usr/lib/libSystem.B.dylib"})
LINUX = frozenset({"libc.so.6", "libm.so.6", "libpthread.so.0", "ld-linux-aarch64.so.1"})
TARGETS = (
    Target("x86_64-windows-gnu", "win32", ("-march=x86_64_v3",), WINDOWS),
    Target("x86_64-windows-gnu", "win32", ("-march=x86_64_v4",), WINDOWS),
    Target("aarch64-macos", "darwin", (), MACOS),
    Target("aarch64-linux-gnu", "linux", (), LINUX),
)


def build(target: Target, folder: Path) -> Path:
    if not (zig := find_zig()):
        sys.exit("zig is missing; run pip install '.[compiler]'")
    library = folder / f"kernels{library_suffix(target.system)}"
    cross = replace(zig, system=target.system, target=("-target", target.triple))
    cross.build(join_sources("cpu"), target.flags, library)
    return library


def links(library: Path) -> tuple[set[str], set[str]]:
    """The functions that it exports, and the libraries that it needs."""
    binary = lief.parse(library)
    assert isinstance(binary, lief.Binary)
    exported = {str(function.name).removeprefix("_") for function in binary.exported_functions}
    if isinstance(binary, lief.MachO.Binary):  # Its first entry is the library's own name.
        return exported, {each.name for each in binary.libraries if library.name not in each.name}
    return exported, set(map(str, binary.libraries))


def main() -> int:
    header("Target", "Library", "Seconds", "Entry points", "Needs")
    failed = False
    for target in TARGETS:
        with tempfile.TemporaryDirectory() as folder:
            began = perf_counter()
            library = build(target, Path(folder))
            seconds, (exported, needed) = perf_counter() - began, links(library)
        found = f"{len(ENTRY_POINTS & exported)} of {len(ENTRY_POINTS)}"
        row(
            " ".join((target.triple, *target.flags)),
            library.name,
            f"{seconds:.0f}",
            found,
            ", ".join(sorted(needed)),
        )
        failed |= not (exported >= ENTRY_POINTS and needed <= target.system_libraries)
    return failed


if __name__ == "__main__":
    sys.exit(main())
