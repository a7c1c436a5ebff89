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
            ExchangeNeighbors(ref first, n, p);
            Merge(ref first, n, p, top);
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

        var lower = values[0];
        foreach (var value in values[..middle])
        {
            lower = double.MaxNative(lower, value);
        }

        return (lower + upper) / 2;
    }

    /// <summary>
    /// Returns the value that would have the index <paramref name="rank"/> after sorting, by quickselect.
    /// The value is moved to that index, and no value before it is larger.
    /// </summary>
    public static double Select(Span<double> values, int rank)
    {
        while (values.Length > 1)
        {
            var pivot = MedianOfThree(values[0], values[values.Length / 2], values[^1]);
            var below = MoveToFront(values, pivot);
            if (rank < below)
            {
                values = values[..below];
                continue;
            }

            // If no value is below the pivot, those that equal it are set aside, or the range would not shrink.
            var done = below > 0 ? below : MoveToFront(values, double.BitIncrement(pivot));
            if (done == 0 || rank < done)
            {
                return pivot;
            }

            values = values[done..];
            rank -= done;
        }

        return values[rank];
    }

    private static double MedianOfThree(double a, double b, double c) =>
        double.MaxNative(double.MinNative(a, b), double.MinNative(double.MaxNative(a, b), c));

    /// <summary>Moves the values that are below a limit to the front, and returns how many they are.</summary>
    /// <remarks>Every value is swapped, so there is no branch to mispredict.</remarks>
    private static int MoveToFront(Span<double> values, double limit)
    {
        var count = 0;
        for (var i = 0; i < values.Length; i++)
        {
            var value = values[i];
            values[i] = values[count];
            values[count] = value;
            count += value < limit ? 1 : 0;
        }

        return count;
    }

    /// <summary>The count-th index, from 0, whose bit p is clear.</summary>
    /// <remarks>count &amp; -p holds the bits of count from p upward. Adding it shifts them left.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static nint WithBitClear(nint count, nint p) => count + (count & -p);

    /// <summary>Puts the rows i and i + p in order, for every i whose bit p is clear.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void ExchangeNeighbors(ref Lanes first, nint n, nint p)
    {
        for (nint count = 0, i = 0; i < n - p; i = WithBitClear(++count, p))
        {
            ref var lower = ref Unsafe.Add(ref first, i);
            lower = Exchange(lower, ref Unsafe.Add(ref lower, p));
        }
    }

    /// <summary>For those i, puts the rows i + p and i + q in order, for each q from top down to 2p.</summary>
    /// <remarks>
    /// Knuth takes each q in turn for all i. Taking each i in turn gives every row the same exchanges in the same
    /// order, and lets row i + p stay in a register.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Merge(ref Lanes first, nint n, nint p, nint top)
    {
        nint count = 0;
        nint i = 0;
        for (var largest = top; largest > p; largest >>= 1)
        {
            // These are the i for which the largest q that stays within the rows is this one.
            for (; i < n - largest; i = WithBitClear(++count, p))
            {
                ref var start = ref Unsafe.Add(ref first, i);
                var lower = Unsafe.Add(ref start, p);
                for (var q = largest; q > p; q >>= 1)
                {
                    lower = Exchange(lower, ref Unsafe.Add(ref start, q));
                }

                Unsafe.Add(ref start, p) = lower;
            }
        }
    }

    /// <summary>Leaves the greater of two rows in the second, and returns the lesser.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Lanes Exchange(Lanes lower, ref Lanes upper)
    {
        var other = upper;
        upper = Vector.MaxNative(lower, other);
        return Vector.MinNative(lower, other);
    }
}
