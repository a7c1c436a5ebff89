"""ePSF files: our own, and other programs'."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from photutils.psf import GriddedPSFModel

import epsf_net
from epsf_net import read, write
from epsf_net._models import profile
from simulated import PHOTUTILS, build, image_model, linked, single, table

HST = Path(__file__).parents[3] / "shared" / "data" / "hst"
DX, DY = np.random.default_rng(0).uniform(-3, 3, (2, 50))
needs_reader = pytest.mark.skipif(not hasattr(GriddedPSFModel, "read"), reason="photutils is older")

MODELS = {
    "image": lambda: image_model(table((37, 29), (4, 3)), (4, 3), flux=3.0),
    "joint": lambda: build(single(30)).epsf,
    "varying": lambda: build(linked(20, 3), field_degree=1, flux_degree=1, frame_modes=1).epsf,
    "rbf": lambda: epsf_net.RBFInterpolatorImagePSF(
        table(), oversampling=4, kernel="gaussian", epsilon=0.9, smoothing=1e-6, origin=(17, 18.5)
    ),
    "rect": lambda: epsf_net.RectBivariateSplineImagePSF(table(), oversampling=4, k=5),
    "smooth": lambda: epsf_net.SmoothBivariateSplineImagePSF(
        table(), oversampling=4, smoothing=1e-4
    ),
    "grid": lambda: build(single(30), field_degree=1).epsf.to_grid(),
}


def values(model, x=300.0, y=700.0):
    return model.evaluate(x + DX, y + DY, 5e4, x, y)


@pytest.mark.parametrize("kind", MODELS)
def test_our_format_restores_a_model_exactly(tmp_path, kind):
    model = MODELS[kind]()
    model.meta["note"], model.x_0.fixed = "Hα", True
    write(model, tmp_path / "e.fits")
    again = read(tmp_path / "e.fits")
    assert type(again) is type(model)
    assert np.array_equal(values(again), values(model))
    assert (again.meta["note"], again.x_0.fixed, again.flux) == ("Hα", True, model.flux)
    assert np.array_equal(fits.getdata(tmp_path / "e.fits"), model.data)


def test_photutils_can_use_the_primary_array(tmp_path):
    result = build(single())
    write(result, tmp_path / "e.fits")
    data, header = fits.getdata(tmp_path / "e.fits", header=True)
    plain = image_model(data, header["OVERSAMP"])
    assert np.abs(values(plain) - values(result.epsf)).max() < 1e-3 * values(plain).max()
    assert (header["METHOD"], header["FLUXERR"]) == ("joint", pytest.approx(result.flux_error))


@pytest.mark.parametrize("format", ["stdpsf", "grid"])
@pytest.mark.parametrize("reader", [read, pytest.param(None, marks=needs_reader)])
def test_a_field_is_exported(tmp_path, format, reader):
    if reader is None and format == "grid" and PHOTUTILS < (3, 0):
        pytest.skip("this photutils takes a WebbPSF grid's (y, x) for (x, y)")
    model = build(single(80), field_degree=1).epsf
    model._solution[3][1:] = 0.1 * np.array([np.roll(model._solution[3][0], 2, k) for k in (0, 1)])
    write(model, tmp_path / "e.fits", format=format)
    grid = (reader or GriddedPSFModel.read)(str(tmp_path / "e.fits"))
    for place in [(300.0, 700.0), (800.0, 200.0)]:
        # A cubic spline at 4 points per pixel is this near the quintic.
        assert (
            np.abs(values(grid, *place) - values(model, *place)).max() < 1e-3 * values(model).max()
        )
    assert np.abs(values(grid, 800.0, 200.0) - values(model)).max() > 0.02 * values(model).max()


@pytest.mark.parametrize("format", ["stdpsf", "grid"])
def test_one_epsf_is_exported(tmp_path, format):
    model = image_model(table())
    write(model, tmp_path / "e.fits", format=format)
    assert np.allclose(values(read(tmp_path / "e.fits")), values(model), atol=0.01)


@pytest.mark.skipif(not HST.exists(), reason="Anderson's library is not at hand")
@pytest.mark.parametrize(
    ("name", "detector", "place", "plane"),
    [
        ("IR_F110W", None, (506, 506), 4),
        ("UV_F606W", 1, (681, 681), 8),
        ("UV_F606W", 2, (681, 681), 36),
    ],
)
def test_andersons_library_is_read(name, detector, place, plane):
    path = HST / f"PSFSTD_WFC3{name}.fits"
    model = read(path, detector_id=detector)
    with pytest.warns() if detector else np.errstate():
        expected = fits.getdata(path, ignore_missing_end=True)[plane, 50, 46:55:4]
    assert np.allclose(profile.at(model, [-1, 0, 1], 0, place), expected, rtol=2e-3)


def test_the_mark_of_a_detectors_edge_is_no_light(tmp_path):
    write(image_model(table()), tmp_path / "plain.fits", format="stdpsf")
    cube, header = fits.getdata(tmp_path / "plain.fits", header=True)
    cube[:, 0, :] = cube[:, :, -1] = -0.1
    fits.writeto(tmp_path / "marked.fits", cube, header)
    assert np.array_equal(read(tmp_path / "marked.fits").data, read(tmp_path / "plain.fits").data)


def test_a_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "e.fits"
    path.write_text("mine")
    with pytest.raises(FileExistsError):
        write(image_model(table()), path)
    assert path.read_text() == "mine"
    write(image_model(table()), path, overwrite=True)
    assert [*tmp_path.iterdir()] == [path]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda b: b[: len(b) // 2], "cut short"),
        (lambda b: b"x,y\n1,2\n", "not a FITS file"),
        (lambda b: b[:9000] + b"\1" + b[9001:], "changed or damaged"),
        (
            lambda b: b.replace(
                b"EPSFVERS=                    1", b"EPSFVERS=                    9"
            ),
            "later",
        ),
        (lambda b: b.replace(b"EPSFVERS", b"SOMEELSE"), "not in epsf-net's format"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, spoil, cause):
    path = tmp_path / "bad.fits"
    write(image_model(table()), path)
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(ValueError, match=f"bad.fits.*{cause}"):
        read(path)
