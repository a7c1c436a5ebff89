using Epsf.Building;
using Epsf.Fitting;

namespace Epsf.Stacking;

/// <summary>A build has converged when most stars, and the sample as a whole, have stopped moving.</summary>
/// <param name="stars">The fits, which the build changes in place between calls.</param>
/// <param name="centerAccuracy">A star has settled when it moves by less than this many pixels.</param>
/// <param name="convergedFraction">The fraction of the fitted stars that must have settled.</param>
/// <param name="errorFraction">A star has also settled when it moves by less than this fraction of its error.</param>
internal sealed class StoppingRule(
    StarFit[] stars, double centerAccuracy, double convergedFraction, double errorFraction = 0)
{
    // With fewer stars, the median cannot tell a common shift from one star's own move.
    private const int LeastStarsForCommonShift = 3;

    private readonly Point[] lastCenters = [.. stars.Select(star => star.Center)];

    /// <summary>Measures how far the stars have moved since the last call.</summary>
    public Settling Measure()
    {
        var moves = TakeMoves();
        var fitted = stars.Where(star => star.Status == FitStatus.Good);
        var common = CommonShift(moves);
        var settled = 0;
        var largest = 0.0;
        foreach (var (move, star) in moves.Zip(fitted))
        {
            var ownMove = (move - common).Length;
            largest = Math.Max(largest, ownMove);
            if (ownMove < centerAccuracy || ownMove < errorFraction * CenterError(star))
            {
                settled++;
            }
        }

        var settledFraction = (double)settled / moves.Count;
        return new Settling(
            ConvergedFraction: settledFraction,
            MaxShift: largest,
            CommonShift: common.Length,
            FailedFits: stars.Length - moves.Count,
            Converged: settledFraction >= convergedFraction && common.Length < centerAccuracy);
    }

    /// <summary>The RMS error of a star's centre, in pixels.</summary>
    private static double CenterError(StarFit star)
    {
        // The covariance is of the flux, x and y, by rows.
        const int XX = 4;
        const int YY = 8;
        var covariance = star.Covariance;
        return Math.Sqrt(covariance[XX] + covariance[YY]);
    }

    /// <summary>The median move along each axis. Recentring the ePSF moves all the stars together.</summary>
    private static Point CommonShift(List<Point> moves)
    {
        if (moves.Count < LeastStarsForCommonShift)
        {
            return new Point(0, 0);
        }

        var x = Sorting.PartitionToMedian(moves.Select(move => move.X).ToArray());
        var y = Sorting.PartitionToMedian(moves.Select(move => move.Y).ToArray());
        return new Point(x, y);
    }

    /// <summary>Returns the moves of the stars whose fit succeeded, and remembers every star's new centre.</summary>
    private List<Point> TakeMoves()
    {
        var moves = new List<Point>(stars.Length);
        for (var i = 0; i < stars.Length; i++)
        {
            if (stars[i].Status == FitStatus.Good)
            {
                moves.Add(stars[i].Center - lastCenters[i]);
            }

            lastCenters[i] = stars[i].Center;
        }

        return moves;
    }
}
