using Epsf.Fitting;

namespace Epsf.Diagnostics;

/// <summary>Where fitted stars lie within their pixels. Real stars lie anywhere, so bunching shows a bias.</summary>
internal static class PixelPhases
{
    private const int Bins = 4, LeastStars = 32;
    private const double Significance = 1e-6;

    /// <summary>Pearson's test on the phases along both axes.</summary>
    public static bool AreBunched(ReadOnlySpan<StarFit> stars)
    {
        Span<int> counts = stackalloc int[2 * Bins];
        var total = 0;
        foreach (var star in stars)
        {
            if (!star.IsExcluded && star.Status == FitStatus.Good)
            {
                counts[Bin(star.Center.X)]++;
                counts[Bins + Bin(star.Center.Y)]++;
                total++;
            }
        }

        var (expected, half) = ((double)total / Bins, 0.0);
        foreach (var count in counts)
        {
            half += 0.5 * (count - expected) * (count - expected) / expected;
        }

        // The tail of χ² with 6 degrees of freedom.
        return total >= LeastStars && Math.Exp(-half) * (1 + half + half * half / 2) < Significance;
    }

    private static int Bin(double coordinate) => Math.Clamp((int)(Bins * (coordinate - Math.Floor(coordinate))), 0, Bins - 1);
}
