"""Seeded random calls, through the public functions and straight at the C interface.

    python tests/python/fuzzing.py FIRST_SEED COUNT

A call may give a result or a clear error. Anything else ends the run, after its seed is printed.
"""

import ctypes
import faulthandler
import sys
import warnings
from collections import Counter

import numpy as np
from photutils.psf import EPSFStar, EPSFStars, LinkedEPSFStar

import epsf_net
from epsf_net import synthetic
from epsf_net._native import library
from epsf_net._native.records import BadCallError
from simulated import image_model, picture, table, truth, wcs_of

WILD = [0, -1, 1, 2, 1e-300, 1e-19, 1e12, 1e300, -1e300, np.nan, np.inf, -np.inf]
WORDS = [*map(str, WILD), "", "3", "-7", "2147483647", "99999999999", "True", "x", "1 2 3"]
WCSS = [wcs_of((0.3 * k, 0.4 * k), k) for k in range(3)]
SECONDS = 120


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.wildness = self.pick(0, 0.02, 0.1, 0.4)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def number(self, usual):
        return self.pick(*WILD) if self.rng.random() < self.wildness / 3 else usual

    def spoiled(self, array):
        array = np.array(array, float)
        if self.rng.random() < self.wildness:
            array[self.rng.random(array.shape) < self.pick(0.02, 0.5, 1)] = self.pick(*WILD)
        return array

    def options(self, **choices):
        return {k: self.pick(*v) for k, v in choices.items() if self.rng.random() < 0.25}

    def stars(self):
        shape, sigma = self.rng.integers(3, 10, 2), self.pick(0.3, 0.6, 0.6, 1.5)
        (y, x), members, unit = np.indices(shape), [], self.pick(1, 1, 1e-19, 1e12)
        frames = self.pick(1, 1, 2, 3)
        for _ in range(self.pick(1, 2, 4, 7, 12)):
            views, origin = [], self.rng.integers(0, 500, 2)
            for wcs in WCSS[:frames]:
                center = (shape[::-1] - 1) / 2 + self.rng.uniform(-0.5, 0.5, 2)
                data = unit * self.rng.normal(1e4 * truth(x - center[0], y - center[1], sigma), 5)
                star = EPSFStar(data, cutout_center=center, origin=origin, wcs_large=wcs)
                vars(star).update(_data=self.spoiled(data), _cutout_center=self.spoiled(center))
                star.weights, star.flux = self.spoiled(1 + 0 * data), self.number(1e4 * unit)
                views.append(star)
            members.append(LinkedEPSFStar(views) if frames > 1 else views[0])
        return EPSFStars(members)

    def model(self):
        steps = self.rng.integers(1, 4, 2)
        values = self.spoiled(table(self.rng.integers(4, 16, 2), steps, sigma=self.pick(0.4, 1)))
        kind, options = self.pick(
            (image_model, {}),
            (epsf_net.RectBivariateSplineImagePSF, self.options(k=[1, 2, 5])),
            (
                epsf_net.RBFInterpolatorImagePSF,
                self.options(neighbors=[4, 20], degree=[0, 3], smoothing=[1]),
            ),
        )
        return kind(values, oversampling=steps, **options)


def build(dice):
    method = dice.pick("joint", "paper", "paper", "photutils", "photutils")
    options = dice.options(shape=[5, 16, (9, 31)], norm_radius=[0.1, 2], constrain_fluxes=[False])
    if method == "joint":
        terms = ["field_degree", "flux_degree", "frame_modes", "distortion_degree"]
        options |= dice.options(**dict.fromkeys(terms, ("auto", "auto", 1, 2)))
    else:
        options |= dice.options(
            gridpoint_estimation=["polyfit", "median", "mean", "weighted_mean"],
            smoothing_kernel=[None, "quartic", dice.spoiled(np.ones((3, 3)))],
            fit_shape=[None, 3, 7],
            recentering_func=["half_pixel", "symmetry"],
            stopping_rule=["pixel_phase"],
        )
    steps = dice.pick(1, 2, 3, (1, 3), "auto")
    builder = epsf_net.EPSFBuilder(
        method=method,
        oversampling=steps,
        maxiters=dice.pick(1, 3),
        progress_bar=False,
        threads=1,
        **options,
    )
    assert np.isfinite(builder(dice.stars()).epsf.data).all()


def fit(dice):
    fitter = dice.pick(None, epsf_net.PriorLogTRFLSQFitter())
    epsf_net.EPSFFitter(fitter=fitter, fit_boxsize=dice.pick(None, 3, 5))(
        dice.model(), dice.stars()
    )


def validate(dice):
    epsf_net.validate(
        dice.model(), dice.stars(), **dice.options(cells=[2, 50], fit_shape=[None, 3])
    )


def photometry(dice):
    shape, count = dice.rng.integers(1, 30, 2), dice.pick(1, 3, 20)
    places = dice.rng.uniform(-2, 30, (count, 2))
    image = dice.rng.normal(picture(places, [1e4] * count, shape), 5)
    options = dice.options(
        error=[dice.spoiled(5 + 0 * image)],
        mask=[dice.rng.random(shape) < 0.5],
        fit_shape=[3, 11],
        local_sky=[(0, 1), (3, 40)],
        forced=[True],
        simultaneous=[False],
        saturation=[1, 2000],
        match_seeing=[True],
    )
    epsf_net.fit_stars(dice.model(), dice.spoiled(image), dice.spoiled(places), **options)


def find(dice):
    shape, count = dice.rng.integers(1, 40, 2), dice.pick(1, 3, 20)
    places = dice.rng.uniform(-2, 40, (count, 2))
    image = dice.rng.normal(picture(places, [1e4] * count, shape), 5)
    options = dice.options(
        error=[dice.spoiled(5 + 0 * image)],
        mask=[dice.rng.random(shape) < 0.5],
        saturation=[1, 2000],
        threshold=[2, 1e9],
    )
    model = dice.model()
    stars = epsf_net.find_stars(model, dice.spoiled(image), **options)
    stars["x_fit"] = dice.spoiled(np.append(stars["x_fit"], 0))[:-1]
    epsf_net.model_image(model, stars, shape)


def evaluate(dice):
    model = (
        dice.model()
        if dice.pick(True, False)
        else synthetic.CircularGaussianEPSF(sigma=dice.number(1))
    )
    model.evaluate(*dice.spoiled(dice.rng.normal(0, 3, (2, 9))), *dice.spoiled(model.parameters))


def plan(dice):
    epsf_net.stars_needed(dice.pick(1, 3, 10**4), dice.pick(1, 6, 10**9), dice.number(0.9))
    epsf_net.smoothing_kernel(dice.pick(1, 4, 5, 9, 10**6 + 1), dice.pick(0, 2, 8, 10**6))


JOBS = [build, build, fit, validate, photometry, photometry, find, evaluate, plan]


class Corrupting:
    """The library, with one argument of some calls made wrong.

    No array is said to be longer than it is, unless by more than any can be: C cannot check that.
    """

    def __init__(self, library, dice):
        self.library, self.dice = library, dice

    def __getattr__(self, name):
        function, dice = getattr(self.library, name), self.dice
        if name in ("epsf_last_error", "epsf_model_free"):
            return function

        def corrupted(*given):
            arguments, at = [*given], dice.rng.integers(len(given))
            kind = library._SIGNATURES[name.removeprefix("epsf_")][at]
            if kind is ctypes.c_char_p and arguments[at] and dice.rng.random() < 0.9:
                lines = arguments[at].decode().split("\n")
                line = dice.rng.integers(len(lines))
                key, *words = lines[line].split()
                if words:
                    words[dice.rng.integers(len(words))] = dice.pick(*WORDS)
                # Very many passes are no error, but would not end.
                is_long = key.endswith(("iterations", "evaluations", "rounds"))
                lines[line] = "" if is_long else " ".join([key, *words])
                arguments[at] = "\n".join(lines).encode()
            elif kind is ctypes.c_int64:
                arguments[at] = dice.pick(0, -1, -(2**31), 2**40, -(2**62))
            elif isinstance(given[at], ctypes.Structure) and dice.pick(True, False):
                field, field_kind = dice.pick(*given[at]._fields_)
                wrong = None if field_kind is ctypes.c_void_p else dice.pick(-1, 0)
                setattr(given[at], field, wrong)
            else:
                arguments[at] = kind()
            return function(*(arguments if dice.rng.random() < 0.6 else given))

        return corrupted


def run(seed):
    """The name of the job, and how it ended."""
    dice, real = Dice(seed), library._library
    job, is_corrupt = dice.pick(*JOBS), seed % 3 == 0
    used = Corrupting(real(), dice) if is_corrupt else real()
    library._library = lambda: used
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            job(dice)
        return job.__name__, "a result"
    except ValueError:
        return job.__name__, "ValueError"
    except TypeError:
        return job.__name__, "TypeError"
    except BadCallError:
        if not is_corrupt:
            raise
        return job.__name__, "BadCallError"
    except (KeyError, IndexError, AssertionError, RuntimeWarning):
        # Python may trip over the answer to a call that it did not make.
        if not is_corrupt:
            raise
        return job.__name__, "a result"
    finally:
        library._library = real


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    tally = Counter()
    for seed in range(first, first + count):
        print(seed, end="\r", file=sys.stderr)
        faulthandler.dump_traceback_later(SECONDS, exit=True)
        tally[run(seed)] += 1
    for (name, ending), number in sorted(tally.items()):
        print(f"{name:12}{ending:12}{number:8}")
