"""Lists of stars, as people and programs write them."""

import gzip

import numpy as np
import pytest
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning

from epsf_net.frames import read_catalogue

PIXELS = {
    "csv": b"x,y\n10.5,20\n30,40.25\n",
    "spreadsheet": "\ufeffMy stars\r\n\r\nName;X;Y\r\nα;10,5;20\r\nβ;30;40,25\r\n".encode(),
    "utf-16": "xcentroid\tycentroid\n10.5\t20\n30\t40.25\n".encode("utf-16"),
    "spaces": b"# x y\n  10.5   20\n# a remark\n  30  40.25\n",
    "gzip": gzip.compress(b'"x","y"\n"10.5","20"\n"30","40.25"\n'),
    "sextractor": b"#   1 NUMBER\n#   2 X_IMAGE\n#   3 Y_IMAGE\n1 11.5 21\n2 31 41.25\n",
    "its columns in csv": b"X_IMAGE,Y_IMAGE\n11.5,21\n31,41.25\n",
}


@pytest.mark.parametrize("name", PIXELS)
def test_text_gives_zero_based_positions(tmp_path, name):
    (tmp_path / "stars").write_bytes(PIXELS[name])
    stars = read_catalogue(tmp_path / "stars")
    assert (stars["x"].tolist(), stars["y"].tolist()) == ([10.5, 30], [20, 40.25])


@pytest.mark.parametrize("ending", ["fits", "ecsv"])
def test_tables_keep_their_names_and_units(tmp_path, ending):
    table = Table({"source_id": [2**62 + 1], "RA": [np.pi], "DEC": [-0.5]})
    table["RA"].unit = table["DEC"].unit = "rad"
    table.write(tmp_path / f"stars.{ending}")
    (star,) = read_catalogue(tmp_path / f"stars.{ending}")
    assert (star["id"], star["ra"], star["dec"]) == (2**62 + 1, 180, np.degrees(-0.5))


def test_a_code_page_is_guessed_with_a_warning_and_thousands_are_understood(tmp_path):
    (tmp_path / "stars").write_bytes("name;y;x\né;1.020,5;10,125\nü;2.040;30\n".encode("latin-1"))
    with pytest.warns(AstropyUserWarning, match="not UTF-8"):
        stars = read_catalogue(tmp_path / "stars")
    assert stars.as_array().tolist() == [("é", 10.125, 1020.5), ("ü", 30, 2040)]


def test_sexagesimal_right_ascension_is_in_hours(tmp_path):
    (tmp_path / "stars").write_text("RA,Dec\n12:30:00,-00:30:00\n")
    (star,) = read_catalogue(tmp_path / "stars")
    assert (star["ra"], star["dec"]) == pytest.approx((187.5, -0.5))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("1,2\n3,4\n", "no columns of positions"),
        ("x,y\n", "no stars"),
        ("x,y\n1,2\n3,four\n", "y in row 2 is 'four'"),
        ("x,y\n1,2\n3,\n", "row 2 has no y"),
        ("x,y\n1,5,2,5\n", "row 1 has 4 values"),
        ("ra,dec\n10,100\n", "beyond"),
    ],
)
def test_a_bad_list_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(ValueError, match=f"bad.csv.*{cause}"):
        read_catalogue(tmp_path / "bad.csv")
