"""photutils' linked star, with the paper's changes."""

from __future__ import annotations

import photutils.psf

from epsf_net._base import photutils_versions


class LinkedEPSFStar(photutils.psf.LinkedEPSFStar):  # type: ignore[misc]
    """The views of one star in several dithered frames.

    Making one changes none of its views. `EPSFBuilder` gives them one flux and one place on the sky
    as it works, and treats photutils' own ``LinkedEPSFStar`` in the same way.

    Parameters
    ----------
    stars_list : list of photutils.psf.EPSFStar
        The views. Each needs a ``wcs_large``.
    """

    def constrain_fluxes(self) -> None:
        """Give the views their mean flux, in place. Excluded views are left out."""
        views = [view for view in self.all_stars if not photutils_versions.is_excluded(view)]
        total = sum(view.flux for view in views)
        for view in views:
            photutils_versions.set_flux(view, total / len(views))
