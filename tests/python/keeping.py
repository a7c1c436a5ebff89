"""Write what users store, so that tests can check that every later release opens it.

Run it with a release on PYTHONPATH, under each photutils: keeping.py FOLDER
It uses public names only. Each pickle holds an object, and the `facts` that the release gave of it.
"""

import gzip
import os
import pickle
import shutil
import sys
import warnings
from pathlib import Path

import astropy
import numpy as np
import photutils
from astropy.table import Table

import epsf_net
from epsf_net import frames, synthetic
from simulated import build, image_model, linked, night, table

# A pickle holds objects of photutils and astropy too, which open only under like versions.
LIBRARIES = "photutils-{}.{}-astropy-{}".format(
    *photutils.__version__.split(".")[:2], astropy.__version__.split(".")[0]
)


def facts(thing):
    """Numbers, by name, that only the whole of an object can give."""
    offsets = np.linspace(-1.3, 1.7, 5)
    if isinstance(thing, Table):
        return {name: np.array(thing[name]) for name in thing.colnames}
    if hasattr(thing, "param_names"):
        model = thing.copy()
        model.flux, model.x_0, model.y_0 = 5e4, 300, 700
        return {"values": model(300 + offsets, 700 - offsets)}
    if hasattr(thing, "all_stars"):
        return {"fits": np.array([[s.flux, *s.cutout_center] for s in thing.all_stars])}
    kind = type(thing).__name__
    if kind == "Distortion":
        return {"shifts": np.array(thing(500 * offsets, 100 * offsets))}
    if kind == "Photometry":
        parts = {name: getattr(thing, name) for name in ("lightcurves", "stars", "frames")}
        return named(parts | {"catalogue": thing.catalogues[1]})
    if kind in PARTS:
        return named({name: getattr(thing, name) for name in PARTS[kind].split()})
    return {"": np.array(thing)}


PARTS = {
    "EPSFBuildResults": "epsf fitted_stars iteration_info star_info frame_info distortion method",
    "EPSFBuilder": "method oversampling maxiters",
    "EPSFFitter": "fit_boxsize fitter",
    "PriorLogTRFLSQFitter": "pixel_uncert",
    "Validation": "fit aperture qfit findings",
    "PhaseErrors": "stars flux uniformity",
    "PhaseMap": "values amplitude",
    "Comparison": "table",
    "Frame": "data time exposure gain",
    "Links": "frames stars views",
    "FrameBuild": "epsf result links validation",
}


def named(parts):
    found = {name: facts(part) for name, part in parts.items() if part is not None}
    return {f"{name}.{key}": value for name in found for key, value in found[name].items()}


def examples():
    """One of each kind of model and result. The frames are written in the working folder."""
    stars, values = linked(12, frames=3, shape=(5, 5)), table((11, 11), (2, 2))
    small = {"oversampling": 2, "maxiters": 2}
    varying = build(stars, field_degree=1, frame_modes=1, distortion_degree=2, **small)
    paper = build(stars, method="paper", **small)
    Path("night").mkdir()
    files = night(Path("night"), 3, side=3)[0]
    fixed = dict.fromkeys(["field_degree", "flux_degree", "frame_modes", "distortion_degree"], 0)
    # The name of each pickle is followed by the object in it.
    yield "joint-result", build(stars, **small)
    yield "varying-result", varying
    yield "paper-result", paper
    yield "rect-spline", epsf_net.RectBivariateSplineImagePSF(values, oversampling=2, k=5)
    yield "smooth-spline", epsf_net.SmoothBivariateSplineImagePSF(values, oversampling=2)
    yield "gaussian", synthetic.paper_model("B")
    yield "multi-gaussian", synthetic.MultiGaussianEPSF([(1, 0.5, 0.5), (0.2, 2, 1)])
    yield "builder", epsf_net.EPSFBuilder(oversampling=3, progress_bar=False)
    yield "fitter", epsf_net.EPSFFitter(fitter=epsf_net.PriorLogTRFLSQFitter(pixel_uncert=0.2))
    yield "validation", epsf_net.validate(paper.epsf, stars, cells=2)
    yield "comparison", epsf_net.compare(stars, methods="paper", **small)
    yield "frame", frames.subtract_background(frames.read_frame(files[0]).data[:32, :32])
    yield "frame-build", frames.build(files, oversampling=2, size=7, progress_bar=False, **fixed)
    model = image_model(table())
    yield "photometry", frames.measure(files, model, output="measured", progress_bar=False)
    shutil.rmtree("night")


if __name__ == "__main__":
    folder = Path(sys.argv[1], LIBRARIES)
    folder.mkdir(parents=True)
    os.chdir(folder)
    warnings.simplefilter("ignore")
    for name, example in examples():
        # The object is pickled first, before reading its facts can fill any cache in it.
        stored = pickle.dumps(example), facts(example)
        Path(f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))
