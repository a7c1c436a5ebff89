using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Epsf.Gridpoints;

/// <summary>In each lane of a sorted list, the values between two bounds.</summary>
/// <param name="Lower">The least value allowed.</param>
/// <param name="Upper">The greatest value allowed.</param>
/// <param name="First">The row of the first such value.</param>
/// <param name="Count">How many there are.</param>
internal readonly record struct SortedRange(Lanes Lower, Lanes Upper, Vector<long> First, Vector<long> Count)
{
    public static SortedRange Finite(ReadOnlySpan<Lanes> sorted) => Between(sorted, new(double.MinValue), new(double.MaxValue));

    /// <summary>Counts inward from both ends, since few values lie outside.</summary>
    public static SortedRange Between(ReadOnlySpan<Lanes> sorted, Lanes lower, Lanes upper)
    {
        Vector<long> below = default, above = default;
        for (var i = 0; i < sorted.Length && Vector.LessThanAny(sorted[i], lower); i++)
        {
            below -= Vector.LessThan(sorted[i], lower);
        }

        for (var i = sorted.Length - 1; i >= 0 && Vector.GreaterThanAny(sorted[i], upper); i--)
        {
            above -= Vector.GreaterThan(sorted[i], upper);
        }

        return new(lower, upper, below, new Vector<long>(sorted.Length) - below - above);
    }

    /// <summary>Takes each lane from its own row. A row outside the list gives NaN.</summary>
    public static Lanes Pick(ReadOnlySpan<Lanes> sorted, Vector<long> rows)
    {
        var flat = MemoryMarshal.Cast<Lanes, double>(sorted);
        var result = Lanes.Zero;
        for (var lane = 0; lane < Simd.Width; lane++)
        {
            var row = rows[lane];
            var value = (ulong)row < (ulong)sorted.Length ? flat[(int)row * Simd.Width + lane] : double.NaN;
            result = Vector.ConditionalSelect(Vector.Equals(Vector<long>.Indices, new(lane)), new Lanes(value), result);
        }

        return result;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Vector<long> Holds(Lanes value) => Vector.GreaterThanOrEqual(value, Lower) & Vector.LessThanOrEqual(value, Upper);

    /// <summary>The rows that are in the range of every lane that has any.</summary>
    public (int First, int End) RowsOfAll(int rows)
    {
        var (first, end) = (0L, (long)rows);
        for (var lane = 0; lane < Simd.Width; lane++)
        {
            (first, end) = Count[lane] > 0 ? (Math.Max(first, First[lane]), Math.Min(end, First[lane] + Count[lane])) : (first, end);
        }

        return ((int)first, (int)Math.Max(first, end));
    }

    /// <summary>The median, which is NaN where the range is empty.</summary>
    public Lanes Median(ReadOnlySpan<Lanes> sorted)
    {
        var isEmpty = Vector.LessThan(Count, Vector<long>.One);
        return 0.5 * (Pick(sorted, (First + ((Count - Vector<long>.One) >>> 1)) | isEmpty) + Pick(sorted, First + (Count >>> 1)));
    }
}
