"""NumPy's .npz. A compressed array is unpacked once, into a temporary file."""

import shutil
import struct
import tempfile
import weakref
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import IO

from ...errors import InputError
from ...frames import MeshFrames
from ..arrays.named import from_arrays
from ..options import Options
from ..recording import Recording
from .npy import Handle, pickled, stored

_CHUNK = 2**20  # Bytes that are copied at a time, so that memory does not grow.
_CHECKED_BYTES = 2**30  # A larger array's checksum would take longer than reading a frame should.


def read(path: Path, options: Options) -> Recording:
    handle = Handle(path)
    archive = zipfile.ZipFile(handle.file)
    arrays = {}
    for entry in archive.infolist():
        if entry.filename.endswith(".npy"):
            with archive.open(entry) as stream:
                name, member = entry.filename.removesuffix(".npy"), _Member(handle, archive, entry)
                arrays[name] = stored(stream, entry.file_size, member.locate)
    if (name := options.field or "phi") in arrays and arrays[name].dtype.hasobject:
        raise pickled(repr(name))
    recording = from_arrays(arrays, options)
    if {"mesh_points", "mesh_cells", "mesh_phi"} <= set(arrays):
        values = arrays["mesh_phi"].frames({"t": 0, "x": 1})
        mesh = MeshFrames(arrays["mesh_points"].whole(), arrays["mesh_cells"].whole(), values)
        return replace(recording, mesh=mesh)
    return recording


class _Member:
    def __init__(self, handle: Handle, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> None:
        self.handle, self.archive, self.entry = handle, archive, entry
        self.start: int | None = None
        self.unpacked: IO[bytes] | None = None

    def locate(self) -> tuple[IO[bytes], int]:
        if self.entry.compress_type != zipfile.ZIP_STORED:
            self.unpacked = self.unpacked or self._unpack()
            return self.unpacked, 0
        file = self.handle.checked()
        if self.start is None:
            if self.entry.file_size <= _CHECKED_BYTES:
                with self.archive.open(self.entry) as stream:
                    while stream.read(_CHUNK):  # Reading to the end tests the checksum.
                        pass
            file.seek(self.entry.header_offset)
            self.start = self.entry.header_offset + 30 + sum(struct.unpack("<26x2H", file.read(30)))
        return file, self.start

    def _unpack(self) -> IO[bytes]:
        self.handle.checked()
        folder = tempfile.gettempdir()
        if self.entry.file_size > shutil.disk_usage(folder).free / 2:
            raise InputError(
                f"Unpacking needs {self.entry.file_size / 2**20:,.0f} MiB, too much for {folder}. "
                "Point TMPDIR at a larger disk, or save the file without compression."
            )
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        with self.archive.open(self.entry) as stream:
            shutil.copyfileobj(stream, file, _CHUNK)
        file.flush()
        return file
