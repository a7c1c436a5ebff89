using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Gridpoints;
using Epsf.Interpolation;
using Epsf.Stacking;

namespace Epsf.Planning;

/// <summary>An oversampling, and the figures that it was chosen from.</summary>
/// <param name="Oversampling">The gridpoints per pixel.</param>
/// <param name="Fwhm">The ePSF's FWHM along its narrowest axis, in pixels.</param>
/// <param name="StarsNeeded">
/// The number of stars at random phases that this oversampling needs. It can be more than there are, if a coarser
/// grid would miss the ePSF's shape.
/// </param>
public readonly record struct OversamplingChoice(int Oversampling, double Fwhm, int StarsNeeded);

/// <summary>Godden and Blundell's rules: four gridpoints per FWHM, and six samples in each gridsection.</summary>
public static class OversamplingRules
{
    // The paper asks for roughly this many gridpoints per FWHM.
    private const double LeastPerFwhm = 4;

    // Since that rule is rough, a grid may fall short of it by this fraction.
    private const double AllowedShortfall = 0.05;

    // With this many gridpoints per FWHM, the error of interpolation is far below any other.
    private const double MostPerFwhm = 8;

    // In pixels. An ePSF includes the pixel's own response, so a smaller width is taken for a mistake.
    private const double LeastFwhm = 0.25;

    // For the first stack. A finer grid would be mostly empty with few stars, and a coarser one would blur the ePSF.
    private const int StackOversampling = 3;

    // Only the stack's width is needed, and a few updates give that.
    private const int StackUpdates = 3;

    /// <summary>The highest useful oversampling that the stars allow, but no lower than the FWHM needs.</summary>
    public static OversamplingChoice Choose(double fwhm, int stars)
    {
        if (!(fwhm >= LeastFwhm && double.IsFinite(fwhm)))
        {
            throw BadInput.Error(
                $"An oversampling can be chosen for a FWHM of {LeastFwhm} pixels or more, not {fwhm}.");
        }

        var oversampling = (int)Math.Ceiling((1 - AllowedShortfall) * LeastPerFwhm / fwhm);
        while (oversampling * fwhm < MostPerFwhm && StarsNeeded(oversampling + 1) <= stars)
        {
            oversampling++;
        }

        return new OversamplingChoice(oversampling, fwhm, StarsNeeded(oversampling));
    }

    /// <summary>Chooses an oversampling for some stars, by the FWHM of a first stack of them.</summary>
    public static OversamplingChoice Choose(IReadOnlyList<Star> stars, int threads)
    {
        var oversampling = new Shape(StackOversampling, StackOversampling);
        var stack = PlainStack.Of(stars, oversampling, null, GridpointEstimation.Median, StackUpdates, threads);
        var fwhm = Fwhm.Narrowest(new EpsfModel(stack, oversampling));
        if (!(fwhm >= LeastFwhm))
        {
            throw BadInput.Error(
                "The stars have no measurable FWHM to choose an oversampling by. "
                + "Check the cutouts, or give an oversampling.");
        }

        return Choose(fwhm, stars.Count(star => !star.IsExcluded));
    }

    private static int StarsNeeded(int oversampling) => StarCount.Needed(new Shape(oversampling, oversampling));
}
