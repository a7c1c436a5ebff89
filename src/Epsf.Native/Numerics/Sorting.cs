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
        var upper = Select(values, values.Length / 2);
        return values.Length % 2 == 1 ? upper : (Select(values[..(values.Length / 2)], values.Length / 2 - 1) + upper) / 2;
    }

    /// <summary>Hoare's selection: moves the value of some rank into place, with none larger before it.</summary>
    public static double Select(Span<double> values, int rank)
    {
        for (int low = 0, high = values.Length - 1; low < high;)
        {
            var (pivot, i, j) = (values[low + (high - low) / 2], low, high);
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
                    (i, j) = (i + 1, j - 1);
                }
            }

            (low, high) = (j < rank ? i : low, rank < i ? j : high);
        }

        return values[rank];
    }

    /// <summary>Orders rows i and i + distance for every i whose bit <paramref name="p"/> equals <paramref name="bit"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Exchange(ref Lanes first, nint n, nint p, nint bit, nint distance)
    {
        // Counting with that bit skipped visits those rows in one flat loop.
        for (nint count = 0, i = bit; i < n - distance; count++, i = count + (count & -p) + bit)
        {
            ref var lower = ref Unsafe.Add(ref first, i);
            ref var upper = ref Unsafe.Add(ref lower, distance);
            Lanes a = lower, b = upper;
            lower = Vector.MinNative(a, b);
            upper = Vector.MaxNative(a, b);
        }
    }
}
