using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Epsf.Numerics;

/// <summary>
/// Portable vector arithmetic on spans. Sums are taken in an order that depends on the length
/// alone, never on alignment or threads, so that results repeat to the last bit.
/// </summary>
/// <remarks>
/// <c>Lanes</c> is this project's name for <c>Vector&lt;double&gt;</c>: a few numbers, called lanes, on which the
/// processor works at once. Comparing two vectors gives a mask, whose lanes are -1 for true and 0 for false. So
/// subtracting a mask from a counter adds 1 in the lanes where the comparison holds.
/// </remarks>
internal static class Simd
{
    // From this many vectors on, a dot product gains from keeping four separate sums.
    private const int LongDotVectors = 16;

    /// <summary>The number of lanes in a vector.</summary>
    public static int Width => Lanes.Count;

    /// <summary>The least multiple of the vector width that holds a count.</summary>
    public static int Padded(int count) => (count + Width - 1) / Width * Width;

    /// <summary>a b + c, as one fused multiply-add where the processor has it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes Fma(Lanes a, Lanes b, Lanes c) => Vector.MultiplyAddEstimate(a, b, c);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes Load(ReadOnlySpan<double> values, int at) => new(values.Slice(at, Width));

    /// <summary>Loads a vector that may reach past either end of the values. Lanes outside them are zero.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes LoadOverhanging(ReadOnlySpan<double> values, int at) =>
        at >= 0 && at <= values.Length - Width ? Load(values, at) : LoadByLane(values, at);

    /// <summary>A mask of the lanes whose index, counted from <paramref name="at"/>, lies in [first, end).</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector<long> Within(int at, int first, int end)
    {
        var index = Vector<long>.Indices + new Vector<long>(at);
        return Vector.AndNot(Vector.GreaterThan(new(end), index), Vector.GreaterThan(new(first), index));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector<long> IsFinite(Lanes values) =>
        Vector.LessThan(Vector.Abs(values), new(double.PositiveInfinity));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void Store(Lanes lanes, Span<double> values, int at) => lanes.CopyTo(values.Slice(at, Width));

    /// <summary>Stores a vector that may reach past the end of the values. Lanes beyond it are dropped.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void StoreOverhanging(Lanes lanes, Span<double> values, int at)
    {
        if (at <= values.Length - Width)
        {
            Store(lanes, values, at);
        }
        else
        {
            StoreByLane(lanes, values[at..]);
        }
    }

    /// <summary>The lanes of <paramref name="value"/> that a mask selects, and zero elsewhere.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes Where(Vector<long> mask, Lanes value) => Vector.AsVectorDouble(mask) & value;

    /// <summary>result = a x + b y. The result may be x or y.</summary>
    public static void Combine(Span<double> result, double a, ReadOnlySpan<double> x, double b, ReadOnlySpan<double> y)
    {
        var scaleX = new Lanes(a);
        var scaleY = new Lanes(b);
        var i = 0;
        for (; i <= result.Length - Width; i += Width)
        {
            Store(Fma(scaleX, Load(x, i), scaleY * Load(y, i)), result, i);
        }

        for (; i < result.Length; i++)
        {
            result[i] = double.MultiplyAddEstimate(a, x[i], b * y[i]);
        }
    }

    /// <summary>result += a x.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void AddScaled(Span<double> result, double a, ReadOnlySpan<double> x)
    {
        ref var to = ref MemoryMarshal.GetReference(result);
        ref var from = ref MemoryMarshal.GetReference(x[..result.Length]);
        var width = (nuint)Width;
        var length = (nuint)result.Length;
        var scale = new Lanes(a);
        nuint i = 0;
        for (; i + width <= length; i += width)
        {
            Fma(scale, Vector.LoadUnsafe(ref from, i), Vector.LoadUnsafe(ref to, i)).StoreUnsafe(ref to, i);
        }

        for (; i < length; i++)
        {
            Unsafe.Add(ref to, i) = double.MultiplyAddEstimate(a, Unsafe.Add(ref from, i), Unsafe.Add(ref to, i));
        }
    }

    /// <summary>A weighted sum of rows: result[x] = Σᵢ amounts[i] rows[first + i, left + x].</summary>
    public static void MixRows(Span<double> result, ReadOnlySpan<double> amounts, Grid rows, int first, int left = 0)
    {
        var blockLength = (amounts.Length - 1) * rows.Columns + result.Length;
        var block = rows.Values.Slice(first * rows.Columns + left, blockLength);
        if (result.Length < Width)
        {
            result.Clear();
            for (var i = 0; i < amounts.Length; i++)
            {
                AddScaled(result, amounts[i], block.Slice(i * rows.Columns, result.Length));
            }

            return;
        }

        // Two vectors are summed at a time. The last ones are moved back to end with the result, so they overlap.
        ref var from = ref MemoryMarshal.GetReference(block);
        ref var to = ref MemoryMarshal.GetReference(result);
        var width = (nuint)Width;
        var lastStart = (nuint)result.Length - width;
        var stride = (nuint)rows.Columns;
        for (nuint x = 0; x < lastStart + width; x += 2 * width)
        {
            var start0 = Math.Min(x, lastStart);
            var start1 = Math.Min(x + width, lastStart);
            Lanes sum0 = default, sum1 = default;
            nuint row = 0;
            foreach (var amount in amounts)
            {
                sum0 = Fma(new(amount), Vector.LoadUnsafe(ref from, row + start0), sum0);
                sum1 = Fma(new(amount), Vector.LoadUnsafe(ref from, row + start1), sum1);
                row += stride;
            }

            sum0.StoreUnsafe(ref to, start0);
            sum1.StoreUnsafe(ref to, start1);
        }
    }

    /// <summary>Adds an outer product: rows[first + i, x] += amounts[i] line[x].</summary>
    public static void AddOuter(Grid rows, int first, ReadOnlySpan<double> amounts, ReadOnlySpan<double> line)
    {
        for (var i = 0; i < amounts.Length; i++)
        {
            AddScaled(rows.Row(first + i), amounts[i], line);
        }
    }

    /// <summary>values *= factor.</summary>
    public static void Scale(Span<double> values, double factor) => Combine(values, factor, values, 0, values);

    /// <summary>values *= factors, element by element.</summary>
    public static void Multiply(Span<double> values, ReadOnlySpan<double> factors)
    {
        var i = 0;
        for (; i <= values.Length - Width; i += Width)
        {
            Store(Load(values, i) * Load(factors, i), values, i);
        }

        for (; i < values.Length; i++)
        {
            values[i] *= factors[i];
        }
    }

    /// <summary>Σ x[i] y[i] over the length of x. y may be longer.</summary>
    public static double Dot(ReadOnlySpan<double> x, ReadOnlySpan<double> y)
    {
        var sums = Lanes.Zero;
        var i = 0;
        if (x.Length >= LongDotVectors * Width)
        {
            // Each addition must wait for the one before it, so four separate sums are quicker than one.
            ref var firstX = ref MemoryMarshal.GetReference(x);
            ref var firstY = ref MemoryMarshal.GetReference(y[..x.Length]);
            var width = (nuint)Width;
            Lanes sums1 = default, sums2 = default, sums3 = default;
            for (; i <= x.Length - 4 * Width; i += 4 * Width)
            {
                ref var u = ref Unsafe.Add(ref firstX, i);
                ref var v = ref Unsafe.Add(ref firstY, i);
                sums = Fma(Vector.LoadUnsafe(ref u), Vector.LoadUnsafe(ref v), sums);
                sums1 = Fma(Vector.LoadUnsafe(ref u, width), Vector.LoadUnsafe(ref v, width), sums1);
                sums2 = Fma(Vector.LoadUnsafe(ref u, 2 * width), Vector.LoadUnsafe(ref v, 2 * width), sums2);
                sums3 = Fma(Vector.LoadUnsafe(ref u, 3 * width), Vector.LoadUnsafe(ref v, 3 * width), sums3);
            }

            sums += sums1 + (sums2 + sums3);
        }

        for (; i <= x.Length - Width; i += Width)
        {
            sums = Fma(Load(x, i), Load(y, i), sums);
        }

        var sum = Vector.Sum(sums);
        for (; i < x.Length; i++)
        {
            sum += x[i] * y[i];
        }

        return sum;
    }

    /// <summary>The largest absolute value, or NaN if any value is NaN.</summary>
    public static double MaxMagnitude(ReadOnlySpan<double> values)
    {
        var largest = Lanes.Zero;
        var i = 0;
        for (; i <= values.Length - Width; i += Width)
        {
            largest = Vector.Max(largest, Vector.Abs(Load(values, i)));
        }

        var result = 0.0;
        for (var lane = 0; lane < Width; lane++)
        {
            result = Math.Max(result, largest[lane]);
        }

        for (; i < values.Length; i++)
        {
            result = Math.Max(result, Math.Abs(values[i]));
        }

        return result;
    }

    private static void StoreByLane(Lanes lanes, Span<double> values)
    {
        for (var lane = 0; lane < values.Length; lane++)
        {
            values[lane] = lanes[lane];
        }
    }

    private static Lanes LoadByLane(ReadOnlySpan<double> values, int at)
    {
        Span<double> lanes = stackalloc double[Width];
        for (var lane = 0; lane < Width; lane++)
        {
            var index = at + lane;
            lanes[lane] = index >= 0 && index < values.Length ? values[index] : 0;
        }

        return new(lanes);
    }
}
