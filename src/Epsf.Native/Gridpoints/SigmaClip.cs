namespace Epsf.Gridpoints;

/// <summary>Repeated rejection of samples far from the centre, as astropy's SigmaClip does it.</summary>
/// <param name="Lower">How many standard deviations below the centre a sample may lie.</param>
/// <param name="Upper">How many above.</param>
/// <param name="MaxIterations">The most rounds of rejection.</param>
/// <param name="AboutMean">Whether the centre is the mean, rather than the median.</param>
public sealed record SigmaClip(double Lower = 3, double Upper = 3, int MaxIterations = 10, bool AboutMean = false)
{
    // Clipping seldom removes more than one part in this many from either end of the sorted samples.
    private const int PartsPerEnd = 16;

    /// <summary>Returns the range of a sorted list that survives the clip.</summary>
    /// <remarks>The last round's bounds decide, so a sample that an earlier round rejected can return.</remarks>
    internal SortedRange Apply(ReadOnlySpan<Lanes> sorted)
    {
        var kept = SortedRange.Finite(sorted);
        var lower = kept.Lower;
        var upper = kept.Upper;
        var pivot = kept.Median(sorted);

        // The middle rows are kept in every lane, so they are summed once. Each round sums only the two ends.
        var middleFirst = 0;
        var middleEnd = 0;
        var middleSums = default(Sums);
        for (var round = 0; round < MaxIterations; round++)
        {
            var (first, end) = kept.RowsInEveryLane(sorted.Length);
            var hasClippedMiddle = first > middleFirst || end < middleEnd;
            if (round == 0 || hasClippedMiddle)
            {
                var margin = (end - first) / PartsPerEnd;
                middleFirst = first + margin;
                middleEnd = end - margin;
                middleSums = Sums.Of(sorted[middleFirst..middleEnd], pivot);
            }

            var sums = middleSums
                .AddKept(sorted[..middleFirst], kept, pivot)
                .AddKept(sorted[middleEnd..], kept, pivot);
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

    /// <summary>One round's bounds, from the median, sums and count of the samples that are still kept.</summary>
    internal (Lanes Lower, Lanes Upper) Bounds(Lanes median, in Sums sums, Lanes pivot, Vector<long> count)
    {
        var n = Vector.ConvertToDouble(count);
        var meanDeviation = sums.Deviations / n;
        var variance = Vector.Max(sums.Squares / n - meanDeviation * meanDeviation, Lanes.Zero);
        var sigma = Vector.SquareRoot(variance);
        var center = AboutMean ? pivot + meanDeviation : median;

        // The bounds stay finite, even for an empty lane, so that a missing sample of +∞ is never between them.
        var lower = Vector.MaxNumber(center - Lower * sigma, new(double.MinValue));
        var upper = Vector.MinNumber(center + Upper * sigma, new(double.MaxValue));
        return (lower, upper);
    }

    /// <summary>The sums of some values' deviations from a pivot, and of their squares.</summary>
    /// <remarks>The pivot is near the values' centre, so that their variance is not lost in round-off.</remarks>
    internal readonly record struct Sums(Lanes Deviations, Lanes Squares)
    {
        public static Sums Of(ReadOnlySpan<Lanes> values, Lanes pivot)
        {
            // Each addition must wait for the one before it, so it is quicker to sum even and odd rows separately.
            Lanes evenSum = default, evenSquares = default;
            Lanes oddSum = default, oddSquares = default;
            for (var i = 0; i < values.Length; i += 2)
            {
                var even = values[i] - pivot;
                var odd = i + 1 < values.Length ? values[i + 1] - pivot : default;
                evenSum += even;
                oddSum += odd;
                evenSquares = Simd.Fma(even, even, evenSquares);
                oddSquares = Simd.Fma(odd, odd, oddSquares);
            }

            return new(evenSum + oddSum, evenSquares + oddSquares);
        }

        /// <summary>These sums, plus those of the values that lie in a range.</summary>
        public Sums AddKept(ReadOnlySpan<Lanes> values, in SortedRange kept, Lanes pivot)
        {
            var sum = Deviations;
            var squares = Squares;
            foreach (var value in values)
            {
                var deviation = Simd.Where(kept.Holds(value), value - pivot);
                sum += deviation;
                squares = Simd.Fma(deviation, deviation, squares);
            }

            return new(sum, squares);
        }
    }
}
