using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Epsf.Numerics;

/// <summary>
/// Portable vector arithmetic on spans. Sums are taken in an order that depends on the length
/// alone, never on alignment or threads, so that results repeat to the last bit.
/// </summary>
internal static class Simd
{
    public static int Width => Lanes.Count;

    /// <summary>The least multiple of the vector width that holds a count.</summary>
    public static int Padded(int count) => (count + Width - 1) / Width * Width;

    /// <summary>a b + c.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes Fma(Lanes a, Lanes b, Lanes c) => Vector.MultiplyAddEstimate(a, b, c);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes Load(ReadOnlySpan<double> values, int at) => new(values.Slice(at, Width));

    /// <summary>Loads a vector that may hang over either end of the values, with zeros there.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes LoadOverhanging(ReadOnlySpan<double> values, int at) =>
        at >= 0 && at <= values.Length - Width ? Load(values, at) : LoadByLane(values, at);

    /// <summary>The lanes whose index, counted from <paramref name="at"/>, lies in [first, end).</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector<long> Within(int at, int first, int end)
    {
        var index = Vector<long>.Indices + new Vector<long>(at);
        return Vector.AndNot(Vector.GreaterThan(new(end), index), Vector.GreaterThan(new(first), index));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector<long> IsFinite(Lanes values) => Vector.LessThan(Vector.Abs(values), new(double.PositiveInfinity));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void Store(Lanes lanes, Span<double> values, int at) => lanes.CopyTo(values.Slice(at, Width));

    /// <summary>The lanes of <paramref name="value"/> that a mask selects, and zero elsewhere.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes Where(Vector<long> mask, Lanes value) => Vector.AsVectorDouble(mask) & value;

    /// <summary>result = a x + b y. The result may be x or y.</summary>
    public static void Combine(Span<double> result, double a, ReadOnlySpan<double> x, double b, ReadOnlySpan<double> y)
    {
        Lanes scaleX = new(a), scaleY = new(b);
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
        ref double to = ref MemoryMarshal.GetReference(result), from = ref MemoryMarshal.GetReference(x[..result.Length]);
        nuint i = 0, width = (nuint)Width, length = (nuint)result.Length;
        for (var scale = new Lanes(a); i + width <= length; i += width)
        {
            Fma(scale, Vector.LoadUnsafe(ref from, i), Vector.LoadUnsafe(ref to, i)).StoreUnsafe(ref to, i);
        }

        for (; i < length; i++)
        {
            Unsafe.Add(ref to, i) = double.MultiplyAddEstimate(a, Unsafe.Add(ref from, i), Unsafe.Add(ref to, i));
        }
    }

    /// <summary>result = Σ amounts[i] rows[first + i], from some column on.</summary>
    public static void MixRows(Span<double> result, ReadOnlySpan<double> amounts, Grid rows, int first, int left = 0)
    {
        var block = rows.Values.Slice(first * rows.Columns + left, (amounts.Length - 1) * rows.Columns + result.Length);
        if (result.Length < Width)
        {
            result.Clear();
            for (var i = 0; i < amounts.Length; i++)
            {
                AddScaled(result, amounts[i], block.Slice(i * rows.Columns, result.Length));
            }

            return;
        }

        // Two vectors at a time. The last ones overlap those before.
        ref double from = ref MemoryMarshal.GetReference(block), to = ref MemoryMarshal.GetReference(result);
        nuint width = (nuint)Width, last = (nuint)result.Length - width, stride = (nuint)rows.Columns;
        for (nuint x = 0; x < last + width; x += 2 * width)
        {
            nuint one = Math.Min(x, last), other = Math.Min(x + width, last), row = 0;
            Lanes a = default, b = default;
            foreach (var amount in amounts)
            {
                (a, b, row) = (Fma(new(amount), Vector.LoadUnsafe(ref from, row + one), a), Fma(new(amount), Vector.LoadUnsafe(ref from, row + other), b), row + stride);
            }

            a.StoreUnsafe(ref to, one);
            b.StoreUnsafe(ref to, other);
        }
    }

    /// <summary>rows[first + i] += amounts[i] line.</summary>
    public static void AddOuter(Grid rows, int first, ReadOnlySpan<double> amounts, ReadOnlySpan<double> line)
    {
        for (var i = 0; i < amounts.Length; i++)
        {
            AddScaled(rows.Row(first + i), amounts[i], line);
        }
    }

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

    public static double Dot(ReadOnlySpan<double> x, ReadOnlySpan<double> y)
    {
        var sums = Lanes.Zero;
        var i = 0;
        if (x.Length >= 16 * Width)
        {
            // Four sums at once hide the latency of each.
            ref double left = ref MemoryMarshal.GetReference(x), right = ref MemoryMarshal.GetReference(y[..x.Length]);
            Lanes b = default, c = default, d = default;
            for (var width = (nuint)Width; i <= x.Length - 4 * Width; i += 4 * Width)
            {
                ref double u = ref Unsafe.Add(ref left, i), v = ref Unsafe.Add(ref right, i);
                sums = Fma(Vector.LoadUnsafe(ref u), Vector.LoadUnsafe(ref v), sums);
                b = Fma(Vector.LoadUnsafe(ref u, width), Vector.LoadUnsafe(ref v, width), b);
                c = Fma(Vector.LoadUnsafe(ref u, 2 * width), Vector.LoadUnsafe(ref v, 2 * width), c);
                d = Fma(Vector.LoadUnsafe(ref u, 3 * width), Vector.LoadUnsafe(ref v, 3 * width), d);
            }

            sums += b + (c + d);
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

    /// <summary>The largest absolute value, or NaN if there is one.</summary>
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

    private static Lanes LoadByLane(ReadOnlySpan<double> values, int at)
    {
        Span<double> lanes = stackalloc double[Width];
        for (var lane = 0; lane < Width; lane++)
        {
            lanes[lane] = (uint)(at + lane) < (uint)values.Length ? values[at + lane] : 0;
        }

        return new(lanes);
    }
}
