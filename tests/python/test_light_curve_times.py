"""BJD and airmass, beside astropy's. Nothing is downloaded."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers
from click.testing import CliRunner

from epsf_net import frames, write
from epsf_net._cli import main
from simulated import image_model, night, table

EPSF = image_model(table((97, 97), (8, 8)), 8)
SITE = EarthLocation(lat=-30.2, lon=-70.7, height=2000)
# The simulated frames' WCS is within 0.1° of this.
FIELD = SkyCoord(0, -50, unit="deg")
# The field rises from 31° to 68°. astropy's own tables of the Earth's rotation cover the date.
STARTS = 57250.1 + 0.08 * np.arange(3)
MIDDLES = STARTS + 0.0005
# A Julian date in double precision has steps of 0.04 ms, and the site's height adds 0.1 ms.
MILLISECOND = 1e-3 / 86400


def observed(folder, with_wcs=True, **cards):
    files = night(folder, len(STARTS), with_wcs=with_wcs, side=3)[0]
    for path, start in zip(files, STARTS):
        with fits.open(path, "update") as hdus:
            hdus[0].header.update({"MJD-OBS": start, **cards})
    return files


def measure(files, **options):
    return frames.measure(files, EPSF, deep=False, progress_bar=False, **options)


def by_astropy(mjd, direction, scale="utc", site=SITE):
    """The BJD, and the secant of the zenith angle."""
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        time = Time(np.asarray(mjd), format="mjd", scale=scale, location=site)
        time.delta_ut1_utc = 0
        bjd = (time.tdb + time.light_travel_time(direction)).jd
        with iers.earth_orientation_table.set(iers.IERS_B.open()):
            return bjd, direction.transform_to(AltAz(obstime=time, location=SITE)).secz.value


def assert_as_astropy(rows, direction, scale="utc"):
    bjd, secant = by_astropy(rows["time"], direction, scale)
    assert np.allclose(rows["bjd_tdb"], bjd, rtol=0, atol=MILLISECOND)
    # Up to an airmass of 2, the air's curve and refraction take off under 0.5%.
    assert secant.max() < 2.1
    assert np.allclose(rows["airmass"], secant, rtol=0.005)


@pytest.mark.parametrize(
    ("cards", "scale"),
    [
        ({"SITELAT": "-30:12:00", "SITELONG": "-70 42 00"}, "utc"),
        ({"LATITUDE": -30.2, "LONGITUD": 70.7}, "utc"),
        ({"OBSGEO-B": -30.2, "OBSGEO-L": 289.3, "TIMESYS": "TAI"}, "tai"),
        ({f"OBSGEO-{axis}": x.value for axis, x in zip("XYZ", SITE.geocentric)}, "utc"),
    ],
    ids=["sexagesimal", "counted west", "TAI", "geocentric"],
)
def test_each_star_has_its_bjd_and_airmass_from_the_headers(tmp_path, cards, scale):
    files = observed(tmp_path, **cards)
    for path, secant in zip(files, by_astropy(MIDDLES, FIELD)[1]):
        fits.setval(path, "AIRMASS", value=round(secant, 1))
    curves = measure(files).lightcurves
    assert_as_astropy(curves, SkyCoord(curves["ra"], curves["dec"]), scale)


def test_a_site_and_a_pointing_overrule_the_headers(tmp_path):
    files = observed(tmp_path, with_wcs=False, SITELAT=50, SITELONG=10, RA=120.0, DEC=20.0)
    write(EPSF, tmp_path / "model")
    options = ["--site", "-30.2", "-70.7", "--pointing", "00:00:00", "-50:00:00"]
    arguments = [*files, "--epsf", tmp_path / "model", "-o", tmp_path / "out", *options]
    assert CliRunner().invoke(main, ["measure", *map(str, arguments)]).exit_code == 0
    for name in ("lightcurves", "scales"):
        assert_as_astropy(Table.read(tmp_path / "out" / f"{name}.fits"), FIELD)
    assert_as_astropy(measure(files, site=SITE, pointing=FIELD).lightcurves, FIELD)


def test_a_pointing_of_another_equinox_is_precessed(tmp_path):
    of_date = FIELD.transform_to(SkyCoord(0, 0, unit="deg", frame="fk5", equinox="J2015.6"))
    cards = {"RA": of_date.ra.deg, "DEC": of_date.dec.deg, "EQUINOX": 2015.6}
    result = measure(observed(tmp_path, with_wcs=False, **cards), site=(-30.2, -70.7))
    assert_as_astropy(result.lightcurves, FIELD)


def test_with_no_site_bjd_is_for_the_earths_centre(tmp_path):
    result = measure(observed(tmp_path))
    curves = result.lightcurves
    centre = EarthLocation(0 * u.m, 0 * u.m, 0 * u.m)
    bjd = by_astropy(curves["time"], SkyCoord(curves["ra"], curves["dec"]), site=centre)[0]
    assert np.allclose(curves["bjd_tdb"], bjd, rtol=0, atol=MILLISECOND)
    assert np.isnan(curves["airmass"]).all()
    assert any("The site is not known" in note for note in result.frames.meta["notes"])


def test_with_no_direction_there_is_no_bjd(tmp_path):
    result = measure(observed(tmp_path, with_wcs=False), site=SITE)
    assert np.isnan(result.lightcurves["bjd_tdb"]).all()
    assert any("give `pointing`" in note for note in result.frames.meta["notes"])


def test_a_site_that_cannot_see_the_field_is_not_used(tmp_path):
    result = measure(observed(tmp_path, SITELAT=60.0, SITELONG=10.0))
    assert np.isnan(result.lightcurves["airmass"]).all()
    assert any("site is not used" in note for note in result.frames.meta["notes"])


@pytest.mark.parametrize(
    "options", [{"site": (100, 0)}, {"site": "La Silla"}, {"pointing": (10, "north")}]
)
def test_a_wrong_site_or_pointing_is_refused(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        measure(["unread.fits"], **options)
