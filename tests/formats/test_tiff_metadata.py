"""What ImageJ, OME and Micro-Manager say of a TIFF: units, positions, parts and sizes."""

import json
import struct

import numpy as np
import pytest
import tifffile
from hard_files import check_cuts, messages_under_a_cap

import ch_inverse as ch
from ch_inverse.io.load import load_runs

OPEN = {"boundary": "open"}
GIVEN = OPEN | {"pixel_size": 1, "dt": 1}
VALUES = np.random.default_rng(0).integers(0, 60000, (5, 2, 6, 9), dtype="u2")
MOVIE = VALUES[:, 0]
SCALE = 'PhysicalSizeX="0.5" PhysicalSizeY="0.5" TimeIncrement="2"'
pytestmark = pytest.mark.filterwarnings("error")


def same(series, stored):
    """`stored` is (time, z, y, x) or (time, y, x)."""
    np.testing.assert_array_equal(series.phi, np.moveaxis(stored.T, -1, 0))


def image(inside, t=5, z=1, c=1, scale=SCALE, before="", name="a", order="XYCZT"):
    return (
        f'<Image ID="Image:{name}" Name="{name}">{before}<Pixels DimensionOrder="{order}" '
        f'Type="uint16" SizeX="9" SizeY="6" SizeT="{t}" SizeZ="{z}" SizeC="{c}" {scale}>'
        f"{inside}</Pixels></Image>"
    )


def ome(inside, uuid="0"):
    home = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{home}" UUID="urn:uuid:{uuid}">{inside}</OME>'


def data(name, uuid, **attributes):
    text = " ".join(f'{key}="{value}"' for key, value in attributes.items())
    return f'<TiffData {text}><UUID FileName="{name}">urn:uuid:{uuid}</UUID></TiffData>'


def write(path, pages, description, **keywords):
    keywords |= {"metadata": None, "photometric": "minisblack"}
    tifffile.imwrite(path, pages, description=description.encode(), **keywords)
    return path


def imagej(path, lines, resolution=(2, 4), counts="slices=2\nframes=5"):
    text = f"ImageJ=1.54f\nimages=10\n{counts}\n" + "\n".join(lines.split())
    return write(path, VALUES, text, resolution=resolution)


@pytest.mark.parametrize(
    ("lines", "length", "units"),
    [
        ("unit=\\u00B5m finterval=3", (4.5, 1.5, 2), ("µm", "s")),
        ("unit=micron zunit=nm spacing=500 finterval=3 tunit=min", (4.5, 1.5, 1), ("µm", "min")),
        ("unit=nm yunit=\\u00B5m spacing=-3 finterval=3 tunit=msec", (4.5, 1500, 6), ("nm", "ms")),
    ],
)
def test_units_of_imagej(tmp_path, lines, length, units):
    series = ch.load(imagej(tmp_path / "a.tif", lines), **OPEN)
    same(series, VALUES)
    assert (series.length, series.units, series.times[1]) == (pytest.approx(length), units, 3)


def test_frames_and_slices_that_were_swapped_keep_their_steps(tmp_path):
    path = imagej(tmp_path / "a.tif", "unit=um spacing=7 finterval=3")
    series = ch.load(path, axes="z,t,y,x", **OPEN)
    same(series, VALUES.swapaxes(0, 1))
    assert (series.length[2], series.times[1]) == (35, 3)


def test_units_that_cannot_be_converted_matter_only_where_they_are_used(tmp_path):
    lines = "unit=um zunit=steps finterval=3"
    path = imagej(tmp_path / "a.tif", lines)
    with pytest.raises(ch.InputError, match="'steps' and 'µm' are mixed"):
        ch.load(path, **OPEN)
    assert ch.load(path, pixel_size=1, **OPEN).length == (9, 6, 2)
    assert ch.load(imagej(path, lines, counts="slices=10"), **OPEN).length == (4.5, 1.5)


def test_units_of_ome_and_the_times_of_the_chosen_channel(tmp_path):
    scale = 'PhysicalSizeX="500" PhysicalSizeXUnit="nm" PhysicalSizeY="2" '
    scale += 'TimeIncrement="2" TimeIncrementUnit="min"'
    path = write(tmp_path / "a.tif", VALUES, ome(image("<TiffData/>", c=2, scale=scale)))
    series = ch.load(path, field=2, **OPEN)
    assert (series.length, series.units, series.times[1]) == ((4500, 12000), ("nm", "min"), 2)
    stamps = ['"0.5"', '"1500" DeltaTUnit="ms"', '"2"', '"1" DeltaTUnit="min"', '"61"']
    planes = [f'<Plane TheT="{t}" TheZ="0" TheC="0" DeltaT="{t}"/>' for t in range(5)]
    planes += [f'<Plane TheT="{t}" TheZ="0" TheC="1" DeltaT={x}/>' for t, x in enumerate(stamps)]
    inside = "<TiffData/>" + "".join(planes)
    write(path, VALUES.swapaxes(0, 1), ome(image(inside, c=2, order="XYTZC")))
    series = ch.load(path, field=2, **OPEN)
    same(series, VALUES[:, 1])
    assert (series.times.tolist(), series.units.time) == ([0.5, 1.5, 2, 60, 61], "s")


def test_plane_times_that_are_all_zero_give_way_to_the_interval(tmp_path):
    planes = "".join(f'<Plane TheT="{t}" TheZ="0" TheC="0" DeltaT="0"/>' for t in range(5))
    path = write(tmp_path / "a.tif", MOVIE, ome(image("<TiffData/>" + planes)))
    assert ch.load(path, **OPEN).times[4] == 8


def write_parts(folder, metadata):
    """Write a frame of two channels a file, with the metadata in each, the first or a companion."""
    names = [f"m_T{t}.ome.tif" for t in range(5)]
    planes = "".join(data(x, t, FirstT=t, IFD=0, PlaneCount=2) for t, x in enumerate(names))
    home = {"first": names[0], "companion": "m.companion.ome"}.get(metadata)
    for t, name in enumerate(names):
        pointer = f'<BinaryOnly MetadataFile="{home}" UUID="urn:uuid:9"/>'
        inside = image(planes, c=2) if home in (None, name) else pointer
        write(folder / name, VALUES[t], ome(inside, t), compression="lzw")
    if metadata == "companion":
        (folder / home).write_text(ome(image(planes, c=2), 9))
    return [folder / name for name in names]


@pytest.mark.parametrize("metadata", ["each", "first", "companion"])
def test_one_series_in_several_files(tmp_path, metadata):
    files = write_parts(tmp_path, metadata)
    for given in (files[0], files[3], files, tmp_path / "*.tif", tmp_path):
        series = ch.load(given, field=2, **OPEN)
        same(series, VALUES[:, 1])
        assert (series.length, series.times[4]) == ((4.5, 3), 8)
    check_cuts(files[0], OPEN | {"field": 2}, cut=files[2], count=8)
    renamed = files[2].rename(tmp_path / "other.tif")
    same(ch.load(files[4], field=1, **OPEN), MOVIE)
    renamed.unlink()
    with pytest.raises(ch.InputError, match=r"missing: m_T2\.ome\.tif"):
        ch.load(tmp_path, field=1, **OPEN)


def test_a_lost_companion_is_named(tmp_path):
    files = write_parts(tmp_path, "companion")
    (tmp_path / "m.companion.ome").unlink()
    assert any("'m.companion.ome', which is missing" in x for x in ch.load(files[0], **GIVEN).notes)


def test_a_changed_copy_is_read_and_not_the_file_that_its_metadata_name(tmp_path):
    description = ome(image(data("a.tif", 0, PlaneCount=5)))
    write(tmp_path / "a.tif", MOVIE, description)
    same(ch.load(write(tmp_path / "b.tif", MOVIE // 2, description), **OPEN), MOVIE // 2)


@pytest.mark.parametrize(
    ("axes", "as_ome"), [("TRYX", False), ("TMYX", False), ("PTYX", False), ("TRYX", True)]
)
def test_an_axis_of_positions(tmp_path, axes, as_ome):
    values = VALUES if axes[0] == "T" else VALUES.swapaxes(0, 1)
    tifffile.imwrite(tmp_path / "a.tif", values, ome=as_ome, metadata={"axes": axes})
    with pytest.raises(ch.InputError, match="position"):
        ch.load(tmp_path / "a.tif", **GIVEN)
    for number, run in zip(range(2), load_runs(tmp_path / "a.tif", **GIVEN), strict=True):
        same(run, VALUES[:, number])


@pytest.mark.parametrize(("axes", "as_ome"), [("TYX", True), (None, True), ("TYX", False)])
def test_several_movies_in_a_file_are_runs(tmp_path, axes, as_ome):
    movies = [np.tile(VALUES[:, 0], (2, 1, 1)), VALUES[:, 1]]
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=as_ome) as file:
        for movie in movies:
            file.write(movie, metadata={"axes": axes} if axes else {})
        file.write(MOVIE[0, :3], metadata={"axes": "YX"})
    for run, movie in zip(load_runs(tmp_path / "a.tif", **GIVEN), movies, strict=True):
        same(run, movie)
        assert any("Left out" in note for note in run.notes)


def single_frames(path, plane="", before="", name="Image{n}"):
    images = [
        image(
            f'<TiffData IFD="{n}"/><Plane TheT="0" TheZ="0" TheC="0" {plane.format(n=n)}/>',
            t=1,
            scale='PhysicalSizeX="0.5" PhysicalSizeY="0.5"',
            before=before.format(n=n),
            name=name.format(n=n),
        )
        for n in range(5)
    ]
    return write(path, MOVIE, ome("".join(images)))


@pytest.mark.parametrize(
    "keywords",
    [
        {"plane": 'DeltaT="{n}0" PositionX="7.0{n}"', "name": "Time point {n}"},
        {
            "plane": 'DeltaT="0"',
            "before": "<AcquisitionDate>2024-02-29T10:00:{n}0</AcquisitionDate>",
        },
    ],
)
def test_images_of_successive_frames_are_a_movie(tmp_path, keywords):
    series = ch.load(single_frames(tmp_path / "a.tif", **keywords), **OPEN)
    same(series, MOVIE)
    assert series.times.tolist() == [0, 10, 20, 30, 40]


@pytest.mark.parametrize(
    "sign",
    [
        {"plane": 'PositionY="0.{n}" PositionYUnit="mm"'},
        {"before": '<StageLabel Name="spot {n}"/>'},
        {"name": "run_MMStack_Pos{n}"},
    ],
)
def test_images_at_several_places_are_no_movie(tmp_path, sign):
    path = single_frames(tmp_path / "a.tif", **sign)
    with pytest.raises(ch.InputError, match="position"):
        ch.load(path, **GIVEN)
    same(ch.load(path, axes="t,y,x", **GIVEN), MOVIE)


def test_positions_in_a_file_each(tmp_path):
    names = ["m_Pos0.ome.tif", "m_Pos1.ome.tif"]
    images = "".join(image(data(x, n, PlaneCount=5), name=x) for n, x in enumerate(names))
    for number, name in enumerate(names):
        write(tmp_path / name, VALUES[:, number], ome(images, number))
    for number, run in zip(range(2), load_runs(tmp_path, **OPEN), strict=True):
        same(run, VALUES[:, number])
    (tmp_path / names[0]).unlink()
    series = ch.load(tmp_path / names[1], **OPEN)
    same(series, VALUES[:, 1])
    assert any("1 of 2 positions" in note for note in series.notes)


def write_micro_manager(path, places, description=""):
    """Write (t, position) of VALUES as Micro-Manager does: a summary first, and an index last."""
    about = {"MicroManagerVersion": "2.0", "Frames": 10**9, "Positions": 2, "PixelSize_um": 0.5}
    summary, text = json.dumps(about).encode(), description.encode().ljust(8) + b"\0"
    file, index = bytearray(bytes(40) + summary + text), b""
    first = len(file)
    for t, position in places:
        pixels, here = VALUES[t, position].tobytes(), len(file)
        more = {"ElapsedTime-ms": 100 * t * t + position, "PositionName": f"Pos{position}"}
        extra, start = json.dumps(more).encode() + b"\0", here + 2 + 9 * 12 + 4
        tags = [(256, 4, 1, 9), (257, 4, 1, 6), (258, 3, 1, 16), (262, 3, 1, 1)]
        tags += [(270, 2, len(text), first - len(text)), (273, 4, 1, start), (278, 4, 1, 6)]
        tags += [(279, 4, 1, len(pixels)), (51123, 2, len(extra), start + len(pixels))]
        following = (start + len(pixels + extra)) * ((t, position) != places[-1])
        file += struct.pack("<H", 9) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        file += struct.pack("<I", following) + pixels + extra
        index += struct.pack("<5I", 0, 0, t, position, here)
    marks = (54773648, len(file), 483765892, 0, 99384722, 0, 2355492, len(summary))
    file[:40] = struct.pack("<2sH9I", b"II", 42, first, *marks)
    path.write_bytes(file + struct.pack("<II", 3453623, len(places)) + index)
    return path


@pytest.mark.parametrize("with_ome", [False, True])
def test_positions_of_micro_manager_in_a_recording_that_was_stopped(tmp_path, with_ome, caplog):
    places = list(np.ndindex(5, 2))[:-1]
    images = [
        "".join(
            data("old_name.ome.tif", 0, FirstT=t, IFD=n, PlaneCount=1)
            + f'<Plane TheT="{t}" TheZ="0" TheC="0" DeltaT="{100 * t * t + p}" DeltaTUnit="ms"/>'
            for n, (t, p) in enumerate(places)
            if p == position
        )
        for position in range(2)
    ]
    description = ome("".join(image(x, t=9, name=f"Pos{n}") for n, x in enumerate(images)))
    path = write_micro_manager(tmp_path / "m_MMStack.ome.tif", places, description * with_ome)
    for number, run in zip(range(2), load_runs(path, **OPEN), strict=True):
        same(run, VALUES[: 5 - number, number])
        assert (run.length, run.times[3], run.units) == ((4.5, 3), 900 + number, ("µm", "ms"))
        assert f"(Pos{number})" in run.name and any("planned" in note for note in run.notes)
    assert not caplog.records


def test_wavelengths_beside_time_are_no_volume(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VALUES, metadata={"axes": "TEYX"})
    with pytest.raises(ch.InputError, match="--field"):
        ch.load(tmp_path / "a.tif", **GIVEN)
    same(ch.load(tmp_path / "a.tif", field=2, **GIVEN), VALUES[:, 1])


def test_sizes_that_the_metadata_only_claim(tmp_path):
    huge, plain = 2 * 10**9, "<TiffData/>"
    claims = {
        ome(image(plain, t=huge)): "the limit is 1,000,000",
        ome(image(plain, t=999_999, z=999_999)): "there are 5",
        ome(image(plain, z=huge)): "there are 5",
        ome(image(plain, c=huge)): "there are 5",
        ome(image(f'<TiffData PlaneCount="{huge}"/>')): "there are 5",
        ome(image(plain).replace('SizeX="9"', f'SizeX="{huge}"')): "the limit is",
        f"ImageJ=1.54f\nframes={huge}": "the limit is 1,000,000",
        f"ImageJ=1.54f\nslices={huge}": "there are 5",
        f"ImageJ=1.54f\nframes=5\nchannels={huge}": "there are 5",
        json.dumps({"shape": [huge, 6, 9]}): "there are 5",
    }
    paths = [
        write(tmp_path / f"{n}.tif", MOVIE, x, compression="lzw") for n, x in enumerate(claims)
    ]
    messages = messages_under_a_cap(*(("load", [path], GIVEN) for path in paths))
    for words, message in zip(claims.values(), messages, strict=True):
        assert words in message
