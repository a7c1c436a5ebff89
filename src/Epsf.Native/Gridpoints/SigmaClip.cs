namespace Epsf.Gridpoints;

/// <summary>Repeated rejection of samples far from the centre, as astropy's SigmaClip does it.</summary>
/// <param name="Lower">How many standard deviations below the centre a sample may lie.</param>
/// <param name="Upper">How many above.</param>
/// <param name="MaxIterations">The most rounds of rejection.</param>
/// <param name="AboutMean">Whether the centre is the mean, rather than the median.</param>
public sealed record SigmaClip(double Lower = 3, double Upper = 3, int MaxIterations = 10, bool AboutMean = false)
{
    /// <summary>The last round's bounds decide, so a sample that an earlier round rejected can return.</summary>
    internal SortedRange Apply(ReadOnlySpan<Lanes> sorted)
    {
        var kept = SortedRange.Finite(sorted);
        var (lower, upper) = (kept.Lower, kept.Upper);
        for (var round = 0; round < MaxIterations; round++)
        {
            Lanes median = kept.Median(sorted), sum = default, squares = default, count = Vector.ConvertToDouble(kept.Count);
            foreach (var value in sorted)
            {
                var deviation = Simd.Where(kept.Holds(value), value - median);
                (sum, squares) = (sum + deviation, Simd.Fma(deviation, deviation, squares));
            }

            Lanes mean = sum / count, sigma = Vector.SquareRoot(Vector.Max(squares / count - mean * mean, Lanes.Zero));
            var center = AboutMean ? median + mean : median;
            lower = Vector.MaxNumber(center - Lower * sigma, new(double.MinValue));
            upper = Vector.MinNumber(center + Upper * sigma, new(double.MaxValue));
            var next = SortedRange.Between(sorted, Vector.Max(lower, kept.Lower), Vector.Min(upper, kept.Upper));
            if (next.Count == kept.Count)
            {
                break;
            }

            kept = next;
        }

        return SortedRange.Between(sorted, lower, upper);
    }
}
