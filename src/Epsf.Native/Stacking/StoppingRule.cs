using Epsf.Building;
using Epsf.Fitting;

namespace Epsf.Stacking;

/// <summary>A build has converged when most stars, and the sample as a whole, have stopped moving.</summary>
internal sealed class StoppingRule(StarFit[] stars, double centerAccuracy, double convergedFraction)
{
    private const int LeastStarsForCommonShift = 3;

    private readonly Point[] centers = [.. stars.Select(star => star.Center)], moves = new Point[stars.Length];
    private readonly double[] xs = new double[stars.Length], ys = new double[stars.Length];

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
            (settled, largest) = (settled + (length < centerAccuracy ? 1 : 0), Math.Max(largest, length));
        }

        var converged = settled / count >= convergedFraction && common.Length < centerAccuracy;
        return new(settled / count, largest, common.Length, stars.Length - count, converged);
    }
}
