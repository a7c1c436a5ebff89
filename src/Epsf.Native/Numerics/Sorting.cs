using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Epsf.Numerics;

/// <summary>Sorting and medians.</summary>
internal static class Sorting
{
    /// <summary>
    /// Sorts each lane of a list of vectors on its own, by Batcher's merge exchange (Knuth,
    /// algorithm 5.2.2M). Which rows are compared does not depend on the values, so there is no
    /// branch to mispredict. No value may be NaN.
    /// </summary>
    public static void SortLanes(Span<Lanes> rows)
    {
        nint n = rows.Length;
        if (n < 2)
        {
            return;
        }

        ref var first = ref MemoryMarshal.GetReference(rows);

        // p and q are Knuth's names. Both run down the powers of two, from the largest that is below n.
        var top = (nint)1 << BitOperations.Log2((uint)n - 1);
        for (var p = top; p > 0; p >>= 1)
        {
            Exchange(ref first, n, p, 0, p);
            for (var q = top; q > p; q >>= 1)
            {
                Exchange(ref first, n, p, p, q - p);
            }
        }
    }

    /// <summary>The median of some values, none of them NaN. They are left in another order.</summary>
    public static double PartitionToMedian(Span<double> values)
    {
        var middle = values.Length / 2;
        var upper = Select(values, middle);
        if (values.Length % 2 == 1)
        {
            return upper;
        }

        var lower = Select(values[..middle], middle - 1);
        return (lower + upper) / 2;
    }

    /// <summary>
    /// Returns the value that would have the index <paramref name="rank"/> after sorting, by Hoare's selection.
    /// The value is moved to that index, and no value before it is larger.
    /// </summary>
    public static double Select(Span<double> values, int rank)
    {
        var low = 0;
        var high = values.Length - 1;
        while (low < high)
        {
            // Partition the range, so that no value up to j is above the pivot and no value from i on is below it.
            var pivot = values[low + (high - low) / 2];
            var i = low;
            var j = high;
            while (i <= j)
            {
                while (values[i] < pivot)
                {
                    i++;
                }

                while (values[j] > pivot)
                {
                    j--;
                }

                if (i <= j)
                {
                    (values[i], values[j]) = (values[j], values[i]);
                    i++;
                    j--;
                }
            }

            // Go on with the part that holds the rank.
            low = j < rank ? i : low;
            high = rank < i ? j : high;
        }

        return values[rank];
    }

    /// <summary>Puts the rows i and i + distance in order, for every i with (i &amp; p) == bit.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Exchange(ref Lanes first, nint n, nint p, nint bit, nint distance)
    {
        nint count = 0;
        var i = bit;
        while (i < n - distance)
        {
            ref var lower = ref Unsafe.Add(ref first, i);
            ref var upper = ref Unsafe.Add(ref lower, distance);
            var a = lower;
            var b = upper;
            lower = Vector.MinNative(a, b);
            upper = Vector.MaxNative(a, b);

            // count & -p holds the bits of count from p upward. Adding it shifts them left by one place, which
            // leaves bit p free. So one loop visits exactly the wanted rows, with no test on each.
            count++;
            i = count + (count & -p) + bit;
        }
    }
}
