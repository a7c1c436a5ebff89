using Epsf.Building;
using Epsf.Diagnostics;
using Epsf.Fitting;
using Epsf.Gridpoints;
using Epsf.Interpolation;

namespace Epsf.Planning;

/// <summary>An oversampling, and what it rests on.</summary>
/// <param name="Oversampling">The gridpoints per pixel.</param>
/// <param name="Fwhm">The ePSF's FWHM along its narrowest axis, in pixels.</param>
/// <param name="StarsNeeded">The stars at random phases that it calls for. There may be fewer, if a coarser grid would miss the ePSF's shape.</param>
public readonly record struct OversamplingChoice(int Oversampling, double Fwhm, int StarsNeeded);

/// <summary>Godden and Blundell's rules: four gridpoints per FWHM, and six samples in each gridsection.</summary>
public static class OversamplingRules
{
    // Past the second of these, the error of interpolation is far below any other.
    private const double LeastPerFwhm = 4, MostPerFwhm = 8;

    // "Roughly four": a FWHM this much too small for an oversampling does not call for the next.
    private const double Leeway = 0.05;
    private const double LeastFwhm = 0.25;

    /// <summary>The highest useful oversampling that the stars allow, but no lower than the FWHM needs.</summary>
    public static OversamplingChoice Choose(double fwhm, int stars)
    {
        if (!(fwhm >= LeastFwhm && double.IsFinite(fwhm)))
        {
            throw BadInput.Error($"An oversampling can be chosen for a FWHM of {LeastFwhm} pixels or more, not {fwhm}.");
        }

        var chosen = (int)Math.Ceiling((1 - Leeway) * LeastPerFwhm / fwhm);
        while (chosen * fwhm < MostPerFwhm && Needed(chosen + 1) <= stars)
        {
            chosen++;
        }

        return new(chosen, fwhm, Needed(chosen));

        static int Needed(int oversampling) => StarCount.Needed(new(oversampling, oversampling));
    }

    /// <summary>The same, with the FWHM of a first stack of the stars.</summary>
    public static OversamplingChoice Choose(IReadOnlyList<Star> stars, int threads)
    {
        // A finer grid would be mostly empty with few stars, and a coarser one would blur a sharp ePSF.
        var step = new Shape(3, 3);
        var stack = EpsfBuilder.Stack(stars, step, null, GridpointEstimation.Median, updates: 3, threads);
        var fwhm = Fwhm.Narrowest(new EpsfModel(stack, step));
        return fwhm >= LeastFwhm
            ? Choose(fwhm, stars.Count(star => !star.IsExcluded))
            : throw BadInput.Error("The stars have no measurable FWHM to choose an oversampling by. Check the cutouts, or give an oversampling.");
    }
}
