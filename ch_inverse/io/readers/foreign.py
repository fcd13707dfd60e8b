"""Sound files that no reader takes: what they are, and how to convert them."""

from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError
from ...files.guard import not_read

_FIJI = "Open it in Fiji, and save it as TIFF."
_PARAVIEW = "Open it in ParaView, and save the data as .pvd."
_UNPACK = "Unpack it first."
_ARRAYS = "Save the frames with numpy.save or as HDF5."

_KINDS = {
    ".oib .oif .oir .vsi .lsm .zvi .ims .dv .stk .nd .lof .xlef .dm3 .dm4 .mrc .ser .dcm .nii": (
        "a microscope's own format",
        _FIJI,
    ),
    ".jp2 .heic .avif .exr .tga .fits": ("a kind of picture", _FIJI),
    ".wmv .mpg .mpeg .flv .ogv .mts": ("a kind of video", "Convert it to MP4 or AVI with ffmpeg."),
    ".bp .bp4 .bp5": ("ADIOS2 output", f"{_PARAVIEW} From DOLFINx, use XDMFFile or VTKFile."),
    ".vtkhdf .vtm .vthb .cgns .silo .case .foam .plt .visit": ("a kind of mesh", _PARAVIEW),
    ".dcd .xtc .trr .gro .pdb .h5md": (
        "a kind of trajectory",
        "Convert it to extended XYZ or a LAMMPS dump, as OVITO does.",
    ),
    ".msh": ("a Gmsh mesh", "It can be a simulation's domain. Here, give the values of φ."),
    ".mph": ("a COMSOL model", "Export the data from COMSOL as a spreadsheet (.txt or .csv)."),
    ".xlsx .xls .ods": ("a spreadsheet", "Save the sheet as CSV."),
    ".zarr .n5 .parquet .feather .jld2 .rds .rdata .sav": ("a store of arrays", _ARRAYS),
    ".pkl .pickle .pt .pth": ("a pickle, whose loading could run code", _ARRAYS),
    ".raw .bin": ("numbers without a header", "Read them with numpy.fromfile, and use numpy.save."),
    ".zip .gz .tgz .bz2 .xz .zst .tar .7z .rar": ("an archive", _UNPACK),
}
_PICTURE = ".png .jpg .jpeg .gif .bmp .webp .pgm .ppm .pnm"
_HDF5 = ".h5 .nc .mat .e"
# A file's first bytes, what they show, and the suffixes whose readers take it.
_SIGNATURES = (
    ((b"\x89PNG",), "a PNG picture", _PICTURE),
    ((b"\xff\xd8\xff",), "a JPEG picture", f".jpg {_PICTURE}"),
    ((b"GIF87a", b"GIF89a"), "a GIF", f".gif {_PICTURE}"),
    ((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "a TIFF", ".tif"),
    ((b"\x93NUMPY",), "a NumPy array", ".npy .npz"),
    ((b"\x89HDF\r\n",), "HDF5", _HDF5),
    ((b"CDF\x01", b"CDF\x02", b"CDF\x05"), "NetCDF", f".nc {_HDF5}"),
    ((b"MATLAB 5", b"MATLAB 7"), "a MATLAB file", ".mat .h5"),
    ((b"# vtk DataFile",), "a legacy VTK file", ".vtk"),
    ((b"PK\x03\x04",), "a zip archive: an .npz, a spreadsheet or packed files", ".npz"),
)
_GZIP = b"\x1f\x8b\x08"
_STAND_INS = {
    _GZIP: "This is a gzip archive. Unpack it first.",
    b"version https://git-lfs": "This is a Git LFS pointer, and not the data. Run `git lfs pull`.",
    b"<!doctype html": "This is a web page, and not the data. Download the raw file.",
}


def refuse_foreign(path: Path) -> None:
    """Raise if the suffix is that of a known format which is not read."""
    for suffixes, (what, cure) in _KINDS.items():
        if path.suffix.lower() in suffixes.split():
            raise not_read(f"{what} ({path.suffix.lower()})", cure)


def refuse_misnamed(path: Path, tried: Sequence[str]) -> None:
    """Raise if a file that the reader of the suffixes `tried` refused is of another format."""
    with path.open("rb") as file:
        head = file.read(64)
    if head.startswith(_GZIP) and path.suffix.lower() == ".gz":
        return
    for start, message in _STAND_INS.items():
        if head.lstrip().lower().startswith(start):
            raise InputError(message)
    for starts, what, suffixes in _SIGNATURES:
        if head.startswith(starts) and not set(suffixes.split()) & set(tried):
            raise InputError(
                f"This is {what}, though its name ends in {path.suffix}. "
                f"If it holds the frames, rename it to end in {suffixes.split()[0]}."
            )
