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
    /// <summary>The range of the values that are not missing.</summary>
    public static SortedRange Finite(ReadOnlySpan<Lanes> sorted) =>
        Between(sorted, new(double.MinValue), new(double.MaxValue));

    /// <summary>The range between two bounds. Few values lie outside them, so it counts inward from the ends.</summary>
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
            var isInList = (ulong)row < (ulong)sorted.Length; // As an unsigned number, a negative row is huge.
            var value = isInList ? flat[(int)row * Simd.Width + lane] : double.NaN;
            var isThisLane = Vector.Equals(Vector<long>.Indices, new(lane));
            result = Vector.ConditionalSelect(isThisLane, new Lanes(value), result);
        }

        return result;
    }

    /// <summary>A mask of the lanes in which a value lies between the bounds.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Vector<long> Holds(Lanes value) =>
        Vector.GreaterThanOrEqual(value, Lower) & Vector.LessThanOrEqual(value, Upper);

    /// <summary>The rows that are in the range of every lane. A lane whose range is empty is ignored.</summary>
    public (int First, int End) RowsInEveryLane(int rows)
    {
        long first = 0;
        long end = rows;
        for (var lane = 0; lane < Simd.Width; lane++)
        {
            if (Count[lane] > 0)
            {
                first = Math.Max(first, First[lane]);
                end = Math.Min(end, First[lane] + Count[lane]);
            }
        }

        return ((int)first, (int)Math.Max(first, end));
    }

    /// <summary>The median, which is NaN where the range is empty.</summary>
    public Lanes Median(ReadOnlySpan<Lanes> sorted)
    {
        var lowerMiddle = First + ((Count - Vector<long>.One) >>> 1);
        var upperMiddle = First + (Count >>> 1);

        // A true lane of a mask is -1. So an empty lane asks for row -1, and receives NaN.
        var isEmpty = Vector.LessThan(Count, Vector<long>.One);
        return 0.5 * (Pick(sorted, lowerMiddle | isEmpty) + Pick(sorted, upperMiddle));
    }
}
