"""Other programs' lists of stars, each with its own origin of pixels, magnitudes and motions."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time
from astropy.utils.exceptions import AstropyUserWarning

from epsf_net.frames import measure, read_catalogue
from epsf_net.frames._io import motions
from simulated import image_model, table, truth, wcs_of

IRAF = r"""#K IRAF       = NOAO/IRAFV2.16          version    %-23s
#
#N XINIT     YINIT     ID    \
#U pixels    pixels    ##    \
#F %-10.3f   %-10.3f   %-6d
#
#N XCENTER    YCENTER    MAG    \
#U pixels     pixels     mag    \
#F %-14.3f    %-11.3f    %-7.3f
#
12.000    22.000    1     \
   11.500     21.000     15.250
30.000    40.000    2     \
   31.000     41.250     INDEF
"""
DAOPHOT = """ NL    NX    NY  LOWBAD HIGHBAD
  {}  100   100    10.0 60000.0

      1   11.500   21.000   15.250  0.5
{}      2   31.000   41.250   99.999  0.5
{}"""
PIXELS = {
    "iraf": IRAF,
    "iraf as csv": "XCENTER,YCENTER,MAG,MERR\n11.5,21,15.25,0.1\n31,41.25,INDEF,INDEF\n",
    "daophot": DAOPHOT.format(1, "", ""),
    "daophot apertures": DAOPHOT.format(2, "   50.0 3.0 0.1 0.01\n", "   50.0 3.0 0.1 0.01\n"),
    "photutils": "xcenter,ycenter,mag\n10.5,20,15.25\n30,40.25,\n",
    "title": "Stars with x and y\nx,y,Jmag,e_Jmag\npix,pix,,\n10.5,20,15.25,1\n30,40.25,null,1\n",
    "totals": "n,x,y,mag\n1,10.5,20,15.25\n2,30,40.25,\nTotal,40.5,60.25,\nMean:,20.25,30.1,\n",
    "ds9": "image\ncircle(11.5,21,3) # text={a; b}\n-circle(5,5,1)\nx point 31 41.25\n",
    "ds9 on one line": "physical;box(11.5,21,3,3,0);ellipse(31,41.25,2,3,0)\n",
}
# Each has stars at (187.5, -0.5) and (15, 20.25).
SKY = {
    "ds9": "# Region file format: DS9 version 4.1\nglobal color=green\nfk5\n"
    'circle(12:30:00,-0:30:00,3")\ncircle(1,1,9") # background\n'
    "# text(3,3) text={hi}\npoint(15d,20.25d) # point=x\n",
    "ds9 letters": "icrs; circle(12h30m00s,-0d30m00s,1')\ncircle(15,+20.25,1')\n",
    "vizier": "#RESOURCE=yCat\n#Title: RA and Dec of stars\n"
    + "#Column\tn\t(I1)\tA number\n" * 300
    + '\nRAJ2000;DEJ2000\n"h:m:s";"d:m:s"\n-----;-----\n12 30 00;-00 30 00\n01 00 00;+20 15 00\n',
    "hours": "RA\tDec\nHours\tdeg\n12.5\t-0.5\n1\t20.25\n",
    "ipac": "\\fixlen = T\n\\ ra and dec\n|    ra|   dec|\n|double|double|\n"
    "  187.5   -0.5\n   15.0  20.25\n",
    "markdown": "| ra | dec |\n|:---|---:|\n| 187.5 | -0.5 |\n| 15 | 20.25 |\n",
    "markdown with a note": "```\n| ra | dec |\n| 187.5 | -0.5 |\n| 15 | 20.25 |\n# mine\n```\n",
    "cds": f"""Title: Stars
Byte-by-byte Description of file: t.txt
{"-" * 80}
   Bytes Format Units  Label  Explanations
{"-" * 80}
   1-  2 I2     h      RAh    Hours
   4-  5 I2     min    RAm    Minutes
   7- 10 F4.1   s      RAs    Seconds
      12 A1     ---    DE-    Sign
  13- 14 I2     deg    DEd    Degrees
  16- 17 I2     arcmin DEm    Minutes
  19- 20 I2     arcsec DEs    Seconds
{"-" * 80}
12 30 00.0 -00 30 00
01 00 00.0 +20 15 00
""",
}


@pytest.fixture
def from_text(tmp_path):
    def read(text):
        (tmp_path / "stars").write_text(text)
        return read_catalogue(tmp_path / "stars")

    return read


@pytest.mark.parametrize("name", PIXELS)
def test_pixels_are_counted_from_zero(from_text, name):
    stars = from_text(PIXELS[name])
    assert (stars["x"].tolist(), stars["y"].tolist()) == ([10.5, 30], [20, 40.25])
    if not name.startswith("ds9"):
        assert np.array_equal(stars["mag"], [15.25, np.nan], equal_nan=True)


def test_iraf_fields_that_touch_are_told_apart_by_their_widths(from_text):
    header = ["#N ID XCENTER YCENTER", "#U ## pixels pixels", "#F %-4d %-8.3f %-8.3f"]
    text = "".join(f"{line:79}\\\n" for line in header) + "#\n12341001.5002001.250\n"
    assert tuple(from_text(text)[0]) == (1234, 1000.5, 2000.25)


@pytest.mark.parametrize("name", SKY)
def test_the_sky_is_in_degrees(from_text, name):
    stars = from_text(SKY[name])
    assert [*stars["ra"], *stars["dec"]] == pytest.approx([187.5, 15, -0.5, 20.25], abs=1e-10)


def test_old_coordinates_are_not_taken_for_new_ones(from_text):
    with pytest.raises(ValueError, match="B1950"):
        from_text(SKY["cds"].replace("Hours", "Hours (B1950)"))


def test_names_are_made_plain_and_a_garbled_magnitude_is_named(from_text):
    with pytest.warns(AstropyUserWarning, match="mag has 1 value .*'1.5-'"):
        assert from_text("id,x,y,mag\n7.0,1,2,1.5-\n8.0,3,4,--\n")["id"].tolist() == [7, 8]


def test_a_votables_coordinate_system_gives_the_epoch(from_text):
    fields = "".join(
        f'<FIELD name="{name}" datatype="double" ref="gaia"/>'
        for name in ("ra", "dec", "pmra", "pmdec")
    )
    stars = from_text(
        '<VOTABLE version="1.3"><RESOURCE><COOSYS ID="gaia" system="ICRS" epoch="J2015.5"/>'
        f"<TABLE>{fields}<DATA><TABLEDATA><TR>{'<TD>1</TD>' * 4}</TR></TABLEDATA></DATA></TABLE>"
        "</RESOURCE></VOTABLE>"
    )
    assert stars["epoch"].tolist() == [2015.5]


def test_regions_have_names_and_other_systems(from_text):
    (star,) = from_text('galactic\ncircle(0,90,3") # color=red text={Pole #1}\n')
    assert star["id"] == "Pole #1"
    assert (star["ra"], star["dec"]) == pytest.approx((192.85948, 27.12825), abs=1e-4)
    with pytest.raises(ValueError, match="system detector"):
        from_text("detector\ncircle(1,2,3)\n")
    with pytest.raises(ValueError, match="mixes"):
        from_text("image\ncircle(1,2,3)\nfk5\ncircle(1,2,3)\n")
    with pytest.warns(AstropyUserWarning, match="1 region with no centre"):
        assert len(from_text("image\ncircle(1,2,3)\npolygon(1,2,3,4,5,6)\n")) == 1


@pytest.mark.parametrize("encoding", ["tabledata", "binary2"])
def test_a_votable_is_read_by_its_descriptions(tmp_path, encoding):
    table = Table({"main_id": np.array(["M 2"], object), "a": ["12 30 00"], "d": [-0.5]})
    table["a"].meta["ucd"] = "pos.eq.ra;meta.main"
    table["d"].meta["ucd"] = "pos.eq.dec;meta.main"
    table["Vmag"] = MaskedColumn([1.0], mask=[True])
    table.write(tmp_path / "stars", format="votable", tabledata_format=encoding)
    (star,) = read_catalogue(tmp_path / "stars")
    assert (star["id"], star["ra"], star["dec"]) == ("M 2", pytest.approx(187.5), -0.5)
    assert np.isnan(star["mag"])


@pytest.mark.parametrize(
    ("names", "cards", "x"),
    [
        (["X", "Y"], {}, 11),
        (["X", "Y"], {"AN_FILE": "XYLS"}, 10),
        (["X", "Y"], {"HISTORY": "Created by Astrometry.net's image2xy program."}, 10),
        (["field_x", "field_y"], {}, 10),
    ],
)
def test_only_astrometry_nets_x_counts_from_one(tmp_path, names, cards, x):
    table = fits.BinTableHDU(Table([[11.0], [21.0]], names=names))
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards)), table]).writeto(tmp_path / "a.axy")
    assert tuple(read_catalogue(tmp_path / "a.axy")[0]) == (1, x, x + 10)


def test_every_chip_of_an_ldac_file_is_read(tmp_path):
    def write(**more):
        hdus = [fits.PrimaryHDU()]
        for x in (11.0, 31.0):
            objects = Table({"NUMBER": [1], "X_IMAGE": [x], "Y_IMAGE": [x], **more})
            hdus.append(fits.BinTableHDU(Table({"Field Header Card": ["END"]}), name="LDAC_IMHEAD"))
            hdus.append(fits.BinTableHDU(objects, name="LDAC_OBJECTS"))
        fits.HDUList(hdus).writeto(tmp_path / "a.cat", overwrite=True)
        return tmp_path / "a.cat"

    stars = read_catalogue(write(ALPHA_J2000=[5.0], DELTA_J2000=[6.0], MAG_APER=[[1.0, 2.0]]))
    assert stars.as_array().tolist() == [("1-1", 10, 10, 5, 6), ("2-1", 30, 30, 5, 6)]
    with pytest.warns(AstropyUserWarning, match="no RA and Dec"):
        read_catalogue(write())


def test_a_last_row_is_a_total_only_if_it_is_the_sum_and_has_no_name(from_text):
    rows = "name,x,y\na,1,2\nb,3,4\nc,5,7\n"
    with pytest.warns(AstropyUserWarning, match="sum of the others"):
        assert len(from_text(rows + ",9,13\n")) == 3
    assert len(from_text(rows + "d,9,13\n")) == len(from_text(rows + ",9,14\n")) == 4


@pytest.mark.parametrize(
    ("names", "chosen"),
    [
        ("Bmag Vmag", "Vmag"),
        ("MAG_ISO MAG_AUTO", "MAG_AUTO"),
        ("Jmag Kmag", None),
        ("magerr", None),
    ],
)
def test_a_magnitude_is_kept_only_if_it_is_clear_which(names, chosen):
    stars = read_catalogue(Table({name: [1.0] for name in ["x", "y", *names.split()]}))
    assert stars.meta.get("mag_column") == chosen
    assert ("mag" in stars.colnames) == bool(chosen)


@pytest.mark.parametrize(
    ("text", "epoch"),
    [
        ("ra,dec,pmra,pmdec,ref_epoch\n1,2,3,,2015.5", 2015.5),
        ("ra,dec,pmra,pmdec,epoch\n1,2,3,,J2015.5", 2015.5),
        ("ra,dec,pmra,pmdec,epoch\n1,2,3,,2016-01-01T12:00", 2016),
        ("ra,dec,pmra,pmdec,designation\n1,2,3,null,Gaia DR2 77", 2015.5),
        ("#Column\tRA_ICRS\t(F9)\tRA (ICRS) at Ep=2016.0\nRA_ICRS;DE_ICRS;pmRA;pmDE\n1;2;3;", 2016),
        ("_RAJ2000;_DEJ2000;pmRA;pmDE;Epoch\n1;2;3;;2015.5", 2000),
    ],
)
def test_the_epoch_is_that_of_the_positions_that_are_used(from_text, text, epoch):
    stars = from_text(text)
    assert tuple(stars[0])[1:] == tuple(read_catalogue(stars)[0])[1:] == (1, 2, 3, 0, epoch)


@pytest.mark.filterwarnings("ignore:ERFA")
def test_motions_agree_with_astropy_even_near_the_pole():
    table = Table({"source_id": [1, 2], "ra": [359.999, 40], "dec": [60, 89.999]})
    table["pmra"] = [4.0, -0.8] * u.arcsec / u.yr
    table["pmdec"] = [-5.8, 10.3] * u.arcsec / u.yr
    with pytest.warns(AstropyUserWarning, match="taken to be of 2016"):
        stars = read_catalogue(table)
    moved = motions.at_date(stars, [None, Time("J2026").mjd])
    rates = {"pm_ra_cosdec": table["pmra"].quantity, "pm_dec": table["pmdec"].quantity}
    rates |= {"distance": 2 * u.pc, "radial_velocity": 0 * u.km / u.s}
    start = SkyCoord(table["ra"] * u.deg, table["dec"] * u.deg, obstime=Time("J2016"), **rates)
    end = start.apply_space_motion(Time("J2026"))
    assert end.separation(SkyCoord(moved["ra"], moved["dec"], unit="deg")).max() < 1 * u.mas
    with pytest.warns(AstropyUserWarning, match="no date"):
        assert motions.at_date(stars, [None]) is stars


def test_a_moving_star_is_measured_where_it_is_now(tmp_path):
    wcs = wcs_of((-470, -470))
    places = np.array([(15.2, 14.7), (44.6, 16.1), (30.3, 45.4)])
    y, x = np.indices((60, 60))
    light = sum(1e5 * truth(x - a, y - b) for a, b in places)
    header = wcs.to_header()
    header.update({"DATE-OBS": "2026-01-01T00:00:00", "EXPTIME": 1})
    fits.writeto(tmp_path / "a.fits", np.random.default_rng(0).poisson(light + 50.0) * 1.0, header)
    ra, dec = wcs.pixel_to_world_values(*places.T)
    pmdec = np.array([100.0, 0, 0])
    stars = Table({"ra": ra, "dec": dec - 10 * pmdec / 3.6e6, "pmra": 0 * ra, "pmdec": pmdec})
    stars["ref_epoch"] = 2016.0
    options = {"catalogue": stars, "forced": True, "progress_bar": False}
    curves = measure(tmp_path / "a.fits", image_model(table()), **options).lightcurves
    # The star has moved 2.8 pixels, and the noise is 0.3%.
    assert np.allclose(curves["flux"], 1e5, rtol=0.02)
