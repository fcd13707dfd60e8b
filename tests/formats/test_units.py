"""Units of length and time, from files and from the user to the series."""

import netCDF4
import numpy as np
import pytest
from format_samples import GIVEN, LENGTH, PHI, T, X, Y

import ch_inverse as ch
from ch_inverse.io.units import ratio, unit_name


def write(path, length="µm", time="s", frames=slice(None), scales=(1, 1)):
    with netCDF4.Dataset(path, "w") as file:
        lines = {"t": scales[1] * T[frames], "x": scales[0] * X, "y": scales[0] * Y}
        for name, line in lines.items():
            file.createDimension(name, len(line))
            file.createVariable(name, "f8", (name,))[:] = line
            if unit := time if name == "t" else length:
                file[name].units = unit
        file.createVariable("phi", "f8", tuple(lines))[:] = PHI[frames]
    return path


@pytest.mark.parametrize(
    ("written", "name"),
    [
        *((spelling, "µm") for spelling in ("um", "μm", "micron", "Microns", b"micrometer")),
        *((spelling, "s") for spelling in ("sec", "Seconds", "seconds since 1970-01-01")),
        *((spelling, None) for spelling in (None, "", "1", "pixel", "px")),
        *((spelling, spelling) for spelling in ("a.u.", "nan", "9**9**9", "steps", "Å", "min")),
    ],
)
def test_spellings(written, name):
    assert unit_name(written) == name


def test_ratios_are_exact():
    assert [ratio("nm", "µm"), ratio("h", "min"), ratio("Å", "nm")] == [0.001, 60, 0.1]


def test_the_users_units_convert_the_files(tmp_path):
    path = write(tmp_path / "a.nc", "micron", "sec")
    assert ch.load(path).units == ("µm", "s")
    series = ch.load(path, units=("nm", "ms"))
    assert (series.units, series.length) == (("nm", "ms"), pytest.approx((2000, 1200)))
    np.testing.assert_allclose(series.times, 1000 * T)
    assert sum("converted" in note for note in series.notes) == 2
    with pytest.raises(ch.InputError, match="cannot be converted to the 'cells'"):
        ch.load(path, units=("cells", "s"))


def test_numbers_that_the_user_gives_are_not_in_the_files_units(tmp_path):
    path = write(tmp_path / "a.nc")
    assert ch.load(path, pixel_size=2).units == (None, "s")
    series = ch.load(path, pixel_size=2, dt=3, units=("nm", "tau"))
    assert (series.units, series.length, series.times[1]) == (("nm", "tau"), (64, 48), 3)


def test_a_file_of_times_brings_its_unit(tmp_path):
    path, times = write(tmp_path / "a.nc"), tmp_path / "t.csv"
    np.savetxt(times, 1000 * T, header="t [ms]")
    assert ch.load(path, times=times).units == ("µm", "ms")
    np.testing.assert_allclose(ch.load(path, times=times, units=("µm", "s")).times, T)


def test_a_unit_of_no_known_kind_is_renamed(tmp_path):
    series = ch.load(write(tmp_path / "a.nc", "a.u.", None), units=("nm", "s"))
    assert (series.units, series.length) == (("nm", "s"), pytest.approx(LENGTH))


def test_runs_get_the_units_of_the_first(tmp_path):
    write(tmp_path / "a.nc")
    write(tmp_path / "b.nc", "nm", "ms", scales=(1000, 1000))
    write(tmp_path / "c.nc", None, None)
    runs = ch.load_runs(tmp_path)
    assert [run.units for run in runs] == [("µm", "s"), ("µm", "s"), (None, None)]
    assert runs[1].length == pytest.approx(LENGTH)
    np.testing.assert_allclose(runs[1].times, T)


def test_frames_in_different_units_form_one_series(tmp_path):
    write(tmp_path / "0.nc", frames=slice(1, 2))
    write(tmp_path / "1.nc", "nm", "ms", slice(2, 3), (1000, 1000))
    write(tmp_path / "2.nc", frames=slice(3, 4))
    series = ch.load(tmp_path)
    np.testing.assert_array_equal(series.phi, PHI[1:4])
    np.testing.assert_allclose(series.times, T[1:4])


def test_frames_that_each_count_from_a_date_of_their_own(tmp_path):
    for index, clock in enumerate(["12:00:00", "12:00:30", "12:02:00"]):
        write(tmp_path / f"{index}.nc", time=f"minutes since 2024-05-01 {clock}", frames=slice(1))
    np.testing.assert_allclose(ch.load(tmp_path).times, [0, 0.5, 2])
    write(tmp_path / "3.nc", time="minutes since the quench", frames=slice(1))
    with pytest.raises(ch.InputError, match="counts from 'the quench'"):
        ch.load(tmp_path)


@pytest.mark.parametrize("suffix", [".npz", ".pvd"])
@pytest.mark.parametrize("units", [("µm", "<b> & %20"), (None, "s"), (None, None)])
def test_units_are_saved(tmp_path, suffix, units):
    ch.Series(PHI[:2], T[:2], LENGTH, units=units).take([0, 1]).save(tmp_path / f"a{suffix}")
    assert ch.load(tmp_path / f"a{suffix}").units == units


@pytest.mark.parametrize(
    ("units", "message"),
    [("µm", "two names"), (("µm",), "two names"), (("a\nb", "s"), "two"), (("s", "nm"), "nm s")],
)
def test_bad_units_are_refused(tmp_path, units, message):
    with pytest.raises(ch.InputError, match=message):
        ch.load(tmp_path / "a.npy", units=units, **GIVEN)
