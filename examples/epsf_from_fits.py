"""Build an ePSF from FITS frames of one field, and save it as a FITS image.

    python examples/epsf_from_fits.py frames/*.fits -o epsf.fits

Several frames need a celestial WCS each. Their stars are linked.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.stats import mad_std
from astropy.table import Table
from astropy.wcs import WCS, FITSFixedWarning
from photutils.detection import find_peaks
from photutils.psf import extract_stars
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from epsf_net import EPSFBuilder


def read(path: str) -> Any:
    """A file's first image, less its sky."""
    with fits.open(path) as hdus, warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)
        images = [hdu for hdu in hdus if hdu.is_image and len(hdu.shape) == 2]
        if not images:
            raise OSError("it has no two-dimensional image")
        data, wcs = images[0].data.astype(float), WCS(images[0].header, hdus)
    is_bad = ~np.isfinite(data)
    data[is_bad] = np.median(data[~is_bad])
    return NDData(data - median_filter(data, 15), mask=is_bad, wcs=wcs)


def find_stars(frame: Any, size: int) -> Any:
    """(x, y) of bright peaks away from the edges, less the top 3%, which may be saturated."""
    threshold = 15 * mad_std(frame.data[frame.data != 0])
    peaks = find_peaks(frame.data, threshold, box_size=size, border_width=size)
    if peaks is None:
        return np.empty((0, 2))
    peaks = peaks[peaks["peak_value"] <= np.quantile(peaks["peak_value"], 0.97)]
    return np.column_stack([peaks["x_peak"], peaks["y_peak"]])


def catalogue(frames: list[Any], size: int) -> Any:
    """The stars that are found in every frame, which leaves out cosmic rays."""
    found = [find_stars(frame, size) for frame in frames]
    if len(frames) == 1:
        return Table(found[0], names=("x", "y"))
    sky = frames[0].wcs.pixel_to_world(*found[0].T)
    for frame, positions in zip(frames[1:], found[1:]):
        distance, _ = KDTree(positions).query(np.column_stack(frame.wcs.world_to_pixel(sky)))
        sky = sky[distance < 1.5]
    return Table({"skycoord": sky})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", help="FITS frames")
    parser.add_argument("-o", "--output", default="epsf.fits", help="a new file for the ePSF")
    parser.add_argument("--size", type=int, default=9, help="the odd size of a star's cutout")
    args = parser.parse_args()
    if args.size < 5 or args.size % 2 == 0:
        parser.error("--size must be odd, and at least 5")
    if Path(args.output).exists():
        parser.error(f"{args.output} already exists; name a new file with -o")

    frames = []
    for path in args.files:
        try:
            frames.append(read(path))
        except OSError as error:
            parser.error(f"cannot read {path}: {error}")
        if len(args.files) > 1 and not frames[-1].wcs.has_celestial:
            parser.error(f"{path} has no celestial WCS, so its stars cannot be matched")
    stars = catalogue(frames, args.size)
    if len(stars) == 0:
        parser.error("no bright star is in every frame")

    result = EPSFBuilder(oversampling=4)(extract_stars(frames, stars, size=args.size))

    try:
        fits.writeto(args.output, result.epsf.data, fits.Header({"OVERSAMP": 4}))
    except OSError as error:
        parser.error(f"cannot write {args.output}: {error}")
    print(
        f"Saved {args.output}: {len(stars)} stars in {len(frames)} frames, "
        f"{result.n_excluded_stars} views left out, {result.iterations} steps."
    )
    print(*result.notes, sep="\n")


if __name__ == "__main__":
    main()
