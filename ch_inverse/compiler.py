"""C source of this package, compiled for the processor at hand on first use, and cached."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

FLAGS = ("-O2", "-ftree-vectorize", "-fno-trapping-math", "-ffp-contract=fast", "-shared", "-fPIC")
TARGETS = (("-march=native",), ("-mcpu=native",), ())  # Compilers differ in which they take.
PATIENCE = 120  # In seconds. A compilation takes one or two.


def load_library(sources: Sequence[Path], *options: str) -> ctypes.CDLL | None:
    """Return the first of `sources`, which includes the others, or None if no compiler builds it.

    Ranks may do this at once, since a library appears in the cache whole or not at all.
    """
    digest = hashlib.sha256(repr((FLAGS, options, _processor())).encode())
    for source in sources:
        digest.update(source.read_bytes())
    name = f"{sources[0].stem}-{digest.hexdigest()[:24]}.so"
    with suppress(OSError, RuntimeError):  # There may be no home, or none that can be written.
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ch-inverse"
        with suppress(OSError):
            return ctypes.CDLL(str(folder / name))
        folder.mkdir(parents=True, exist_ok=True)
        return _build(sources[0], options, folder / name)
    with suppress(OSError), tempfile.TemporaryDirectory() as scratch:
        return _build(sources[0], options, Path(scratch) / name)
    return None


def _build(source: Path, options: Sequence[str], library: Path) -> ctypes.CDLL | None:
    given = shlex.split(os.environ.get("CC", ""))
    compiler = given or [next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")]
    with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
        output = Path(scratch) / library.name
        for target in TARGETS:
            command = [*compiler, *FLAGS, *target, *options, str(source), "-o", str(output)]
            try:
                subprocess.run(command, capture_output=True, check=True, timeout=PATIENCE)
            except (OSError, subprocess.SubprocessError):
                continue
            return ctypes.CDLL(str(output.replace(library)))
    return None


def _processor() -> list[str]:
    """Return what tells apart the nodes of a cluster that share a cache."""
    with suppress(OSError), Path("/proc/cpuinfo").open(errors="replace") as lines:
        features = (line for line in lines if line.startswith(("flags", "Features")))
        return [platform.machine(), next(features, platform.node())]
    return [platform.machine(), platform.node()]
