"""The gain, from how the noise in stars' pixels grows with their light.

No ePSF is needed. A star is fitted with Gauss-Hermite functions. Those up to order 2 are its own,
and take its flux, centre, width and elongation. The higher ones are shared by a frame's stars, and
take the shape that they have in common. In a pixel with light P, what is left has the variance

    V = s σ² + P / gain + a P² + b P P_peak,

where σ is the sky's noise. Photon noise grows as a star's flux, and any misfit as its square, which
tells them apart. The sky's level plays no part, so neither does a bias or a subtracted sky.
The four factors are fitted by restricted maximum likelihood.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from numpy.polynomial.hermite import hermvander
from scipy.optimize import nnls
from scipy.spatial import KDTree
from scipy.special import chdtri

from epsf_net._base.types import Array, Integers
from epsf_net.frames._io.frame import Frame, pixels_to_fit

_FWHM_PER_SIGMA = 2.3548
# A stamp reaches this many FWHM from its star, where a Gaussian has 1% of its peak.
_REACH_FWHMS = 1.25
# A stamp has from 5 to 9 pixels on a side. Of a wider star, it skips some.
_LEAST_HALF_SIDE = 2
_MOST_HALF_SIDE = 4
# A star with a lower signal-to-noise ratio has little photon noise beside the sky's.
_LEAST_SNR = 15
# This many stars of one frame fix their shared shape well.
_MOST_STARS_PER_FRAME = 60

# There are this many functions up to order 2.
_OWN_COUNT = 6
# Up to this order, the shared functions follow a simulated star to its photon noise at 1e6 e⁻...
_SHARED_ORDER = 8
# ...with the help of some for the wings, which are this many times wider, and go up to this order.
_WING_WIDTH = 2
_WING_ORDER = 4
# The two sets overlap. Blends of them that are weaker than this are not fitted.
_WEAKEST_BLEND = 1e-8
# A centre moves at most this far in a round, in σ, since its step is only linear.
_LONGEST_SHIFT = 0.2
# The shared functions may take up this share of a frame's degrees of freedom.
_MOST_SHARED = 1 / 3
# The weights depend on the factors, so the fit is repeated. It settles in about four rounds.
_ROUNDS = 7
# A star is left out if noise gives its χ² this rarely. It has a cosmic ray or a neighbour.
_OUTLIER_CHANCE = 1e-4
# The term in P P_peak is kept if it lowers χ² by this much. Among stars of one flux, it cannot be
# told from photon noise.
_TELLING_CHI2 = 9
# Photon noise treats stars alike. If their χ² spread this much more widely than it allows, some
# have unseen neighbours or hot pixels, which pass for photon noise.
_MOST_DISPERSION = 1.3
# The place of 1 / gain among the factors.
_PHOTONS = 1


@dataclass(frozen=True)
class Stamps:
    """Some isolated stars of one frame. The arrays are [star, pixel].

    `dx` and `dy` are in σ of the stars' Gaussian. `gain` is the header's, or else 1.
    """

    light: Array
    sky_variance: Array
    dx: Array
    dy: Array
    fluxes: Array
    gain: float


@dataclass(frozen=True)
class PhotonNoise:
    """The photons' variance over that which the stamps' own gain gives, and its standard error.

    Unless the stars are clean, it is only an upper limit.
    """

    ratio: float
    error: float
    is_clean: bool


def cut_stamps(frame: Frame, stars: Table) -> Stamps:
    """`stars` is from `detect_stars`, and the frame has no sky."""
    assert frame.background_rms is not None
    fwhm = stars.meta["fwhm"]
    reach = max(round(_REACH_FWHMS * fwhm), _LEAST_HALF_SIDE)
    stride = -(-reach // _MOST_HALF_SIDE)
    steps = stride * np.arange(-(reach // stride), reach // stride + 1)
    places = np.column_stack([stars["x"], stars["y"]])
    is_alone = KDTree(places).query(places, [2])[0][:, 0] > 2 * reach + 1
    last = np.array(frame.data.shape[::-1]) - 1
    is_inside = np.all((places >= reach) & (places <= last - reach), axis=1)
    rows = np.flatnonzero(is_alone & is_inside & (stars["snr"] > _LEAST_SNR) & ~stars["saturated"])
    rows = rows[_ranks(len(rows))]

    nearest = np.rint(places[rows]).astype(int)
    x = nearest[:, :1] + np.tile(steps, len(steps))
    y = nearest[:, 1:] + np.repeat(steps, len(steps))
    light = pixels_to_fit(frame, (y, x)).astype(float)
    is_whole = np.isfinite(light).all(axis=1)
    sigma = fwhm / _FWHM_PER_SIGMA
    return Stamps(
        light=light[is_whole],
        sky_variance=frame.background_rms[y, x][is_whole].astype(float) ** 2,
        dx=(x - places[rows, :1])[is_whole] / sigma,
        dy=(y - places[rows, 1:])[is_whole] / sigma,
        fluxes=np.asarray(stars["flux"], float)[rows][is_whole],
        gain=frame.gain or 1.0,
    )


def measure_photon_noise(frames: Sequence[Stamps]) -> PhotonNoise | None:
    """None if there are no stars to tell by."""
    fits = [_FrameFit(stamps) for stamps in frames if len(stamps.fluxes)]
    if not fits:
        return None
    # At first, photon noise equals the sky's in a typical star's brightest pixel.
    peaks = np.concatenate([fit.terms.max(axis=1) for fit in fits])
    factors = np.array([1, np.median(peaks[:, 0] / peaks[:, _PHOTONS]), 0, 0])
    for _ in range(_ROUNDS):
        scores = [fit.score(factors) for fit in fits]
        excess = np.concatenate([score.chi2 / score.limit for score in scores])
        typical = np.median(np.concatenate([score.chi2 / score.freedom for score in scores]))
        is_kept = excess <= max(typical, 1)
        information = np.concatenate([score.information for score in scores])[is_kept].sum(axis=0)
        moments = np.concatenate([score.moments for score in scores])[is_kept].sum(axis=0)
        ends = np.cumsum([len(score.chi2) for score in scores])
        for fit, share in zip(fits, np.split(is_kept, ends)):
            fit.is_kept = share
        try:
            factors, error = _solve(information, moments)
        except np.linalg.LinAlgError:
            return None
    return PhotonNoise(
        ratio=float(factors[_PHOTONS]),
        error=error,
        is_clean=_dispersion(scores) < _MOST_DISPERSION,
    )


def _dispersion(scores: list[_Scores]) -> float:
    """How widely the stars' χ² are spread, over the spread that noise alone gives."""
    freedom = np.concatenate([score.freedom for score in scores])
    reduced = np.concatenate([score.chi2 for score in scores]) / freedom
    # The cube root of χ²/n is nearly Gaussian, with a variance of 2 / 9n.
    low, high = np.percentile(np.cbrt(reduced), [16, 84])
    return float((high - low) / 2 / np.sqrt(2 / 9 / freedom.mean()))


@dataclass(frozen=True)
class _Scores:
    """Each star's part in the equations `information @ factors = moments`, and its χ²."""

    information: Array
    moments: Array
    chi2: Array
    freedom: Array
    limit: Array


class _FrameFit:
    """The linear fit of one frame's stamps."""

    def __init__(self, stamps: Stamps) -> None:
        self._stamps = stamps
        self.is_kept = np.ones(len(stamps.fluxes), bool)
        self.terms = self._terms_of(stamps.light)

    def _functions(self) -> tuple[Array, Array]:
        """Each star's own and the shared ones, as [star, pixel, function]."""
        stamps = self._stamps
        count, pixels = stamps.light.shape
        core = _gauss_hermite(stamps.dx, stamps.dy, _SHARED_ORDER)
        wings = _gauss_hermite(stamps.dx / _WING_WIDTH, stamps.dy / _WING_WIDTH, _WING_ORDER)
        own = np.concatenate([core[..., :_OWN_COUNT], np.ones((count, pixels, 1))], axis=-1)
        shared = np.concatenate([wings[..., :1], core[..., _OWN_COUNT:], wings[..., 1:]], axis=-1)
        most_shared = int(_MOST_SHARED * count * (pixels - own.shape[-1]))
        return own, stamps.fluxes[:, None, None] * shared[..., :most_shared]

    def _recenter(self, amplitudes: Array) -> None:
        """Move each star to where its own functions put it, for the shared ones to follow."""
        stamps = self._stamps
        heights = amplitudes[:, 0]
        # Shifting a Gaussian by δ adds δ / √2 of the first-order function.
        shifts = np.sqrt(2) * amplitudes[:, 1:3] / np.where(heights > 0, heights, np.inf)[:, None]
        shifts = np.clip(shifts - np.median(shifts, axis=0), -_LONGEST_SHIFT, _LONGEST_SHIFT)
        self._stamps = dataclasses.replace(
            stamps, dx=stamps.dx - shifts[:, 1:], dy=stamps.dy - shifts[:, :1], fluxes=heights
        )

    def score(self, factors: Array) -> _Scores:
        # No pixel has much less noise than the sky, whatever an early round says.
        variance = np.maximum(self.terms @ factors, self._stamps.sky_variance / 4)
        weights = variance**-0.5
        light = weights * self._stamps.light
        own, whole_shared = (weights[..., None] * functions for functions in self._functions())
        to_amplitudes = np.linalg.pinv(own)
        projector = np.eye(own.shape[1]) - own @ to_amplitudes
        residuals = (projector @ light[..., None])[..., 0]

        shared = projector @ whole_shared
        # A frame may have no star that is kept.
        rows = np.count_nonzero(self.is_kept) * shared.shape[1]
        of_kept = shared[self.is_kept].reshape(rows, shared.shape[2])
        inverse = np.linalg.pinv(of_kept, _WEAKEST_BLEND)
        shape = inverse @ residuals[self.is_kept].ravel()
        residuals -= shared @ shape
        self._recenter((to_amplitudes @ (light - whole_shared @ shape)[..., None])[..., 0])
        # The shared functions take a little of the noise of each star that they were fitted to.
        taken = shared @ (inverse @ inverse.T) @ shared.swapaxes(1, 2)
        projector -= self.is_kept[:, None, None] * taken

        # The fitted light sets the next weights, since the data's own would follow the noise.
        self.terms = self._terms_of(self._stamps.light - residuals / weights)
        shares = self.terms / variance[..., None]
        # The mean square of a residual is a sum over the pixels' true variances, by this matrix.
        mixing = projector**2
        diagonal = np.arange(mixing.shape[1])
        mixing[:, diagonal, diagonal] += projector[:, diagonal, diagonal] - mixing.sum(axis=2)
        freedom = np.maximum(np.trace(projector, axis1=1, axis2=2), 1)
        return _Scores(
            information=shares.swapaxes(1, 2) @ mixing @ shares / 2,
            moments=np.einsum("spk,sp->sk", shares, residuals**2) / 2,
            chi2=np.sum(residuals**2, axis=1),
            freedom=freedom,
            limit=chdtri(freedom, _OUTLIER_CHANCE),
        )

    def _terms_of(self, light: Array) -> Array:
        """The four terms of the variance, as [star, pixel, term]."""
        light = np.maximum(light, 0)
        peaks = light.max(axis=1, keepdims=True)
        terms = [self._stamps.sky_variance, light / self._stamps.gain, light**2, light * peaks]
        return np.stack(terms, axis=-1)


def _solve(information: Array, moments: Array) -> tuple[Array, float]:
    """The factors, none of them negative, and the standard error of that for photons."""
    if not np.all(np.diag(information) > 0):
        raise np.linalg.LinAlgError("The stars have no light.")
    scales = np.diag(information) ** -0.5
    # The small addition keeps the matrix positive when two terms cannot be told apart.
    scaled = information * np.outer(scales, scales) + 1e-9 * np.eye(len(scales))
    root = np.linalg.cholesky(scaled).T
    target = np.linalg.solve(root.T, scales * moments)
    factors, miss = nnls(root, target)
    fewer, miss_of_fewer = nnls(root[:, :-1], target)
    if miss_of_fewer**2 - miss**2 < _TELLING_CHI2:
        factors = np.append(fewer, 0)
    is_free = factors > 0
    is_free[: _PHOTONS + 1] = True
    covariance = np.linalg.inv(scaled[np.ix_(is_free, is_free)])
    return scales * factors, float(scales[_PHOTONS] * np.sqrt(covariance[_PHOTONS, _PHOTONS]))


def _gauss_hermite(dx: Array, dy: Array, highest: int) -> Array:
    """The functions as [star, pixel, function], lowest first."""
    degrees = np.arange(highest + 1)
    norms = np.sqrt(np.cumprod(np.maximum(2.0 * degrees, 1)))
    along_x, along_y = (
        hermvander(offsets, highest) * np.exp(-(offsets**2) / 2)[..., None] / norms
        for offsets in (dx, dy)
    )
    in_x, in_y = np.array([(k, order - k) for order in degrees for k in range(order + 1)]).T
    functions: Array = along_x[..., in_x] * along_y[..., in_y]
    return functions


def _ranks(count: int) -> Integers:
    """Places in a list by brightness: all of the brightest, and ever fewer of the faint."""
    if count <= _MOST_STARS_PER_FRAME:
        return np.arange(count)
    extra = np.geomspace(1, count - _MOST_STARS_PER_FRAME + 1, _MOST_STARS_PER_FRAME) - 1
    ranks: Integers = np.arange(_MOST_STARS_PER_FRAME) + extra.astype(int)
    return ranks
