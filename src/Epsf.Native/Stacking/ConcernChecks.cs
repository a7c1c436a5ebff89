using Epsf.Building;
using Epsf.Diagnostics;
using Epsf.Fitting;
using MathNet.Numerics.Statistics;

namespace Epsf.Stacking;

/// <summary>Looks for reasons to doubt a stacked ePSF.</summary>
internal static class ConcernChecks
{
    // An error in a flux scale is worth a warning when it is more than this fraction.
    private const double ScaleTolerance = 0.05;

    // Beyond this many times the FWHM, the ePSF hardly changes within a pixel.
    private const double WingsStartInFwhm = 2;

    /// <summary>The concerns that show in the stars as they were given.</summary>
    public static BuildConcerns BeforeBuild(StarSample stars, BuildOptions options)
    {
        var concerns = BuildConcerns.None;
        if (options.ConstrainFluxes && stars.Links.FrameContrast(stars.Fits) > ScaleTolerance)
        {
            concerns |= BuildConcerns.UnequalFrames;
        }

        var maskedCores = stars.Cutouts.Where((cutout, i) => cutout.HasMaskNear(stars.Fits[i].Center)).Count();
        if (2 * maskedCores > stars.Count)
        {
            concerns |= BuildConcerns.MaskedCores;
        }

        return concerns;
    }

    /// <summary>The concerns that show in the last fits and the finished ePSF.</summary>
    public static BuildConcerns AfterBuild(StarFit[] fits, Grid epsf, BuildOptions options)
    {
        var concerns = BuildConcerns.None;
        if (PixelPhases.AreBunched(fits))
        {
            concerns |= BuildConcerns.BunchedPhases;
        }

        if (PixelPhases.AreTooFew(fits, options.Oversampling))
        {
            concerns |= BuildConcerns.FewPhases;
        }

        if (options.Normalization == Normalization.CenteredStar && NoiseOfPhaseSum(epsf, options) > ScaleTolerance)
        {
            concerns |= BuildConcerns.NoisyScale;
        }

        return concerns;
    }

    /// <summary>
    /// The noise in the ePSF's sum over the gridpoints of one pixel phase, which is the sum that sets its scale.
    /// The far wings are smooth, so their sums differ between phases by noise alone.
    /// </summary>
    private static double NoiseOfPhaseSum(Grid epsf, BuildOptions options)
    {
        if (Fwhm.Measure(epsf) is not { } fwhm)
        {
            return 0;
        }

        var oversampling = options.Oversampling;
        var wingsStart = WingsStartInFwhm * fwhm.InPixels(oversampling).Length;
        var sumOfPhase = new Grid(oversampling);
        for (var y = 0; y < epsf.Rows; y++)
        {
            for (var x = 0; x < epsf.Columns; x++)
            {
                var radius = (new Point(x, y) - epsf.Center).InPixels(oversampling).Length;
                if (radius > wingsStart && radius < options.NormalizationRadius)
                {
                    sumOfPhase[y % oversampling.Y, x % oversampling.X] += epsf[y, x];
                }
            }
        }

        return sumOfPhase.Values.ToArray().PopulationStandardDeviation();
    }
}
