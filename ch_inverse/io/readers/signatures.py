"""HDF5, NetCDF and MATLAB files go by each other's suffixes, so their content decides."""

from pathlib import Path

from ...errors import InputError
from ...files.guard import not_read, truncated
from ..options import Options
from ..recording import Recording

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER = 128  # Bytes of text, which end with the version and the byte order.
_USER_BLOCK = 512  # The bytes of a MATLAB v7.3 file before its HDF5 starts.
_OTHERS = {
    b"\x0e\x03\x13\x01": ("HDF4", "Convert it to HDF5 with h4toh5."),
    b"# Created by Octave": ("Octave's text", "Save it in Octave with `save -v7`."),
    b"Octave-1-": ("Octave's own binary format", "Save it in Octave with `save -v7`."),
    b"\x1f\x8b": ("data packed with gzip", "Unpack it with gunzip."),
    b"\xcd\xf3\x00\x01": ("NASA's CDF, and no NetCDF", "Save the arrays as NetCDF or HDF5."),
    b"version https://git-lfs": ("a Git LFS pointer", "Fetch the data with `git lfs pull`."),
}


def read_by_content(path: Path, options: Options) -> Recording:
    """Return the series in an HDF5, NetCDF or MATLAB file, whichever it is."""
    with path.open("rb") as file:
        head = file.read(_MATLAB_HEADER)
    for start, (what, cure) in _OTHERS.items():
        if head.startswith(start):
            raise not_read(what, cure)
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        from .netcdf.variables import read_variables

        return read_variables(path, options)
    import h5py

    if h5py.is_hdf5(path):
        return _read_hdf5(path, options, head.startswith(b"MATLAB"))
    size = path.stat().st_size
    least = _USER_BLOCK + len(_HDF5) if head.startswith(b"MATLAB 7.3") else _MATLAB_HEADER
    if head.startswith(b"MATLAB") and size < least:
        raise truncated("it ends within its header")
    # MATLAB v4 has no signature, but starts with a small whole number.
    if head[-2:] in (b"IM", b"MI") or (path.suffix.lower() == ".mat" and 0 in head[:4]):
        from .matlab.v5 import read_v5

        return read_v5(path, options)
    raise InputError(
        "The file does not start as HDF5, NetCDF or MATLAB files do. "
        "If it is of another format, such as text, give it that format's suffix."
    )


def _read_hdf5(path: Path, options: Options, from_matlab: bool) -> Recording:
    from .hdf5.plain import contents, read_datasets
    from .hdf5.py_pde import read_py_pde
    from .hdf5.sources import opened
    from .matlab.v73 import is_workspace, read_v73

    with opened(path) as file:
        if from_matlab or is_workspace(file):
            return read_v73(path, file, options)
        if recording := read_py_pde(path, file, options):
            return recording
        found = contents(path, file)
    if found.netcdf:
        from .netcdf.variables import read_variables

        return read_variables(path, options)
    return read_datasets(found, options)
