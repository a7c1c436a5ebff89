namespace Epsf.Gridpoints;

/// <summary>Repeated rejection of samples far from the centre, as astropy's SigmaClip does it.</summary>
/// <param name="Lower">How many standard deviations below the centre a sample may lie.</param>
/// <param name="Upper">How many above.</param>
/// <param name="MaxIterations">The most rounds of rejection.</param>
/// <param name="AboutMean">Whether the centre is the mean, rather than the median.</param>
public sealed record SigmaClip(double Lower = 3, double Upper = 3, int MaxIterations = 10, bool AboutMean = false)
{
    private const int Margin = 16;

    /// <summary>The last round's bounds decide, so a sample that an earlier round rejected can return.</summary>
    internal SortedRange Apply(ReadOnlySpan<Lanes> sorted)
    {
        var kept = SortedRange.Finite(sorted);
        var (lower, upper, pivot) = (kept.Lower, kept.Upper, kept.Median(sorted));
        var (first, end, inner) = (0, 0, default(Sums));
        for (var round = 0; round < MaxIterations; round++)
        {
            // Rows well inside every lane's range are summed once, and only the ends in each round.
            var (from, to) = kept.RowsOfAll(sorted.Length);
            if (round == 0 || from > first || to < end)
            {
                (first, end) = (from + (to - from) / Margin, to - (to - from) / Margin);
                inner = Sums.Of(sorted[first..end], pivot);
            }

            var sums = inner.With(sorted[..first], kept, pivot).With(sorted[end..], kept, pivot);
            (lower, upper) = Bounds(kept.Median(sorted), sums, pivot, kept.Count);
            var next = SortedRange.Between(sorted, Vector.Max(lower, kept.Lower), Vector.Min(upper, kept.Upper));
            if (next.Count == kept.Count)
            {
                break;
            }

            kept = next;
        }

        return SortedRange.Between(sorted, lower, upper);
    }

    internal (Lanes Lower, Lanes Upper) Bounds(Lanes median, in Sums sums, Lanes pivot, Vector<long> count)
    {
        Lanes n = Vector.ConvertToDouble(count), mean = sums.Plain / n, sigma = Vector.SquareRoot(Vector.Max(sums.Squares / n - mean * mean, Lanes.Zero));
        var center = AboutMean ? pivot + mean : median;
        return (Vector.MaxNumber(center - Lower * sigma, new(double.MinValue)), Vector.MinNumber(center + Upper * sigma, new(double.MaxValue)));
    }

    /// <summary>The sums of some values' deviations from a pivot, and of their squares.</summary>
    internal readonly record struct Sums(Lanes Plain, Lanes Squares)
    {
        public static Sums Of(ReadOnlySpan<Lanes> values, Lanes pivot)
        {
            // Two sums at once hide the latency of each.
            Lanes a = default, b = default, aa = default, bb = default;
            for (var i = 0; i < values.Length; i += 2)
            {
                Lanes u = values[i] - pivot, v = i + 1 < values.Length ? values[i + 1] - pivot : default;
                (a, b, aa, bb) = (a + u, b + v, Simd.Fma(u, u, aa), Simd.Fma(v, v, bb));
            }

            return new(a + b, aa + bb);
        }

        public Sums With(ReadOnlySpan<Lanes> values, in SortedRange kept, Lanes pivot)
        {
            var (sum, squares) = this;
            foreach (var value in values)
            {
                var deviation = Simd.Where(kept.Holds(value), value - pivot);
                (sum, squares) = (sum + deviation, Simd.Fma(deviation, deviation, squares));
            }

            return new(sum, squares);
        }
    }
}
