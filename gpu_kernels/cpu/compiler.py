"""Compiles the kernels on first use, and caches the library by source, compiler and processor."""

import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from gpu_kernels.errors import BackendUnavailableError

FLAGS = ("-O3", "-std=c++17", "-fno-exceptions", "-fno-rtti", "-fno-math-errno", "-fno-trapping-math")
SUFFIXES = {"win32": ".dll", "darwin": ".dylib"}
ZIG = "ziglang"  # the package of the `compiler` extra

_log = logging.getLogger("lsv.kernels")


@dataclass(frozen=True)
class Compiler:
    """g++, or one that takes its options. `system` is the `sys.platform` that it builds for."""

    command: tuple[str, ...]
    system: str = sys.platform

    def build(self, source: str, target_flags: tuple[str, ...], library: Path) -> None:
        """It may leave other files beside `library`."""
        linking = ("-shared", "-static") if self.system == "win32" else ("-shared", "-fPIC", "-pthread")
        command = [*self.command, *FLAGS, *linking, *target_flags, "-x", "c++", "-", "-o", library.name]
        _run(command, library.parent, source)


@dataclass(frozen=True)
class Zig(Compiler):
    """zig's clang. It builds each runtime library that it links from source, so it is given as few as can be.

    `target` is for a machine other than this one.
    """

    target: tuple[str, ...] = ()

    def build(self, source: str, target_flags: tuple[str, ...], library: Path) -> None:
        folder, windows = library.parent, self.system == "win32"
        (folder / "kernels.cpp").write_text(source, encoding="utf-8")
        compiling = ("-c", "-g0", "-DNO_C_RUNTIME" if windows else "-fPIC")
        _run(
            [*self.command, *self.target, *FLAGS, *compiling, *target_flags, "kernels.cpp", "-okernels.o"],
            folder,
        )
        runtime = ("-nostdlib", "-rtlib=compiler-rt", "-lkernel32") if windows else ("-pthread",)
        linking = ("-O3", "-s", "-shared", "kernels.o", *runtime)
        _run([self.command[0], "cc", *self.target, *linking, "-o", library.name], folder)


def find_compiler() -> Compiler:
    # macOS has a g++ that only offers to install one, and the extra is there for want of anything better.
    usual = ["g++", "clang++", "c++", ZIG] if sys.platform == "linux" else [ZIG, "clang++", "g++"]
    names = [os.environ["CXX"]] if os.environ.get("CXX", "").strip() else usual
    for name in names:
        if compiler := find_zig() if name == ZIG else _find_command(name):
            return compiler
    raise BackendUnavailableError(
        f"no C++ compiler was found (tried {', '.join(names)}); "
        "run pip install 'lsv[compiler]', install g++ or set CXX"
    )


def find_zig() -> Zig | None:
    package = find_spec(ZIG)
    program = package and package.origin and shutil.which("zig", path=Path(package.origin).parent)
    return Zig((program, "c++")) if program else None


def _find_command(line: str) -> Compiler | None:
    """`line` is a program, whose path may hold spaces, or a command line."""
    escaped = line.replace("\\", "\\\\") if sys.platform == "win32" else line
    name, *options = [line] if shutil.which(line) else shlex.split(escaped)
    program = shutil.which(name)
    return Compiler((str(Path(program).absolute()), *options)) if program else None


def native_flags() -> tuple[str, ...]:
    # Elsewhere the baseline already has the 128-bit vectors that the portable code uses.
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return ()
    # On Windows g++ does not align the stack for wider vectors (GCC bug 54412).
    if sys.platform == "win32" and not isinstance(find_compiler(), Zig):
        return ()
    return ("-march=native",)


def library_suffix(system: str = sys.platform) -> str:
    return SUFFIXES.get(system, ".so")


def build_library(source: str, target_flags: tuple[str, ...]) -> Path:
    compiler, folder = find_compiler(), _cache_folder()
    try:
        stem = f"kernels-{_digest(compiler, source, target_flags)}"
        # Loading a damaged library can kill the process, so each one's name ends in its own checksum.
        for library in sorted(folder.glob(f"{stem}-*")):
            if _is_intact(library, stem):
                return library
            _log.warning("%s is damaged, and will be compiled again.", library)
            with suppress(OSError):
                library.unlink()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
            _log.warning("Compiling the CPU kernels, once, into %s. That takes some seconds.", folder)
            built = Path(scratch) / f"{stem}{library_suffix()}"
            compiler.build(source, target_flags, built)
            library = folder / _checked_name(built, stem)
            _publish(built, library, stem)
    except OSError as error:
        raise BackendUnavailableError(
            f"the kernels cannot be written to {folder} ({error.strerror}); "
            "set LSV_CACHE_DIR to a writable folder"
        ) from error
    return library


def _digest(compiler: Compiler, source: str, target_flags: tuple[str, ...]) -> str:
    """The predefined macros name the compiler's version and every instruction set that it will use."""
    command = [*compiler.command, *target_flags, "-dM", "-E", "-x", "c++", "-"]
    if isinstance(compiler, Zig):  # It writes files even for this.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            macros = _run(command, Path(scratch))
    else:
        macros = _run(command, None)
    return hashlib.sha256("\n".join([source, *FLAGS, *sorted(macros.splitlines())]).encode()).hexdigest()[:24]


def _checked_name(library: Path, stem: str) -> str:
    return f"{stem}-{hashlib.sha256(library.read_bytes()).hexdigest()[:16]}{library_suffix()}"


def _is_intact(library: Path, stem: str) -> bool:
    try:
        return library.name == _checked_name(library, stem)
    except OSError:
        return False


def _publish(built: Path, library: Path, stem: str) -> None:
    try:
        built.replace(library)
    except PermissionError:
        # Windows will not replace a library that another process has built and loaded meanwhile.
        if not _is_intact(library, stem):
            raise


def _cache_folder() -> Path:
    if chosen := os.environ.get("LSV_CACHE_DIR"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "lsv"


def _run(command: list[str], folder: Path | None, text: str = "") -> str:
    """zig's own cache goes in `folder` too, as the home folder may not be writable."""
    caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), str(folder)) if folder else {}
    try:
        done = subprocess.run(
            command,
            input=text,
            cwd=folder,
            env=caches | dict(os.environ),
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            check=False,
        )
    except OSError as error:
        raise BackendUnavailableError(f"{command[0]} does not run ({error.strerror}); set CXX") from error
    if done.returncode:
        raise BackendUnavailableError(
            f"{command[0]} could not compile the kernels: {done.stderr.strip()[:1000]}"
        )
    return done.stdout
