using Epsf.Finding;
using Epsf.Photometry;

namespace Epsf.Measuring;

/// <summary>A star of a list, as it is expected in one image.</summary>
/// <param name="Position">Where it should be.</param>
/// <param name="PositionSigma">The σ of that along each axis, from the list.</param>
/// <param name="Flux">Its flux in a typical image, or NaN.</param>
/// <param name="HoleRadius">The radius of the saturated patch in its core in a typical image, or 0.</param>
/// <param name="IsForced">Whether it must stay exactly at that position.</param>
internal readonly record struct ListedStar(
    Point Position, double PositionSigma, double Flux, double HoleRadius, bool IsForced);

/// <summary>How a list is fitted to an image.</summary>
/// <param name="Photometry">The box and the ring of sky, if the caller chooses them, and the threads.</param>
/// <param name="Threshold">The significance of the faintest stars of a search.</param>
/// <param name="RelativeFluxSigma">The width of each flux's prior, as a fraction of its listed value.</param>
internal sealed record ListOptions(PhotometryOptions Photometry, double Threshold, double RelativeFluxSigma);

/// <summary>The stars of a list, measured in one image.</summary>
/// <param name="Stars">The listed stars in their order, and then any others that the image shows.</param>
/// <param name="Starts">Where each was expected.</param>
/// <param name="Subtracted">Each as it is subtracted from the exposure's residuals.</param>
/// <param name="Exposure">The image, with its sky and its ePSF.</param>
/// <param name="Fwhm">That ePSF's mean FWHM in the middle of the image, in pixels.</param>
internal sealed record ListResult(
    Measurement[] Stars, Point[] Starts, PlacedStar[] Subtracted, Exposure Exposure, double Fwhm);
