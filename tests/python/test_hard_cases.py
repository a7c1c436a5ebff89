"""What builders' users run into. Each gives a good ePSF, or says what is wrong, in every method."""

import copy
import re
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import InverseVariance, NDData, StdDevUncertainty, VarianceUncertainty
from astropy.table import Table
from photutils.psf import EPSFStar, EPSFStars, LinkedEPSFStar, extract_stars

from simulated import PHOTUTILS, build, error, linked, picture, single, view, wcs_of

METHODS = ["joint", "paper", "photutils"]
pytestmark = pytest.mark.parametrize("method", METHODS)
# As a fraction of the peak. On 60 clean stars the methods are within a third of this.
GOOD = 0.03


def outcome(stars, method, **options):
    """The ePSF's error, or None if there is none, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            miss = error(build(stars, method=method, **options).epsf)
        except ValueError as refusal:
            return None, str(refusal)
    return miss, " ".join(str(warning.message) for warning in caught)


def changed(stars, change, every=1):
    """Copies of the stars, after `change(data, weights, center)` has altered those in place."""
    views = []
    for number, star in enumerate(stars):
        parts = [np.array(star.data), np.array(star.weights), np.array(star.cutout_center)]
        if number % every == 0:
            change(*parts)
        views.append(copy.copy(star))
        vars(views[-1]).update(_data=parts[0], weights=parts[1], _cutout_center=parts[2])
    return EPSFStars(views)


def setting(part, where, value):
    return lambda *parts: parts[part].__setitem__(where, value)


def at_one_phase():
    rng = np.random.default_rng(0)
    return EPSFStars([view(np.array([50.2, 50.1]), 5e4, rng) for _ in range(60)])


def a_pixel_off(data, weights, center):
    center += np.random.default_rng(int(abs(data[0, 0]) * 1e6)).uniform(-1, 1, 2)


def at_the_edge():
    rng, views = np.random.default_rng(0), single().all_stars
    for star in views[::3]:
        cut = rng.integers(2, 5)
        star.weights[:, :cut] = 0
    return EPSFStars(views)


def off_center():
    views = []
    for k, star in enumerate(single(shape=(13, 13))):
        left = 4 * (k % 2)
        center = star.cutout_center - (left, 2)
        views.append(EPSFStar(star.data[2:11, left : left + 9], cutout_center=center))
    return EPSFStars(views)


def of_frames(wcss, scales=(1, 1, 1, 1), keep=1.0):
    rng, stars = np.random.default_rng(0), []
    for place, flux in zip(rng.uniform(50, 950, (40, 2)), rng.uniform(2e4, 1e5, 40)):
        sky = wcss[0].pixel_to_world_values(*place)
        views = [
            view(np.array(wcs.world_to_pixel_values(*sky)), scale * flux, rng, wcs=wcs)
            for k, (wcs, scale) in enumerate(zip(wcss, scales))
            if k == 0 or rng.random() < keep
        ]
        stars.append(LinkedEPSFStar(views))
    return EPSFStars(stars)


def pointings(center=(359.999, -50), flips=False):
    wcss = [wcs_of((0.3 * k, 0.45 * k), angle=1.3 * k) for k in range(4)]
    for k, wcs in enumerate(wcss):
        wcs.wcs.crval, wcs.wcs.cd = center, wcs.wcs.cd * [(-1) ** (k * flips), 1]
    return wcss


WORKABLE = {
    "very many iterations": (single, {"maxiters": 10**6}),
    "NaN in the core": (lambda: changed(single(), setting(0, (4, 4), np.nan), 3), {}),
    "infinity in the core": (lambda: changed(single(), setting(0, (4, 3), np.inf), 3), {}),
    "a masked core": (lambda: changed(single(), setting(1, np.s_[4, 3:6], 0), 4), {}),
    "some without weights": (lambda: changed(single(), setting(1, ..., 0), 6), {}),
    "some with two pixels": (
        lambda: changed(single(), setting(1, np.arange(81).reshape(9, 9) // 2 != 20, 0), 6),
        {},
    ),
    "some empty": (lambda: changed(single(), setting(0, ..., 0), 6), {}),
    "some negative": (lambda: changed(single(), lambda data, *_: data.__imul__(-1), 6), {}),
    "at the frame's edge": (at_the_edge, {}),
    "off their cutouts' centres": (off_center, {}),
    "even cutouts": (lambda: single(shape=(10, 10)), {}),
    "rectangular cutouts": (lambda: single(shape=(8, 13)), {}),
    "missing from some frames": (lambda: of_frames(pointings(), keep=0.6), {}),
    "turned and flipped": (lambda: of_frames(pointings(flips=True)), {}),
    "across RA 0": (lambda: of_frames(pointings((0, 0))), {}),
    "at the pole": (lambda: of_frames(pointings((10, 90))), {}),
}
DOUBTFUL = {
    "one star": (lambda: single(1), {}, "few"),
    "four stars": (lambda: single(4), {}, "few"),
    "one star many times": (lambda: EPSFStars([*single(1)] * 60), {}, "phases"),
    "one pixel phase": (at_one_phase, {}, "phases"),
    "oversampling too high": (lambda: single(20), {"oversampling": 16}, "oversampling"),
    "a loop that is forced on": (single, {"maxiters": 100, "center_accuracy": 1e-12}, "settle"),
    "first guesses a pixel off": (lambda: changed(single(), a_pixel_off), {}, "first"),
    "unequal exposures": (lambda: of_frames(pointings(), (1, 2, 0.3, 5)), {}, "brighter in some"),
    "every core masked": (lambda: changed(single(), setting(1, np.s_[3:6, 3:6], 0)), {}, "mask"),
    "every middle pixel NaN": (lambda: changed(single(), setting(0, (4, 4), np.nan)), {}, "mask"),
}
HOPELESS = {
    "no weights": (setting(1, ..., 0), "weights"),
    "all NaN": (setting(0, ..., np.nan), "mask"),
    "two pixels each": (setting(1, np.arange(81).reshape(9, 9) // 2 != 20, 0), "mask"),
    "empty": (setting(0, ..., 0), "holds? (a )?star"),
    "negative": (lambda data, *_: data.__imul__(-1), "holds? (a )?star"),
}


@pytest.mark.parametrize("case", WORKABLE)
def test_a_good_epsf_is_built(method, case):
    stars, options = WORKABLE[case]
    miss, said = outcome(stars(), method, **options)
    assert miss is not None, said
    assert miss < GOOD, said


@pytest.mark.parametrize("case", DOUBTFUL)
def test_the_epsf_is_good_or_the_cause_is_named(method, case):
    stars, options, cause = DOUBTFUL[case]
    miss, said = outcome(stars(), method, **options)
    assert (miss is not None and miss < GOOD) or re.search(cause, said), (miss, said[-400:])


@pytest.mark.parametrize("case", HOPELESS)
def test_hopeless_stars_are_refused_with_the_cause(method, case):
    change, cause = HOPELESS[case]
    miss, said = outcome(changed(single(20), change), method)
    assert miss is None, said[-400:]
    assert re.search(cause, said), said


def test_holes_with_negative_fluxes_are_refused(method):
    holes = EPSFStars([EPSFStar(-star.data, cutout_center=star.cutout_center) for star in single()])
    miss, said = outcome(holes, method)
    assert (miss, "holds a star" in said) == (None, True)


def read_only(array):
    array.flags.writeable = False
    return array


KINDS = {
    "integer": lambda a: a.astype("i4"),
    "big-endian": lambda a: a.astype(">f8"),
    "float32": lambda a: a.astype("f4"),
    "strided": lambda a: np.repeat(a.T, 2, axis=0)[::2].T,
    "read-only": read_only,
    "masked": np.ma.masked_array,
    "Quantity": lambda a: a * u.electron,
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_kind_of_array_changes_no_bit(method, kind):
    def stars(convert):
        views = [EPSFStar(np.rint(s.data), cutout_center=s.cutout_center) for s in single()]
        for star in views:
            vars(star)["_data"] = convert(star.data)
        return EPSFStars(views)

    expected = build(stars(np.array), method=method).epsf.data
    assert np.array_equal(build(stars(KINDS[kind]), method=method).epsf.data, expected)


@pytest.mark.parametrize("kind", [StdDevUncertainty, VarianceUncertainty, InverseVariance])
def test_any_uncertainty_will_do(method, kind):
    rng = np.random.default_rng(0)
    places = 10 + 15 * np.indices((8, 8)).reshape(2, -1).T + rng.random((64, 2))
    image = picture(places, rng.uniform(2e4, 1e5, 64), (130, 130))
    sigma = np.sqrt(image + 100)
    frame = NDData(
        rng.normal(image, sigma), StdDevUncertainty(sigma).represent_as(kind), unit="adu"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if PHOTUTILS < (3, 0) else "error")
        stars = extract_stars(frame, Table(places, names=("x", "y")), size=9)
    assert outcome(stars, method)[0] < GOOD


@pytest.mark.parametrize("unit", [1e-24, 1e7])
@pytest.mark.parametrize("weighted", [True, False])
def test_the_units_do_not_matter(method, unit, weighted):
    def stars(scale):
        return EPSFStars(
            [
                EPSFStar(
                    scale * s.data,
                    weights=s.weights / scale if weighted else None,
                    cutout_center=s.cutout_center,
                )
                for s in single()
            ]
        )

    plain, scaled = (build(stars(scale), method=method) for scale in (1, unit))
    assert np.allclose(scaled.epsf.data, plain.epsf.data, rtol=0, atol=1e-6)
    assert scaled.fitted_stars[0].flux == pytest.approx(
        unit * plain.fitted_stars[0].flux, rel=1e-5, abs=0
    )


@pytest.mark.parametrize("sample", [lambda: single(4100, shape=(7, 7)), linked])
def test_the_order_of_the_stars_does_not_matter(method, sample):
    members = [*sample()]
    shuffled = [members[k] for k in np.random.default_rng(0).permutation(len(members))]
    first, second = (
        build(EPSFStars(stars), method=method).epsf.data for stars in (members, shuffled)
    )
    assert np.allclose(first, second, rtol=0, atol=1e-6)


def test_a_users_function_that_fails_is_named(method):
    def failing(*_, **__):
        raise ZeroDivisionError("mine")

    def lost(model, *_, **__):
        fitted = model.copy()
        fitted.flux = np.nan
        return fitted

    for name, silent in [("recentering_func", lambda *_, **__: (np.nan, np.nan)), ("fitter", lost)]:
        # The joint solve calls neither, and refuses them.
        with pytest.raises(ValueError if method == "joint" else ZeroDivisionError):
            build(single(20), method=method, **{name: failing})
        with pytest.raises(ValueError, match=f"{name}|NaN"):
            build(single(20), method=method, **{name: silent})
