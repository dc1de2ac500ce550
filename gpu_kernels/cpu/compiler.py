"""Compiles the kernels on first use, and caches the library by source, compiler and processor."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from gpu_kernels.errors import BackendUnavailableError

FLAGS = ("-O3", "-std=c++17", "-shared", "-fPIC", "-pthread", "-fno-math-errno", "-fno-trapping-math")


def find_compiler() -> list[str]:
    names = [os.environ["CXX"]] if os.environ.get("CXX") else ["g++", "clang++", "c++"]
    for name in names:
        command = shlex.split(name)
        if shutil.which(command[0]):
            return command
    raise BackendUnavailableError(
        f"no C++ compiler was found (tried {', '.join(names)}); install g++ or set CXX"
    )


def native_flags() -> tuple[str, ...]:
    # Elsewhere the baseline already has the 128-bit vectors that the portable code uses.
    return ("-march=native",) if platform.machine().lower() in ("x86_64", "amd64") else ()


def build_library(source: str, target_flags: tuple[str, ...]) -> Path:
    compiler = find_compiler()
    # The predefined macros name the compiler's version and every instruction set that it will use.
    macros = _run([*compiler, *target_flags, "-dM", "-E", "-x", "c++", "-"], "")
    digest = hashlib.sha256("\n".join([source, *FLAGS, *sorted(macros.splitlines())]).encode()).hexdigest()
    folder = _cache_folder()
    library = folder / f"kernels-{digest[:24]}.so"
    if not library.exists():
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                built = Path(scratch) / library.name
                _run([*compiler, *FLAGS, *target_flags, "-x", "c++", "-", "-o", str(built)], source)
                built.replace(library)
        except OSError as error:
            raise BackendUnavailableError(
                f"the kernels cannot be written to {folder} ({error.strerror}); "
                "set LSV_CACHE_DIR to a writable folder"
            ) from error
    return library


def _cache_folder() -> Path:
    if chosen := os.environ.get("LSV_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lsv"


def _run(command: list[str], text: str) -> str:
    done = subprocess.run(
        command, input=text, capture_output=True, encoding="utf-8", errors="replace", check=False
    )
    if done.returncode:
        raise BackendUnavailableError(
            f"{command[0]} could not compile the kernels: {done.stderr.strip()[:1000]}"
        )
    return done.stdout
