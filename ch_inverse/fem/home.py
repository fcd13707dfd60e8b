"""A stand-in for a home folder that is missing or unreadable, as in containers and batch jobs.

DOLFINx and FFCx look for their option files under the home, and fail unless such a file is either
readable or plainly absent.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..build_cache import temporary_folder


@contextmanager
def usable_home() -> Iterator[None]:
    """Let an empty folder stand in for the home or its configuration, if that cannot be used."""
    before = {name: os.environ.get(name) for name in _unusable_variables()}
    os.environ.update({name: str(temporary_folder()) for name in before})
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _unusable_variables() -> list[str]:
    try:
        home = Path.home()
    except RuntimeError:
        return ["HOME"]
    try:
        Path(os.environ.get("XDG_CONFIG_HOME", home / ".config"), "ffcx").stat()
    except OSError as error:
        return [] if isinstance(error, FileNotFoundError) else ["XDG_CONFIG_HOME"]
    return []
