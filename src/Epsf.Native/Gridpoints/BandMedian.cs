using System.Runtime.InteropServices;

namespace Epsf.Gridpoints;

/// <summary>
/// The clipped median of many samples, in nearly linear time.
/// </summary>
/// <remarks>
/// As in Floyd and Rivest's selection, a small subsample gives a band of values that almost surely holds the median.
/// Only the samples in that band are sorted. The others are just counted.
/// </remarks>
internal static class BandMedian
{
    /// <summary>With fewer rows it is quicker to sort them all.</summary>
    public const int LeastRows = 400;

    // The subsample of n rows has this times n^(2/3) rows. That balances the time to sort it and to sort the band.
    private const double SubsampleFactor = 1.3;

    // In a subsample of m values, the rank of the true median has σ = √m / 2. The band reaches this many σ to each
    // side, so that it seldom misses.
    private const double BandSigmas = 3.5;

    // The band is wider by this fraction of the subsample on each side, because clipping moves the median.
    private const double ClippingAllowance = 0.015;

    /// <summary>
    /// The median and the count that sorting and <see cref="SigmaClip.Apply"/> would give, or null if the median
    /// of any lane was outside the band.
    /// </summary>
    public static (Lanes Median, Vector<long> Count)? Find(
        ReadOnlySpan<Lanes> values, SigmaClip? clip, Span<Lanes> scratch)
    {
        var (pivot, low, high) = EstimateBand(values, scratch);
        var band = SortBand(values, low, high, scratch);
        var kept = RangeBetween(values, new(double.MinValue), new(double.MaxValue), pivot, out var sums);
        var lower = kept.Lower;
        var upper = kept.Upper;
        for (var round = 0; clip is not null && round < clip.MaxIterations; round++)
        {
            if (band.Median(kept) is not { } median)
            {
                return null;
            }

            (lower, upper) = clip.Bounds(median, sums, pivot, kept.Count);
            var countBefore = kept.Count;
            kept = RangeBetween(values, Vector.Max(lower, kept.Lower), Vector.Min(upper, kept.Upper), pivot, out sums);
            if (kept.Count == countBefore)
            {
                break;
            }
        }

        // The last round's bounds decide, even where they are wider than those of an earlier round.
        if (lower != kept.Lower || upper != kept.Upper)
        {
            kept = RangeBetween(values, lower, upper, pivot, out _);
        }

        return band.Median(kept) is { } result ? (result, kept.Count) : null;
    }

    /// <summary>Sorts an evenly spaced subsample. Returns its median, as a pivot, and the band's edges.</summary>
    private static (Lanes Pivot, Lanes Low, Lanes High) EstimateBand(ReadOnlySpan<Lanes> values, Span<Lanes> scratch)
    {
        var subsample = scratch[..(int)(SubsampleFactor * Math.Pow(values.Length, 2.0 / 3))];
        for (var i = 0; i < subsample.Length; i++)
        {
            subsample[i] = values[(int)((long)i * values.Length / subsample.Length)];
        }

        Sorting.SortLanes(subsample);
        var range = SortedRange.Finite(subsample);
        var count = Vector.ConvertToDouble(range.Count);
        var halfWidth = BandSigmas / 2 * Vector.SquareRoot(count) + ClippingAllowance * count;
        var halfRows = Vector.ConvertToInt64(halfWidth) + Vector<long>.One;
        var middle = range.Count >> 1;

        // A row outside the subsample gives NaN. The band then has no limit on that side.
        var low = Vector.MaxNumber(SortedRange.Pick(subsample, middle - halfRows), new(double.MinValue));
        var high = Vector.MinNumber(SortedRange.Pick(subsample, middle + halfRows), new(double.MaxValue));
        var median = range.Median(subsample);
        return (Simd.Where(Simd.IsFinite(median), median), low, high);
    }

    /// <summary>Copies each lane's values between two bounds into the scratch space, and sorts them.</summary>
    private static Band SortBand(ReadOnlySpan<Lanes> values, Lanes low, Lanes high, Span<Lanes> scratch)
    {
        var from = MemoryMarshal.Cast<Lanes, double>(values);
        var to = MemoryMarshal.Cast<Lanes, double>(scratch);
        Span<long> counts = stackalloc long[Simd.Width];
        var longest = 0;
        for (var lane = 0; lane < Simd.Width; lane++)
        {
            var least = low[lane];
            var greatest = high[lane];
            var at = lane;
            for (var i = lane; i < from.Length; i += Simd.Width)
            {
                // Every value is written, but the place moves on only after a wanted one. This avoids a branch,
                // which the processor could not predict.
                var value = from[i];
                to[at] = value;
                var isWanted = (value >= least ? 1 : 0) & (value <= greatest ? 1 : 0);
                at += Simd.Width * isWanted;
            }

            counts[lane] = at / Simd.Width;
            longest = Math.Max(longest, at / Simd.Width);
        }

        // The shorter lanes are filled with +∞, which sorts last.
        var count = new Vector<long>(counts);
        var rows = scratch[..longest];
        for (var row = 0; row < longest; row++)
        {
            var isFilled = Vector.LessThan(new Vector<long>(row), count);
            rows[row] = Vector.ConditionalSelect(isFilled, rows[row], new(double.PositiveInfinity));
        }

        Sorting.SortLanes(rows);
        return new(rows, count, CountBelow(values, low));
    }

    private static Vector<long> CountBelow(ReadOnlySpan<Lanes> values, Lanes limit)
    {
        Vector<long> count = default;
        foreach (var value in values)
        {
            count -= Vector.LessThan(value, limit);
        }

        return count;
    }

    /// <summary>The range that the values between two bounds would have after sorting, and their sums.</summary>
    private static SortedRange RangeBetween(
        ReadOnlySpan<Lanes> values, Lanes lower, Lanes upper, Lanes pivot, out SigmaClip.Sums sums)
    {
        Vector<long> below = default, count = default;
        Lanes sum = default, squares = default;
        foreach (var value in values)
        {
            var isBelow = Vector.LessThan(value, lower);
            var isKept = Vector.AndNot(Vector.LessThanOrEqual(value, upper), isBelow);
            var deviation = Simd.Where(isKept, value - pivot);
            below -= isBelow;
            count -= isKept;
            sum += deviation;
            squares += deviation * deviation;
        }

        sums = new(sum, squares);
        return new(lower, upper, below, count);
    }

    /// <summary>The sorted values in the band, how many each lane has, and how many of its values are lower.</summary>
    private readonly ref struct Band(ReadOnlySpan<Lanes> sorted, Vector<long> count, Vector<long> countBelow)
    {
        private readonly ReadOnlySpan<Lanes> sorted = sorted;

        /// <summary>The median of a range of all the values, or null if it is outside the band in any lane.</summary>
        public Lanes? Median(in SortedRange range)
        {
            var first = range.First - countBelow;
            var lowerMiddle = first + ((range.Count - Vector<long>.One) >> 1);
            var upperMiddle = first + (range.Count >> 1);
            var isUnder = Vector.LessThan(lowerMiddle, Vector<long>.Zero);
            var isOver = Vector.GreaterThanOrEqual(upperMiddle, count);
            var hasValues = Vector.GreaterThan(range.Count, Vector<long>.Zero);
            var isMissed = hasValues & (isUnder | isOver);
            return isMissed == Vector<long>.Zero ? (range with { First = first }).Median(sorted) : null;
        }
    }
}
