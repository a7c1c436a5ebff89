"""From FITS frames to an ePSF and light curves.

`build` and `measure` are the commands ``epsf build`` and ``epsf measure``. The rest are their
steps, in this order::

    frame = read_frame("night/001.fits")
    frame = calibrate(frame, **make_masters(bias=..., dark=..., flat=...))
    frame = subtract_background(frame)
    sources = detect_stars(frame)
    links = link_frames([frame, ...])
    stars = cut_out_stars([frame, ...], select_stars(links))  # for EPSFBuilder

Calibration, star patterns and the report need ``pip install epsf-net[frames]``.
"""

from ._astrometry import solve_wcs
from ._background import subtract_background
from ._building import FrameBuild, build
from ._calibration import calibrate, make_masters
from ._catalogue import read_catalogue
from ._cutouts import cut_out_stars
from ._cuts import select_stars
from ._detection import detect_stars
from ._frame import Frame
from ._linking import Links, link_frames
from ._measuring import measure
from ._photometry import Photometry
from ._reading import read_frame

__all__ = [
    "Frame",
    "FrameBuild",
    "Links",
    "Photometry",
    "build",
    "calibrate",
    "cut_out_stars",
    "detect_stars",
    "link_frames",
    "make_masters",
    "measure",
    "read_catalogue",
    "read_frame",
    "select_stars",
    "solve_wcs",
    "subtract_background",
]

for _name in __all__:
    globals()[_name].__module__ = __name__
