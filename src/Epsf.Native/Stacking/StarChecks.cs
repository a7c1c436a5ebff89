using Epsf.Fitting;

namespace Epsf.Stacking;

/// <summary>Refuses stars from which no ePSF can be built.</summary>
internal static class StarChecks
{
    // A centre can be measured only if the peak has a pixel on each side.
    private const int LeastCutoutSide = 3;

    // A build can have no more stars than this, so it never needs more frames.
    private const int HighestFrame = 10_000_000;

    /// <summary>Throws unless there are stars, each with a valid origin and frame and a large enough cutout.</summary>
    public static void RequireUsable(IReadOnlyList<Star> stars)
    {
        if (stars.Count == 0)
        {
            throw BadInput.Error("An ePSF needs at least one star, but none was given.");
        }

        foreach (var (i, star) in stars.Index())
        {
            if (star.Frame is < 0 or > HighestFrame || !star.Origin.IsFinite)
            {
                throw BadInput.Error($"Star {i} needs a finite origin, and a frame's number from 0 to {HighestFrame}.");
            }

            if (star.Cutout.Shape.Shorter < LeastCutoutSide)
            {
                throw BadInput.Error(
                    $"Star {i} has a cutout of shape {star.Cutout.Shape}. "
                    + $"Cut out at least {LeastCutoutSide} pixels along each axis.");
            }
        }
    }

    /// <summary>Stacking divides each cutout by its flux, so a dark spot would pass for a good star.</summary>
    public static void RequireMostFluxesPositive(StarFit[] fits)
    {
        var negative = fits.Count(fit => !fit.IsExcluded && fit.Flux < 0);
        var positive = fits.Count(fit => !fit.IsExcluded && fit.Flux > 0);
        if (negative > positive)
        {
            throw BadInput.Error(
                "Most of the fluxes are negative. "
                + "Check that each cutout holds a star, and that the sky was not subtracted twice.");
        }
    }
}
