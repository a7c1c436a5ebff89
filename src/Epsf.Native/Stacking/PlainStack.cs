using Epsf.Building;
using Epsf.Fitting;
using Epsf.Gridpoints;
using Epsf.Interpolation;

namespace Epsf.Stacking;

/// <summary>
/// Estimates the gridpoints from stars whose fluxes and centres are taken as known. It does no weighting,
/// smoothing, recentring or refitting.
/// </summary>
internal static class PlainStack
{
    /// <summary>Stacks some stars, and returns the ePSF's values.</summary>
    /// <param name="stars">The stars.</param>
    /// <param name="oversampling">The gridpoints per pixel.</param>
    /// <param name="gridShape">The shape of the grid, or null to cover the largest cutout.</param>
    /// <param name="estimation">How a gridpoint's value is found from its samples.</param>
    /// <param name="updates">The first update uses the samples, and each later one uses their residuals.</param>
    /// <param name="threads">The number of threads, or 0 for one per processor.</param>
    public static Grid Of(
        IReadOnlyList<Star> stars,
        Shape oversampling,
        Shape? gridShape,
        GridpointEstimation estimation,
        int updates,
        int threads)
    {
        StarChecks.RequireUsable(stars);
        EpsfModel.CheckOversampling(oversampling);
        using var team = new WorkerTeam(threads);
        var sample = new StarSample(stars, FitOptions.Plain, team);
        var shape = gridShape ?? sample.LargestCutout.Oversampled(oversampling);
        EpsfModel.CheckGrid(shape, oversampling);

        var options = BuildOptions.Photutils with { Oversampling = oversampling };
        var epsf = new EpsfGrid(new Grid(shape), options, new BuildHooks(), team.Poll);
        var estimator = new GridpointEstimator(
            sample, shape, oversampling, estimation, isWeighted: false, overlaps: false, team)
        {
            Clip = estimation == GridpointEstimation.Polyfit ? null : new SigmaClip(),
            WeighsBias = true,
        };
        for (var update = 0; update < updates; update++)
        {
            epsf.AddResiduals(estimator);
        }

        return epsf.Values;
    }
}
