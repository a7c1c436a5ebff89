"""From FITS frames to an ePSF and light curves.

`build`, `measure` and `completeness` are the commands of the same names, such as ``epsf build``.
The rest are their steps, in this order::

    frame = read_frame("night/001.fits")
    frame = calibrate(frame, **make_masters(bias=..., dark=..., flat=...))
    frame = subtract_background(frame)
    sources = detect_stars(frame)
    links = link_frames([frame, ...])
    stars = cut_out_stars([frame, ...], select_stars(links))  # for EPSFBuilder

Calibration, star patterns and the report need ``pip install epsf-net[frames]``.
"""

from epsf_net.frames._build import FrameBuild, build
from epsf_net.frames._completeness import completeness
from epsf_net.frames._curves.photometry import Photometry
from epsf_net.frames._epsf.cutouts import cut_out_stars
from epsf_net.frames._epsf.cuts import select_stars
from epsf_net.frames._io.catalogue import read_catalogue
from epsf_net.frames._io.frame import Frame
from epsf_net.frames._io.reading import read_frame, read_frames
from epsf_net.frames._link.links import Links
from epsf_net.frames._link.matching import link_frames
from epsf_net.frames._measure import measure
from epsf_net.frames._prepare.astrometry import solve_wcs
from epsf_net.frames._prepare.background import subtract_background
from epsf_net.frames._prepare.calibration import calibrate, make_masters
from epsf_net.frames._prepare.detection import detect_stars

__all__ = [
    "Frame",
    "FrameBuild",
    "Links",
    "Photometry",
    "build",
    "calibrate",
    "completeness",
    "cut_out_stars",
    "detect_stars",
    "link_frames",
    "make_masters",
    "measure",
    "read_catalogue",
    "read_frame",
    "read_frames",
    "select_stars",
    "solve_wcs",
    "subtract_background",
]
