"""Tables as people save them give the same series as clean ones."""

import re

import numpy as np
import pytest

import ch_inverse as ch
from ch_inverse.files.text import read_text
from ch_inverse.io.conversion.times import read_times

T, X = np.array([0.0, 0.5, 1.25]), 0.25 * np.arange(8)
PHI = np.random.default_rng(0).uniform(-1, 1, (3, 8)).round(4)
LONG = "t,x,phi\n" + "".join(
    f"{t},{x},{PHI[i, j]}\n" for i, t in enumerate(T) for j, x in enumerate(X)
)
MATRIX = "".join(",".join(map(str, row)) + "\n" for row in np.vstack([PHI, -PHI]))

HABITS = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "spaces": lambda text: text.replace(",", "   "),
    "spaces and decimal commas": lambda text: text.replace(",", " ").replace(".", ","),
    "padding": lambda text: text.replace(",", " , "),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "quoted decimal commas": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).replace(".", ","),
    "title": lambda text: "Run 7, annealed at 450 °C\n\n" + text,
    "separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "comments": lambda text: "# made today\n" + text + "# end\n",
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "closing delimiter": lambda text: text.replace("\n", ",\n"),
    "empty first column": lambda text: re.sub(r"(?m)^(?=.)", ",", text),
    "no last line end": lambda text: text.rstrip(),
    "upper case": str.upper,
    "typographic minus": lambda text: text.replace("-", "−"),
    "Fortran exponents": lambda text: re.sub(r"\d\.\d+", r"\g<0>D+00", text),
}


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **keywords):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return ch.load(tmp_path / "a.csv", **keywords)

    return load


def assert_is_the_series(series):
    np.testing.assert_array_equal(series.phi, PHI)
    np.testing.assert_array_equal(series.times, T)
    assert series.length == (2,)


@pytest.mark.parametrize("habit", HABITS)
def test_habits(load, tmp_path, habit):
    assert_is_the_series(load(HABITS[habit](LONG)))
    np.testing.assert_array_equal(load(HABITS[habit](MATRIX), length=2, dt=1).phi[:3], PHI)
    (tmp_path / "t.csv").write_text(HABITS[habit]("frame,time\n1,0.0\n2,0.5\n3,1.25\n"))
    np.testing.assert_array_equal(read_times(tmp_path / "t.csv")[0], T)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(load, encoding):
    assert_is_the_series(load(LONG.replace("t,x,", "Time (s),x [µm],"), encoding))


@pytest.mark.parametrize(
    "header", ["# t x phi", "t/s,X/µm,φ", "t,x,c\n-,-,-", '"Time","Points:0","c"']
)
def test_headers(load, header):
    assert_is_the_series(load(LONG.replace("t,x,phi", header)))


def test_columns_without_a_header_are_named_by_axes(load):
    bare = LONG.partition("\n")[2]
    with pytest.raises(ch.InputError, match="--axes t,x,y"):
        load(bare, length=1, dt=1)
    assert_is_the_series(load(bare, axes="t,x"))


def test_a_row_for_each_time(load):
    rows = [["t", *X], *np.column_stack([T, PHI])]
    assert_is_the_series(load("".join(",".join(map(str, row)) + "\n" for row in rows)))


def test_row_and_column_numbers_are_not_data(load):
    rows = [f"{number},{line}" for number, line in enumerate(MATRIX.splitlines())]
    series = load("\n".join([",0,1,2,3,4,5,6,7", *rows]), length=2, dt=1)
    np.testing.assert_array_equal(series.phi[:3], PHI)


def test_a_border_of_nan_stays_part_of_the_frame(load):
    frame = np.pad(PHI, 2, constant_values=np.nan)
    series = load("".join(";".join(map(str, row)) + ";\n" for row in frame), length=(1, 3))
    np.testing.assert_array_equal(series.frame(0), frame)


def test_gaps_are_missing_values(load):
    text = LONG.replace(str(PHI[0, 1]), "").replace(str(PHI[1, 2]), "#N/A")
    series = load(text.replace(f"0.5,1.0,{PHI[1, 4]}\n", ""))
    assert np.argwhere(np.isnan(series.phi)).tolist() == [[0, 1], [1, 2], [1, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace(str(PHI[0, 2]), "0.1O"), "Line 4, column 3: '0.1O' is not a number"),
        (MATRIX.replace(str(PHI[0, 0]), "O.1", 1), "Line 1, column 1"),
        (MATRIX.replace(str(PHI[1, 0]), "#DIV/0!", 1), "Line 2, column 1"),
        (LONG.replace(f"0.0,{PHI[0, 0]}", "zero,about 1"), "Line 2, column 3"),
        (LONG.replace(f",{PHI[0, 2]}", ""), "Line 4 has 2 values"),
        (LONG.replace("0.5,0.25,", ",0.25,"), "Line 11 has no value in column 1"),
        (LONG + "0.5,0.25,7\n", "different values at the same time and place"),
        ("".join(LONG.splitlines(True)[:-2]), "last frame, at t = 1.25, has 6 rows"),
        (LONG.replace(",", "\t").replace("1.25", "1,250"), "decimals or thousands"),
        (LONG.replace("\n", ",1\n").replace("phi,1", "c,mu"), "c, mu. Choose with --field"),
        ("just words\n", "no rows of numbers"),
        ("\x00\x01\x02\x03\x04\x05\x06\x07" * 9, "not a text file"),
    ],
)
def test_faults_name_the_line(load, text, message):
    with pytest.raises(ch.InputError, match=message):
        load(text, length=2)


@pytest.mark.parametrize(
    "text", ["0 0.5 1.25", "0, 0.5, 1.25\n", "t\n0,0\n0,5\n1,25\n", "0\n0,5\n1,25"]
)
def test_times_in_a_row_or_a_column(tmp_path, text):
    (tmp_path / "times").write_text(text)
    np.testing.assert_array_equal(read_times(tmp_path / "times")[0], T)


def test_a_comma_that_could_be_two_things_is_refused(tmp_path):
    (tmp_path / "times").write_text("0,0\n0,5\n1,25\n")
    with pytest.raises(ch.InputError, match="decimal comma, or two numbers"):
        read_times(tmp_path / "times")


def test_text_beyond_its_limit_is_refused(tmp_path):
    (tmp_path / "a.txt").write_text("1234567890")
    with pytest.raises(ch.InputError, match="larger than"):
        read_text(tmp_path / "a.txt", limit=9)
