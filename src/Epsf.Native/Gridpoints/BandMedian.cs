using System.Runtime.InteropServices;

namespace Epsf.Gridpoints;

/// <summary>
/// The clipped median of many samples, in nearly linear time. As in Floyd and Rivest's selection, a few
/// of them bracket the median, and only those in that band are sorted.
/// </summary>
internal static class BandMedian
{
    /// <summary>With fewer rows it is quicker to sort them all.</summary>
    public const int LeastRows = 400;

    // Half the band, in σ of the median's rank among the few, plus a fraction for how far clipping moves it.
    private const double Sigmas = 3.5, Drift = 0.015;

    /// <summary>What sorting and <see cref="SigmaClip.Apply"/> would give, or null if a median fell outside the band.</summary>
    public static (Lanes Median, Vector<long> Count)? Find(ReadOnlySpan<Lanes> values, SigmaClip? clip, Span<Lanes> scratch)
    {
        var (pivot, low, high) = Bracket(values, scratch);
        var (under, inside) = (Count(values, low), Collect(values, low, high, scratch, out var band));
        var kept = Tally(values, new(double.MinValue), new(double.MaxValue), pivot, out var sums);
        var (lower, upper) = (kept.Lower, kept.Upper);
        for (var round = 0; round < clip?.MaxIterations; round++)
        {
            if (Median(band, kept) is not { } median)
            {
                return null;
            }

            (lower, upper) = clip.Bounds(median, sums, pivot, kept.Count);
            var before = kept.Count;
            kept = Tally(values, Vector.Max(lower, kept.Lower), Vector.Min(upper, kept.Upper), pivot, out sums);
            if (kept.Count == before)
            {
                break;
            }
        }

        kept = lower == kept.Lower && upper == kept.Upper ? kept : Tally(values, lower, upper, pivot, out _);
        return Median(band, kept) is { } result ? (result, kept.Count) : null;

        Lanes? Median(ReadOnlySpan<Lanes> sorted, SortedRange range)
        {
            Vector<long> first = range.First - under, one = Vector<long>.One;
            var isOutside = Vector.LessThan(first + ((range.Count - one) >> 1), Vector<long>.Zero) | Vector.GreaterThanOrEqual(first + (range.Count >> 1), inside);
            return (isOutside & Vector.GreaterThan(range.Count, Vector<long>.Zero)) == Vector<long>.Zero ? (range with { First = first }).Median(sorted) : null;
        }
    }

    private static (Lanes Pivot, Lanes Low, Lanes High) Bracket(ReadOnlySpan<Lanes> values, Span<Lanes> scratch)
    {
        var few = scratch[..(int)(1.3 * Math.Pow(values.Length, 2.0 / 3))];
        for (var i = 0; i < few.Length; i++)
        {
            few[i] = values[(int)((long)i * values.Length / few.Length)];
        }

        Sorting.SortLanes(few);
        var range = SortedRange.Finite(few);
        var count = Vector.ConvertToDouble(range.Count);
        Vector<long> half = Vector.ConvertToInt64(Sigmas / 2 * Vector.SquareRoot(count) + Drift * count) + Vector<long>.One, middle = range.Count >> 1;
        var pivot = range.Median(few);
        return (
            Simd.Where(Simd.IsFinite(pivot), pivot),
            Vector.MaxNumber(SortedRange.Pick(few, middle - half), new(double.MinValue)),
            Vector.MinNumber(SortedRange.Pick(few, middle + half), new(double.MaxValue)));
    }

    /// <summary>Sorts each lane's values between two bounds into the scratch space, and returns their numbers.</summary>
    private static Vector<long> Collect(ReadOnlySpan<Lanes> values, Lanes low, Lanes high, Span<Lanes> scratch, out Span<Lanes> band)
    {
        ReadOnlySpan<double> from = MemoryMarshal.Cast<Lanes, double>(values);
        var to = MemoryMarshal.Cast<Lanes, double>(scratch);
        Span<long> counts = stackalloc long[Simd.Width];
        var most = 0;
        for (var lane = 0; lane < Simd.Width; lane++)
        {
            var (least, greatest, at) = (low[lane], high[lane], lane);
            for (var i = lane; i < from.Length; i += Simd.Width)
            {
                // Every value is written, and the place moves on only for those that are wanted: there is no branch to mispredict.
                var value = to[at] = from[i];
                at += Simd.Width * ((value >= least ? 1 : 0) & (value <= greatest ? 1 : 0));
            }

            (counts[lane], most) = (at / Simd.Width, Math.Max(most, at / Simd.Width));
        }

        band = scratch[..most];
        for (var row = 0; row < most; row++)
        {
            band[row] = Vector.ConditionalSelect(Vector.LessThan(new Vector<long>(row), new(counts)), band[row], new(double.PositiveInfinity));
        }

        Sorting.SortLanes(band);
        return new(counts);
    }

    private static Vector<long> Count(ReadOnlySpan<Lanes> values, Lanes below)
    {
        Vector<long> count = default;
        foreach (var value in values)
        {
            count -= Vector.LessThan(value, below);
        }

        return count;
    }

    /// <summary>The range that two bounds would have if the values were sorted.</summary>
    private static SortedRange Tally(ReadOnlySpan<Lanes> values, Lanes lower, Lanes upper, Lanes pivot, out SigmaClip.Sums sums)
    {
        Vector<long> below = default, count = default;
        Lanes sum = default, squares = default;
        foreach (var value in values)
        {
            var isBelow = Vector.LessThan(value, lower);
            var isKept = Vector.AndNot(Vector.LessThanOrEqual(value, upper), isBelow);
            var deviation = Simd.Where(isKept, value - pivot);
            (below, count, sum, squares) = (below - isBelow, count - isKept, sum + deviation, squares + deviation * deviation);
        }

        sums = new(sum, squares);
        return new(lower, upper, below, count);
    }
}
