"""C source of this package, compiled for the processor at hand on first use, and cached."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .build_cache import BUILD_FAILURES, CompilerError, load_cached

FLAGS = ("-O2", "-ftree-vectorize", "-fno-trapping-math", "-ffp-contract=fast", "-shared", "-fPIC")
TARGETS = (("-march=native",), ("-mcpu=native",), ())  # Compilers differ in which they take.
PATIENCE = 120  # In seconds. A compilation takes one or two.


def load_library(sources: Sequence[Path], *options: str) -> ctypes.CDLL | None:
    """Return the first of `sources`, which includes the others, or None if no compiler builds it.

    Ranks may do this at once.
    """
    digest = hashlib.sha256(repr((FLAGS, options, _processor())).encode())
    for source in sources:
        digest.update(source.read_bytes())
    library = f"{sources[0].stem}.so"
    with suppress(*BUILD_FAILURES):
        return load_cached(
            _cache_folder(),
            f"{sources[0].stem}-{digest.hexdigest()[:24]}",
            build=lambda folder: _compile(sources[0], options, folder / library),
            load=lambda folder: ctypes.CDLL(str(folder / library)),
        )
    return None


def _cache_folder() -> Path | None:
    with suppress(RuntimeError):  # There may be no home.
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ch-inverse"
    return None


def _compile(source: Path, options: Sequence[str], library: Path) -> None:
    given = shlex.split(os.environ.get("CC", ""))
    compiler = given or [next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")]
    for target in TARGETS:
        command = [*compiler, *FLAGS, *target, *options, str(source), "-o", str(library)]
        with suppress(OSError, subprocess.SubprocessError):
            subprocess.run(command, capture_output=True, check=True, timeout=PATIENCE)
            return
    raise CompilerError(f"{compiler[0]} did not compile {source.name}")


def _processor() -> list[str]:
    """Return what tells apart the nodes of a cluster that share a cache."""
    with suppress(OSError), Path("/proc/cpuinfo").open(errors="replace") as lines:
        features = (line for line in lines if line.startswith(("flags", "Features")))
        return [platform.machine(), next(features, platform.node())]
    return [platform.machine(), platform.node()]
