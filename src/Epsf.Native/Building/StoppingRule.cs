using Epsf.Diagnostics;
using Epsf.Fitting;

namespace Epsf.Building;

/// <summary>
/// The loop has converged when most stars, and the sample as a whole, have stopped moving; or, by
/// Anderson and King's rule, when their fits show no significant pixel-phase error.
/// </summary>
internal sealed class StoppingRule(StarSample sample, BuildOptions options)
{
    private const int LeastStarsForCommonShift = 3;

    private readonly StarFit[] stars = sample.Fits;
    private readonly Point[] centers = [.. sample.Fits.Select(star => star.Center)], moves = new Point[sample.Count];
    private readonly double[] xs = new double[sample.Count], ys = new double[sample.Count];
    private bool? phasesAreClean;

    /// <summary>Looks at the fits while each view still has its own.</summary>
    public void InspectPhases() =>
        phasesAreClean = options.StopOnPixelPhase ? !new PhaseErrors(stars, sample.Links, truth: null, cells: null).AreSignificant() : null;

    /// <summary>Measures the moves since the last call.</summary>
    public Settling Measure()
    {
        var count = 0;
        for (var i = 0; i < stars.Length; i++)
        {
            (xs[count], ys[count]) = moves[count] = stars[i].Center - centers[i];
            centers[i] = stars[i].Center;
            count += stars[i].Status == FitStatus.Good ? 1 : 0;
        }

        var common = count >= LeastStarsForCommonShift
            ? new Point(Sorting.PartitionToMedian(xs.AsSpan(0, count)), Sorting.PartitionToMedian(ys.AsSpan(0, count)))
            : default;
        var (settled, largest) = (0.0, 0.0);
        foreach (var move in moves.AsSpan(0, count))
        {
            var length = (move - common).Length;
            (settled, largest) = (settled + (length < options.CenterAccuracy ? 1 : 0), Math.Max(largest, length));
        }

        var converged = phasesAreClean ?? (settled / count >= options.ConvergedFraction && common.Length < options.CenterAccuracy);
        return new(settled / count, largest, common.Length, stars.Length - count, converged);
    }
}
