"""What a run says of stars that it cannot use, and the headers of its tables."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning

from epsf_net import frames
from epsf_net.frames._io import tables
from epsf_net.frames._link import crossmatch
from simulated import image_model, picture, table


def one_star(x, y):
    sky = np.random.default_rng(0).normal(0, 5, (40, 40))
    return frames.Frame(data=sky + picture(np.array([[x, y]]), [1e4], sky.shape), gain=1)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyUserWarning")
def test_a_star_outside_the_frames_is_not_counted_as_measured():
    stars = Table({"x": [20.0, 500.0], "y": [20.0, 20.0]})
    model = image_model(table())
    result = frames.measure(one_star(20.0, 20.0), model, catalogue=stars, progress_bar=False)
    assert repr(result).startswith("Measured 1 star in 1 frame: 1 point. No frame covers 1 more")


def test_a_build_with_no_stars_left_gives_advice():
    with pytest.raises(ValueError, match=r"edge \(1\).*smaller `size`.*from other frames"):
        frames.build(one_star(3.0, 20.0), progress_bar=False)


def test_stars_beside_a_detected_one_are_named():
    stars = Table({"id": ["Vega", "Deneb", "Altair"]})
    with pytest.warns(AstropyUserWarning, match=r"companions: Vega, Altair\."):
        crossmatch._warn_of_misses(stars, np.arange(3), np.array([1]), 1.0)


def test_tables_that_share_columns_get_the_headers_that_astropy_gives(tmp_path):
    for number, name in enumerate(["a", "b", "longer"]):
        meta = {"frame": name * 80, "scale": number / 2, "comments": ["One.", "Two."]}
        stars = Table({"star": [name], "ra": [1.5]}, units={"ra": "deg"}, meta=meta)
        tables.write(stars, tmp_path / "a.fits")
        expected = fits.table_to_hdu(stars).header
        assert fits.getheader(tmp_path / "a.fits", 1).tostring() == expected.tostring()


def test_a_warning_of_several_frames_is_given_once_with_their_count(tmp_path):
    pixels = one_star(20.0, 20.0).data
    for name in "abc":
        hdus = [fits.PrimaryHDU(pixels), fits.ImageHDU(pixels, name="OTHER")]
        fits.HDUList(hdus[: 1 if name == "b" else 2]).writeto(tmp_path / f"{name}.fits")
    with pytest.warns(AstropyUserWarning) as caught:
        frames.measure(tmp_path, image_model(table()), progress_bar=False)
    (text,) = [str(each.message) for each in caught if "2 images" in str(each.message)]
    assert "a.fits" in text
    assert "holds for 2 of 3 frames" in text
