using Epsf.Building;
using Epsf.Fitting;

namespace Epsf.Stacking;

/// <summary>A build has converged when most stars, and the sample as a whole, have stopped moving.</summary>
/// <param name="stars">The fits, which the build changes in place between calls.</param>
/// <param name="centerAccuracy">A star has settled when it moves by less than this many pixels.</param>
/// <param name="convergedFraction">The fraction of the fitted stars that must have settled.</param>
internal sealed class StoppingRule(StarFit[] stars, double centerAccuracy, double convergedFraction)
{
    // With fewer stars, the median cannot tell a common shift from one star's own move.
    private const int LeastStarsForCommonShift = 3;

    private readonly Point[] lastCenters = [.. stars.Select(star => star.Center)];

    /// <summary>Measures how far the stars have moved since the last call.</summary>
    public Settling Measure()
    {
        var moves = TakeMoves();
        var common = CommonShift(moves);
        var settled = 0;
        var largest = 0.0;
        foreach (var move in moves)
        {
            var ownMove = (move - common).Length;
            largest = Math.Max(largest, ownMove);
            if (ownMove < centerAccuracy)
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
