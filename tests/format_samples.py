"""One Cahn–Hilliard series, and a function for each format that writes it with its own library.

Each function takes a folder and returns the paths and keywords for `load`.
"""

import h5py
import imageio.v3 as imageio
import netCDF4
import numpy as np
import pyvista
import scipy.io
import tifffile
from PIL import Image

GAMMA = 0.012
LENGTH = (2.0, 1.2)
SHAPE = (32, 24)
STEP = np.divide(LENGTH, SHAPE)
DT = 0.002
T = DT * np.arange(12)
X, Y = (step * np.arange(size) for step, size in zip(STEP, SHAPE, strict=True))


def _solve():
    """b = 0.8 and f = s³ − s, by Fourier modes and exponential Euler steps."""
    kx, ky = 2 * np.pi * np.fft.fftfreq(SHAPE[0], STEP[0]), np.fft.rfftfreq(SHAPE[1], STEP[1])
    k2 = kx[:, None] ** 2 + (2 * np.pi * ky) ** 2
    x, y = 2 * np.pi * X[:, None] / LENGTH[0], 2 * np.pi * Y / LENGTH[1]
    phi = 0.1 + 0.35 * np.sin(2 * x + 0.4) * np.cos(y + 1) + 0.25 * np.sin(x + y) + 0.1 * np.cos(x)
    tau, frames = DT / 20, []
    rate = np.maximum(0.8 * GAMMA * k2**2, 1e-12)
    for _ in range(len(T) + 2):
        for _ in range(20):
            force = -0.8 * k2 * np.fft.rfft2(phi**3 - phi)
            modes = np.exp(-rate * tau) * np.fft.rfft2(phi) - np.expm1(-rate * tau) / rate * force
            phi = np.fft.irfft2(modes, SHAPE)
        frames.append(phi)
    return np.array(frames[2:])


PHI = _solve()
PICTURES = PHI.transpose(0, 2, 1)
CLOSED = np.pad(PHI, [(0, 0), (0, 1), (0, 1)], "wrap")
GIVEN = {"length": LENGTH, "dt": DT}
WRITERS = {}


def sample(rounding=0.0):
    def register(function):
        WRITERS[function.__name__] = (function, rounding)
        return function

    return register


def grey(values, dtype):
    return np.rint((values + 1) / 2 * np.iinfo(dtype).max).astype(dtype)


def closed_image():
    return pyvista.ImageData(dimensions=(*CLOSED.shape[1:], 1), spacing=(*STEP, 1))


def write_collection(path, entries):
    rows = [f'<DataSet timestep="{t}" part="{part}" file="{name}"/>' for t, part, name in entries]
    path.write_text(
        f'<VTKFile type="Collection"><Collection>{"".join(rows)}</Collection></VTKFile>'
    )
    return path


def write_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=np.atleast_2d(values).T, compression="gzip")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_exodus(path, points, cells, kind, times, nodal, elemental=None):
    """Write the variables that libMesh does, in its 64-bit offset NetCDF."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        sizes = {"time_step": None, "len_name": 33, "num_nodes": len(points), "num_el_blk": 1}
        sizes |= {"num_el_in_blk1": len(cells), "num_nod_per_el1": cells.shape[1]}
        for name, size in sizes.items():
            file.createDimension(name, size)
        file.createVariable("time_whole", "f8", ["time_step"])[:] = times
        for letter, column in zip("xyz", points.T, strict=False):
            file.createVariable(f"coord{letter}", "f8", ["num_nodes"])[:] = column
        connect = file.createVariable("connect1", "i4", ["num_el_in_blk1", "num_nod_per_el1"])
        connect[:], connect.elem_type = cells + 1, kind
        for place, fields, size, block in (
            ("nod", nodal, "num_nodes", ""),
            ("elem", elemental, "num_el_in_blk1", "eb1"),
        ):
            if fields:
                file.createDimension(f"num_{place}_var", len(fields))
                names = file.createVariable(
                    f"name_{place}_var", "S1", [f"num_{place}_var", "len_name"]
                )
                names[:] = np.array(list(fields), "S33").view("S1").reshape(-1, 33)
            for number, values in enumerate((fields or {}).values(), 1):
                name = f"vals_{place}_var{number}{block}"
                file.createVariable(name, "f8", ["time_step", size])[:] = values


def long_rows():
    return np.column_stack([a.ravel() for a in (*np.meshgrid(T, X, Y, indexing="ij"), PHI)])


@sample()
def npy(folder):
    np.save(folder / "a.npy", PHI)
    return folder / "a.npy", GIVEN


@sample()
def npy_fortran_time_last(folder):
    np.save(folder / "a.npy", np.asfortranarray(PHI.transpose(2, 1, 0)))
    return folder / "a.npy", GIVEN | {"axes": "y,x,t"}


@sample()
def npy_frames(folder):
    for index, frame in enumerate(PHI):
        np.save(folder / f"frame{index}.npy", frame)
    return sorted(folder.iterdir()), GIVEN


@sample()
def npz(folder):
    np.savez(folder / "a.npz", phi=PHI, t=T, length=LENGTH)
    return folder / "a.npz", {}


@sample()
def npz_compressed_complex_closed(folder):
    x, y = np.append(X, LENGTH[0]), np.append(Y, LENGTH[1])
    np.savez_compressed(folder / "a.npz", u=np.moveaxis(CLOSED, 0, -1) + 1e-17j, t=T, x=x, y=y)
    return folder / "a.npz", {}


@sample()
def hdf5(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("run/c", data=PHI, chunks=(4, 8, 8), compression="gzip")
        file["run/time"], file["run/c"].attrs["length"] = T, LENGTH
    return folder / "a.h5", {}


@sample()
def hdf5_group_a_frame(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file["x"], file["y"] = X, Y
        for index, frame in enumerate(PHI):
            file[f"step{index}/c"], file[f"step{index}/mu"] = frame, -frame
            file[f"step{index}"].attrs["time"] = T[index]
    return folder / "a.h5", {"field": "c"}


def _netcdf(folder, kind):
    with netCDF4.Dataset(folder / "a.nc", "w", format=kind) as file:
        for name, values in (("time", T), ("y", Y), ("x", X)):
            file.createDimension(name, None if name == "time" else len(values))
            file.createVariable(name, "f8", [name])[:] = values
        file.createVariable("conc", "f8", ["time", "y", "x"])[:] = PICTURES
    return folder / "a.nc", {}


@sample()
def netcdf4(folder):
    return _netcdf(folder, "NETCDF4")


@sample()
def netcdf_classic(folder):
    return _netcdf(folder, "NETCDF3_CLASSIC")


@sample()
def matlab_v5(folder):
    x, y = np.meshgrid(X, Y)
    scipy.io.savemat(folder / "a.mat", {"C": PHI.T, "X": x, "Y": y, "t": T, "kappa": GAMMA})
    return folder / "a.mat", {}


@sample()
def matlab_struct_of_cells(folder):
    cells = np.empty(len(T), object)
    cells[:] = list(PHI)
    scipy.io.savemat(folder / "a.mat", {"out": {"frames": cells, "t": T, "x": X, "y": Y}})
    return folder / "a.mat", {}


@sample()
def matlab_v73(folder):
    write_v73(folder / "a.mat", C=np.moveaxis(PHI, 0, -1), x=X, y=Y, t=T)
    return folder / "a.mat", {}


@sample(1 / 255)
def tiff_8_bit_by_page(folder):
    for picture in PICTURES:
        tifffile.imwrite(folder / "a.tif", grey(picture, np.uint8), append=True)
    return folder / "a.tif", GIVEN | {"phi_range": (-1, 1)}


@sample(1 / 255)
def tiff_lzw(folder):
    first, *rest = map(Image.fromarray, grey(PICTURES, np.uint8))
    first.save(folder / "a.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    return folder / "a.tif", GIVEN | {"phi_range": (-1, 1)}


@sample(1 / 65535)
def tiff_16_bit_imagej(folder):
    metadata = {"axes": "TYX", "unit": "um", "finterval": DT}
    pictures = grey(PICTURES, np.uint16)
    tifffile.imwrite(
        folder / "a.tif", pictures, imagej=True, resolution=1 / STEP, metadata=metadata
    )
    return folder / "a.tif", {"phi_range": (-1, 1)}


@sample(1e-7)
def tiff_float_ome(folder):
    metadata = {"axes": "TYX", "TimeIncrement": DT, "PhysicalSizeX": STEP[0]}
    metadata |= {"PhysicalSizeY": 1000 * STEP[1], "PhysicalSizeYUnit": "nm"}
    tifffile.imwrite(
        folder / "a.ome.tif", PICTURES.astype("f4"), compression="zlib", metadata=metadata
    )
    return folder / "a.ome.tif", {}


@sample(1 / 65535)
def png_16_bit(folder):
    for index, picture in enumerate(PICTURES):
        imageio.imwrite(folder / f"frame{index}.png", grey(picture, np.uint16))
    return folder, {"pixel_size": STEP, "dt": DT, "phi_range": (-1, 1)}


@sample(1 / 255)
def png_grey_as_rgb(folder):
    for index, picture in enumerate(PICTURES):
        imageio.imwrite(folder / f"frame{index}.png", np.dstack(3 * [grey(picture, np.uint8)]))
    return folder / "frame*.png", GIVEN | {"phi_range": (-1, 1)}


def _vtk(folder, suffix, data, frames, arrays="point_data"):
    for index, frame in enumerate(frames):
        getattr(data, arrays)["c"] = frame
        data.field_data["TIME"] = [T[index]]
        data.save(folder / f"out{index}{suffix}")
    return folder, {}


@sample()
def vti_points(folder):
    return _vtk(folder, ".vti", closed_image(), [frame.ravel("F") for frame in CLOSED])


@sample()
def vti_open_ended(folder):
    image = pyvista.ImageData(dimensions=(*SHAPE, 1), spacing=(*STEP, 1))
    return _vtk(folder, ".vti", image, [frame.ravel("F") for frame in PHI])


@sample()
def vtk_legacy_cells(folder):
    return _vtk(folder, ".vtk", closed_image(), [frame.ravel("F") for frame in PHI], "cell_data")


@sample()
def vtu_duplicated_points(folder):
    grid = closed_image().cast_to_unstructured_grid()
    grid["source"] = np.arange(grid.n_points)
    grid = grid.separate_cells()
    source = np.array(grid["source"])
    grid.clear_data()
    return _vtk(folder, ".vtu", grid, [frame.ravel("F")[source] for frame in CLOSED])


@sample()
def pvd_of_parts(folder):
    grid, entries = closed_image().cast_to_unstructured_grid(), []
    for index, frame in enumerate(CLOSED):
        grid["c"] = frame.ravel("F")
        for part, cells in enumerate(np.array_split(np.arange(grid.n_cells), 2)):
            grid.extract_cells(cells).save(folder / f"c{index}_{part}.vtu")
            entries.append((T[index], part, f"c{index}_{part}.vtu"))
    return write_collection(folder / "a.pvd", entries), {}


def _dolfinx(folder, file_class, name, cell):
    from mpi4py import MPI

    import dolfinx  # isort: skip

    cell_type = getattr(dolfinx.mesh.CellType, cell)
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), LENGTH], SHAPE, cell_type)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    function = dolfinx.fem.Function(space, name="c")
    i, j = np.rint(space.tabulate_dof_coordinates()[:, :2] / STEP).astype(int).T
    with getattr(dolfinx.io, file_class)(MPI.COMM_SELF, folder / name, "w") as file:
        if file_class == "XDMFFile":
            file.write_mesh(mesh)
        for time, frame in zip(T, CLOSED, strict=True):
            function.x.array[:] = frame[i, j]
            file.write_function(function, time)
    return folder / name, {}


@sample()
def xdmf_triangles(folder):
    return _dolfinx(folder, "XDMFFile", "a.xdmf", "triangle")


@sample()
def xdmf_quadrilaterals(folder):
    return _dolfinx(folder, "XDMFFile", "a.xdmf", "quadrilateral")


@sample(1e-14)
def pvd_of_pvtu(folder):
    return _dolfinx(folder, "VTKFile", "a.pvd", "quadrilateral")


@sample()
def exodus_continued(folder):
    grid = closed_image().cast_to_unstructured_grid()
    cells = grid.cell_connectivity.reshape(-1, 4)[:, [0, 1, 3, 2]]
    values = CLOSED.transpose(0, 2, 1).reshape(len(T), -1)
    for name, steps in (("out.e", slice(5)), ("out.e-s002", slice(5, None))):
        fields = {"c": values[steps], "w": -values[steps]}
        write_exodus(folder / name, grid.points[:, :2], cells, "QUAD4", T[steps], fields)
    return sorted(folder.iterdir()), {"field": "c"}


@sample()
def exodus_by_vtk(folder):
    from vtkmodules.vtkIOExodus import vtkExodusIIWriter

    grid = closed_image().cast_to_structured_grid().cast_to_unstructured_grid()
    for index, frame in enumerate(CLOSED):
        grid["c"] = frame.ravel("F")
        writer = vtkExodusIIWriter()
        writer.SetFileName(str(folder / f"out{index}.exo"))
        writer.SetInputData(grid)
        writer.SetStoreDoubles(1)
        writer.Write()
    return folder, {"dt": DT, "field": "c"}


@sample(1e-8)
def text_matrices(folder):
    for index, frame in enumerate(PHI):
        np.savetxt(folder / f"phi_{100 * index}.txt", frame, "%.8f")
    np.savetxt(folder / "times.txt", T)
    return folder, {"length": LENGTH, "times": folder / "times.txt"}


@sample(1e-8)
def csv_long_shuffled(folder):
    rows = np.random.default_rng(0).permutation(long_rows())
    np.savetxt(folder / "a.csv", rows, "%.8f", ",", header="t,x,y,phi", comments="")
    return folder / "a.csv", {}
