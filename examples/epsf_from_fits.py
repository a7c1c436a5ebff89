"""The steps of `epsf build`, one by one, with a builder of your own choice.

python examples/epsf_from_fits.py epsf.fits frames/*.fits
"""

import sys

import epsf_net
from epsf_net import frames

if len(sys.argv) < 3:
    sys.exit(__doc__)
output, *files = sys.argv[1:]

night = [frames.subtract_background(frames.read_frame(path)) for path in files]
links = frames.select_stars(frames.link_frames(night))
stars = frames.cut_out_stars(night, links)

result = epsf_net.EPSFBuilder(oversampling=4)(stars)
epsf_net.write(result, output)
print(epsf_net.validate(result.epsf, stars))
